"""Handing a study's runs to whichever process is free, since one can take five times another."""

import secrets
import shutil
import time
from pathlib import Path

from spdefem.support.errors import SpdefemError
from spdefem.support.parallel import Comm, on_root

PREFIX = ".queue-"


class WorkQueue:
    """The places 0, 1, ... of a list, each of which one process of `comm` takes.

    A process takes a place by making a file in `directory`. Asking rank 0 instead, even by MPI's
    one-sided calls, could mean waiting until its own run ends. Entering and leaving are collective.
    """

    def __init__(self, directory: Path, comm: Comm) -> None:
        self._directory, self._comm = directory, comm

    def __enter__(self) -> "WorkQueue":
        self._folder = on_root(self._comm, self._begin)
        return self

    def _begin(self) -> Path:
        for left_by_a_killed_job in self._directory.glob(f"{PREFIX}*"):
            shutil.rmtree(left_by_a_killed_job, ignore_errors=True)
        folder = self._directory / f"{PREFIX}{secrets.token_hex(8)}"
        if self._comm.size > 1:
            try:
                folder.mkdir()
            except OSError as error:
                raise SpdefemError(f"cannot write {self._directory}: {error.strerror}") from error
        return folder

    def takes(self, place: int) -> bool:
        """Whether this process is to do that place's work. Ask for each in turn, when free."""
        if place < self._comm.size or self._comm.size == 1:
            return place % self._comm.size == self._comm.rank
        try:
            (self._folder / str(place)).touch(exist_ok=False)
        except FileExistsError:
            return False
        except OSError as error:
            raise SpdefemError(
                f"cannot write in {self._directory}, which all processes must share, and no other "
                f"job may use: {error.strerror}"
            ) from error
        return True

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            # A blocking call would spin, and take a core from the solvers that are still running.
            arrival = self._comm.Ibarrier()
            while not arrival.Test():
                time.sleep(0.02)
        if kind is not None or self._comm.rank == 0:
            shutil.rmtree(self._folder, ignore_errors=True)
