"""The progress bar of a run. Its clock goes on while the run sets up, compiles or waits."""

import sys
import threading
from typing import Any

from tqdm import tqdm

from jaxinv._samplers.base import Info, Plan
from jaxinv._store.progress import Progress

_TERMINAL_SECONDS, _LOG_SECONDS = 0.2, 10  # between updates
_SHORTEST_WAIT = 0.1
_WAITING = "{desc}, {elapsed}"
_COUNTING = "{desc} |{bar}| {n}/{total}, {rate_fmt}{postfix}, "


class ProgressBar(tqdm):
    """It counts draws where they are the goal, and otherwise iterations."""

    desc: str

    def __init__(self, doing: str, shown: bool) -> None:
        self.has_begun, self.closing = False, threading.Event()
        super().__init__(
            desc=doing,
            disable=not shown,
            mininterval=_TERMINAL_SECONDS if sys.stderr.isatty() else _LOG_SECONDS,
            miniters=0,  # some samplers work long before their first draw
            dynamic_ncols=True,
            bar_format=_WAITING,
        )
        if shown:
            threading.Thread(target=self._keep_time, daemon=True).start()

    def after_block(
        self, plan: Plan, at: Progress, phase: str | None, infos: Info, forecast: int | None
    ) -> None:
        """`forecast` is the iteration at which the run is expected to converge."""
        is_warming = at.next_iteration < plan.warmup
        made, total = (at.draws, plan.draws) if plan.draws else (at.iteration, 0)
        total, left = total or plan.warmup + plan.iterations, "{remaining} left"
        if plan.until and is_warming:
            made, total, left = at.next_iteration, plan.warmup, "{remaining} left of warm-up"
        elif plan.until and forecast is None:
            left = "no forecast yet"
        elif plan.until and forecast is not None and forecast <= total:
            total, left = max(forecast, made + 1), "about {remaining} until converged"
        elif plan.until:
            left = "{remaining} left, and unlikely to converge by then"
        desc = phase or ("Warm-up" if is_warming else "Sampling")
        with self.get_lock():
            is_new, self.desc, self.total = desc.split()[:3] != self.desc.split()[:3], desc, total
            self.unit, self.bar_format = "draw" if plan.draws else "it", _COUNTING + left
            if proposed := int(infos.proposed.sum()):
                self.postfix = f"acceptance {infos.accepted.sum() / proposed:.2f}"
            if not self.has_begun:  # the time spent compiling says nothing of the time left
                self.unpause()
                self.n = self.last_print_n = self.initial = made
            self.has_begun = True
            if not self.update(made - self.n) and is_new:
                self.refresh()

    def close(self) -> None:
        self.closing.set()
        super().close()

    def _keep_time(self) -> None:
        shown: Any = None
        while not self.closing.wait(max(self.mininterval, _SHORTEST_WAIT)):
            with self.get_lock():
                if shown in (None, self.last_print_t) and not self.closing.is_set():
                    self.refresh()
                shown = self.last_print_t
