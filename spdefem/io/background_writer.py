"""Writing files while the next sample is drawn, since a disk can take longer than the drawing."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path

from spdefem.io.exporter import write_files
from spdefem.support.files import PathLike

THREADS = 2
# Room for a whole batch of samples, so that the next batch need not wait for the disk.
MOST_PENDING, MOST_PENDING_BYTES = 32, 200_000_000


class BackgroundWriter(AbstractContextManager["BackgroundWriter"]):
    """A write that fails raises its error from a later `write`, or on leaving."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(THREADS)
        self._pending: deque[Future[None]] = deque()

    def write(self, files: dict[Path, list[bytes]], inputs: Iterable[PathLike]) -> None:
        """Begin `write_files`, once there is room."""
        size = sum(len(chunk) for chunks in files.values() for chunk in chunks)
        room = min(max(MOST_PENDING_BYTES // max(size, 1), 1), MOST_PENDING)
        while self._pending and (len(self._pending) >= room or self._pending[0].done()):
            self._pending.popleft().result()
        self._pending.append(self._threads.submit(write_files, files, inputs))

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._threads.shutdown()
        while self._pending and kind is None:
            self._pending.popleft().result()
