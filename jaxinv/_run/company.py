"""Runs that go on at the same time, as those of a sweep do.

Each has a thread, but only the one that holds the *baton* runs Python, so nothing else in jaxinv
need be safe for threads. A run lets go of it while it waits for a block. The runs of one `Company`
share their devices, and their blocks are computed as one program.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxinv._jax.kernels import using
from jaxinv._jax.platforms import as_if_on
from jaxinv._run import block
from jaxinv._run.stopping import stop_requests

_SECONDS_BETWEEN_SIGNALS = 0.2  # which only the main thread hears, and only while it runs Python


class Call(NamedTuple):
    """The arguments of `block.run_block`, and the GPU kernels that its run uses."""

    sampler: Any
    problem: Any
    key_data: Any
    state: Any
    todo: block.Schedule
    split: tuple[bool, ...] | None
    kernels: frozenset[str]


class Company:
    """Runs on the same devices. It waits until each has asked for a block, or has left."""

    def __init__(
        self, devices: Sequence[Any], size: int, baton: threading.Condition, requests: list[int]
    ) -> None:
        self.devices, self.size, self.baton, self.requests = devices, size, baton, requests
        self.present = size
        self.asked: dict[int, Call] = {}
        self.answers: dict[int, Any] = {}

    def run_block(self, *arguments: Any) -> tuple[Any, block.Output]:
        """It may stop short of the schedule, at the end of a shorter one of another run."""
        me = threading.get_ident()
        self.asked[me] = Call._make([*arguments, using.value])
        while me not in self.answers:
            if len(self.asked) == self.present and me in (members := self._furthest_behind()):
                self._answer(members)
            else:
                if len(self.asked) == self.present:
                    self.baton.notify_all()
                self.baton.wait(_SECONDS_BETWEEN_SIGNALS)
        if isinstance(answer := self.answers.pop(me), Exception):
            raise answer
        return answer

    def _furthest_behind(self) -> list[int]:
        """Those that have come least far, and can share a program with the first of them."""
        starts = {me: int(call.todo.rounds.start[0]) for me, call in self.asked.items()}
        behind = [me for me in starts if starts[me] == min(starts.values())]
        first = shape_of(self.asked[behind[0]])
        return [me for me in behind if shape_of(self.asked[me]) == first]

    def _answer(self, members: list[int]) -> None:
        calls = [self.asked.pop(me) for me in members]
        found: Sequence[Any]
        try:
            if self.size == 1:
                found = [block.run_block(*calls[0][:-1])]
            else:  # filled up with repeats, or each run that ends would need a new program
                todo = min((call.todo for call in calls), key=lambda t: int(t.rounds.count.sum()))
                own = [calls[place % len(calls)][1:4] for place in range(self.size)]
                found = block.run_blocks(calls[0].sampler, own, todo)
            with _released(self.baton):
                jax.block_until_ready(found)
        except Exception as error:
            found = [error] * len(members)
        self.answers |= dict(zip(members, found, strict=False))
        self.baton.notify_all()


present_company: ContextVar[Company | None] = ContextVar("company", default=None)


def shape_of(tree: Any) -> Any:
    """Equal for arguments that one compiled program serves."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, [(np.shape(x), x.dtype) if eqx.is_array(x) else x for x in leaves]


def run_together(
    batches: Sequence[Sequence[Callable[[], None]]], groups: Sequence[Sequence[Any]]
) -> None:
    """Do each batch of jobs as a company, on the first group of devices that is free.

    Once a job has raised, the others save and stop as for Ctrl-C, and the first error is raised.
    """
    baton, waiting, errors = threading.Condition(threading.Lock()), list(batches), []
    float64, pretended = jax.config.values["jax_enable_x64"], as_if_on.value

    def do(job: Callable[[], None], company: Company) -> None:
        present_company.set(company)
        with baton, jax.enable_x64(float64), as_if_on(pretended):
            try:
                job()
            except BaseException as error:
                errors.append(error)
                requests.append(0)
            company.present -= 1
            baton.notify_all()

    def serve(devices: Sequence[Any]) -> None:
        with contextlib.suppress(IndexError):  # no batch is left
            while not requests:
                jobs = waiting.pop(0)
                company = Company(devices, len(jobs), baton, requests)
                _in_threads([(do, job, company) for job in jobs])

    with stop_requests() as requests:
        _in_threads([(serve, devices) for devices in groups])
    if errors or (requests and waiting):
        raise errors[0] if errors else KeyboardInterrupt


def _in_threads(calls: Sequence[tuple]) -> None:
    threads = [threading.Thread(target=call[0], args=call[1:], daemon=True) for call in calls]
    for thread in threads:
        thread.start()
    for thread in threads:
        while thread.is_alive():
            thread.join(_SECONDS_BETWEEN_SIGNALS)


@contextlib.contextmanager
def _released(baton: threading.Condition) -> Iterator[None]:
    baton.release()
    try:
        yield
    finally:
        baton.acquire()
