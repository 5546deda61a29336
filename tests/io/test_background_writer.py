"""A write that fails in the background is never lost, and a slow disk holds the drawing back."""

import threading

import pytest

import spdefem as sf
from spdefem.io import background_writer
from spdefem.io.background_writer import BackgroundWriter


@pytest.mark.parametrize("later", [0, 100])
def test_a_failed_write_raises_its_error(tmp_path, later):
    (tmp_path / "file").write_text("not a folder")
    with pytest.raises(sf.SpdefemError, match="cannot write"), BackgroundWriter() as writer:
        writer.write({tmp_path / "file" / "sample": [b"lost"]}, [])
        for index in range(later):
            writer.write({tmp_path / str(index): [b"whole"]}, [])
    assert len(list(tmp_path.iterdir())) <= background_writer.MOST_PENDING


def test_large_files_do_not_pile_up_before_a_slow_disk(monkeypatch, tmp_path):
    disk, written = threading.Event(), []
    monkeypatch.setattr(background_writer, "MOST_PENDING_BYTES", 25)
    monkeypatch.setattr(background_writer, "write_files", lambda *_: written.append(disk.wait(60)))
    with BackgroundWriter() as writer:
        for _ in range(2):
            writer.write({tmp_path: [bytes(10)]}, [])
        assert not written
        threading.Timer(0.05, disk.set).start()
        writer.write({tmp_path: [bytes(10)]}, [])
        assert written
    assert written == [True] * 3
