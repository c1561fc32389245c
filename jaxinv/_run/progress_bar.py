"""The progress bar of a run."""

import sys

from tqdm import tqdm

from jaxinv._samplers.base import Info, Plan
from jaxinv._store.progress import Progress

_TERMINAL_SECONDS, _LOG_SECONDS = 0.2, 15  # between updates


class ProgressBar(tqdm):
    """It counts draws where they are the goal, and otherwise iterations."""

    def __init__(self, plan: Plan, at: Progress, shown: bool) -> None:
        self.plan, self.at, self.has_begun = plan, at, False
        left = "at most " * bool(plan.until) + "{remaining} left"
        super().__init__(
            desc="Compiling",
            total=plan.draws or plan.warmup + plan.iterations,
            initial=self._made(),
            unit="draw" if plan.draws else "it",
            disable=not shown,
            mininterval=_TERMINAL_SECONDS if sys.stderr.isatty() else _LOG_SECONDS,
            miniters=0,  # some samplers work long before their first draw
            dynamic_ncols=True,
            bar_format="{desc} |{bar}| {n}/{total}, {rate_fmt}{postfix}, " + left,
        )

    def after_block(self, phase: str | None, infos: Info) -> None:
        usual = "Warm-up" if self.at.next_iteration < self.plan.warmup else "Sampling"
        self.set_description_str(phase or usual, refresh=False)
        if proposed := int(infos.proposed.sum()):
            self.set_postfix_str(f"acceptance {infos.accepted.sum() / proposed:.2f}", refresh=False)
        if not self.has_begun:  # the time spent compiling says nothing of the time left
            self.unpause()
        self.has_begun = True
        self.update(self._made() - self.n)

    def _made(self) -> int:
        return self.at.draws if self.plan.draws else self.at.iteration
