"""A process's share of its machine's memory."""

import pytest

import spdefem as sf
from spdefem.support.memory import LOCAL_SIZE_VARIABLES, bytes_per_rank


@pytest.mark.parametrize(("tasks", "sharing"), [("8", 8), ("4(x12),3", 4), ("1,16(x2)", 16)])
def test_the_tasks_that_srun_starts_share_their_machine(monkeypatch, tasks, sharing):
    for name in (*LOCAL_SIZE_VARIABLES, "SPDEFEM_MEMORY_GB"):
        monkeypatch.delenv(name, raising=False)
    whole = bytes_per_rank()
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", tasks)
    assert bytes_per_rank() == pytest.approx(whole / sharing)


@pytest.mark.parametrize("stated", ["0", "-1", "nan", "8G"])
def test_an_impossible_amount_of_memory_is_refused(monkeypatch, stated):
    monkeypatch.setenv("SPDEFEM_MEMORY_GB", stated)
    with pytest.raises(sf.SpdefemError, match="must be a number above zero"):
        bytes_per_rank()
