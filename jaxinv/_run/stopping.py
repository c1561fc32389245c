"""Hearing a request to stop, so that a run can save a checkpoint first."""

import _thread
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_GRACE_SECONDS = 5.0  # for which a run that is asked to stop waits for the block in hand


class BlockGivenUp(KeyboardInterrupt):
    is_still_computing = True


class StopRequests:
    """Collects Ctrl-C and SIGTERM, to act on between blocks. A second Ctrl-C stops at once."""

    def __init__(self) -> None:
        self.numbers: list[int] = []
        self._deadline, self._message = 0.0, ""
        self._reminders: list[threading.Timer] = []

    def __enter__(self) -> "StopRequests":
        main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
        self._before = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for reminder in self._reminders:
            reminder.cancel()
            reminder.join()
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def may_give_up(self, message: str) -> Iterator[None]:
        """Here a request that has waited too long raises `BlockGivenUp`, if there is a message."""
        self._message = message
        try:
            yield
        finally:
            self._message = ""

    def _note(self, number: int, frame: object) -> None:
        if number == signal.SIGINT and number in self.numbers:
            raise KeyboardInterrupt
        if not self.numbers:
            self._deadline = time.monotonic() + _GRACE_SECONDS
            self._reminders = [
                threading.Timer(_GRACE_SECONDS, _thread.interrupt_main, [signal.SIGTERM])
            ]
            self._reminders[0].start()
        elif self._message and time.monotonic() >= self._deadline:
            raise BlockGivenUp(self._message)
        self.numbers.append(number)
