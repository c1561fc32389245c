"""Hearing a request to stop, so that a run can save a checkpoint first."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import jax

_GRACE_SECONDS = 5.0  # for which a run that is asked to stop waits for the block in hand
_POLL_SHARE, _POLL_SECONDS = 0.02, (1e-4, 0.1)  # of the time waited so far


@contextmanager
def stop_requests() -> Iterator[list[int]]:
    """Collect Ctrl-C and SIGTERM, to act on between blocks. A second Ctrl-C stops at once."""
    requests: list[int] = []

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in requests:
            raise KeyboardInterrupt
        requests.append(number)

    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield requests
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def wait_for(result: jax.Array, requests: list[int]) -> bool:
    """Until it has been computed; or, with False, until a request to stop has waited too long."""
    began = unasked = time.monotonic()
    while not result.is_ready():  # type: ignore[attr-defined]
        now = time.monotonic()
        unasked = unasked if requests else now
        if now - unasked > _GRACE_SECONDS:
            return False
        time.sleep(min(max(_POLL_SHARE * (now - began), _POLL_SECONDS[0]), _POLL_SECONDS[1]))
    return True
