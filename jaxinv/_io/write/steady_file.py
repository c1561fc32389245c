"""A file for HDF5 to write through, in which no write is seen to fail.

After a failed write HDF5 cannot close its file, and crashes the process as it tries again. So the
failure is kept from it, and raised once it has closed the file.
"""

import io
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class SteadyFile(io.RawIOBase):
    """From the first failure on it keeps writes in memory, since HDF5 reads some of them back."""

    def __init__(self, file: io.FileIO) -> None:
        self.failure: BaseException | None = None
        self._file, self._position, self._size = file, 0, 0
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, content: Any) -> int:
        whole = left = memoryview(content).cast("B")
        with self._noting_failure():
            self._file.seek(self._position)
            while left and not self.failure:
                left = left[self._file.write(left) :]
        if self.failure:
            self._unwritten.append((self._position, bytes(whole)))
        self._position += len(whole)
        self._size = max(self._size, self._position)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        room, start = memoryview(buffer).cast("B"), self._position
        room[:] = bytes(len(room))
        with self._noting_failure():
            self._file.seek(start)
            self._file.readinto(room)
        for offset, content in self._unwritten:
            low, high = max(start, offset), min(start + len(room), offset + len(content))
            if low < high:
                room[low - start : high - start] = content[low - offset : high - offset]
        self._position += len(room)
        return len(room)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        with self._noting_failure():
            self._file.truncate(self._size)
        return self._size

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Without its traceback, which would hold on to HDF5's buffer.
            self.failure = self.failure or OSError(error.errno, error.strerror)


@contextmanager
def steady_file(path: str | os.PathLike[str]) -> Iterator[SteadyFile]:
    """Ctrl-C counts as a failure too, since it would otherwise strike in the middle of a write."""
    main = threading.current_thread() is threading.main_thread()
    interruptible = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with io.FileIO(path, "w+") as file:
        steady = SteadyFile(file)
        if interruptible:
            signal.signal(signal.SIGINT, lambda *_: setattr(steady, "failure", KeyboardInterrupt()))
        try:
            yield steady
        finally:
            if interruptible:
                signal.signal(signal.SIGINT, signal.default_int_handler)
    steady.check()
