"""Writing files while the next sample is drawn, since a disk can take longer than the drawing."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path

from spdefem.io.exporter import write_files
from spdefem.support.files import PathLike

MOST_PENDING = 4


class BackgroundWriter(AbstractContextManager["BackgroundWriter"]):
    """A write that fails raises its error from a later `write`, or on leaving."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(MOST_PENDING)
        self._pending: deque[Future[None]] = deque()

    def write(self, files: dict[Path, list[bytes]], inputs: Iterable[PathLike]) -> None:
        """Begin `write_files`, once there is room."""
        if len(self._pending) == MOST_PENDING:
            self._pending.popleft().result()
        self._pending.append(self._threads.submit(write_files, files, inputs))

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._threads.shutdown()
        while self._pending and kind is None:
            self._pending.popleft().result()
