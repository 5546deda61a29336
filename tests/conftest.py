"""Fixtures for running the product as a user does, and for finding the real data."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

TESTS = Path(__file__).parent
# Taken before this process starts MPI, whose variables would confuse a child's mpiexec.
ENVIRONMENT = dict(os.environ)
ENVIRONMENT["PYTHONPATH"] = os.pathsep.join([str(TESTS), *filter(None, [os.getenv("PYTHONPATH")])])
# Tests run more ranks than there are cores, so a rank that waits must give way.
GIVING_WAY = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "8",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}


def python_command(args, ranks):
    beside = str(Path(sys.executable).parent)
    mpiexec = shutil.which("mpiexec", path=beside) or shutil.which("mpiexec")
    return [*([mpiexec, "-n", str(ranks)] if ranks > 1 else []), sys.executable, *map(str, args)]


@pytest.fixture(scope="session")
def example_files():
    """A model file of two fields, and a mesh in inches."""
    return TESTS / "model/format1/hand_written.json", TESTS / "model/format1/field.vtu"


@pytest.fixture(scope="session")
def data():
    """The folder of real scans and other programs' files."""
    folder = Path(os.environ.get("SPDEFEM_DATA", TESTS.parents[1] / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no real data in {folder}")
    return folder


@pytest.fixture(scope="session")
def python():
    """Run `python ARGS` on some ranks, and return the finished process."""

    def run(*args, ranks=1, cwd=None, env=None, timeout=900):
        return subprocess.run(
            python_command(args, ranks),
            capture_output=True,
            text=True,
            cwd=cwd,
            env=ENVIRONMENT | (GIVING_WAY if ranks > 1 else {}) | (env or {}),
            timeout=timeout,
            stdin=subprocess.DEVNULL,
        )

    return run


def printed_json(done):
    # MPICH's launcher and MUMPS report a crash on the standard output.
    assert done.returncode == 0, done.stderr + done.stdout
    return json.loads(done.stdout)


@pytest.fixture(scope="session")
def script(python):
    """Run a script under tests/, which must succeed, and return the JSON that it printed."""
    return lambda name, *args, **options: printed_json(python(TESTS / name, *args, **options))


@pytest.fixture(scope="session")
def cli(python):
    """Run `spdefem ARGS --json`, which must succeed, and return what it printed."""
    return lambda *args, **options: printed_json(
        python("-m", "spdefem", *args, "--json", **options)
    )


@pytest.fixture(scope="session")
def refused(python):
    """Run `spdefem ARGS`, which must refuse with one message, and return that message."""

    def run(*args, **options):
        done = python("-m", "spdefem", *args, **options)
        assert done.returncode == 2, done.stderr
        assert "Traceback" not in done.stderr
        assert done.stderr.count("spdefem: error:") == 1, done.stderr
        return done.stderr

    return run


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(contents, name="scan.csv"):
        (tmp_path / name).write_bytes(
            contents if isinstance(contents, bytes) else contents.encode()
        )
        return tmp_path / name

    return write
