"""When a run is expected to converge, for its progress bar."""

import math
import time

from jaxinv._results.convergence import growth_to_stop
from jaxinv._results.kinds import kind_of
from jaxinv._samplers.base import ENOUGH_DRAWS, Until
from jaxinv._store.folder import RunFolder

_SHARE_OF_TIME = 0.05
_LEAST_GROWTH = 1.15  # to the next test


class Forecast:
    """It needs every cell, where a test ends at the first that fails. So it is made less often."""

    def __init__(self) -> None:
        self.iteration: int | None = None
        self._due = 0.0

    def update(self, folder: RunFolder, until: Until) -> None:
        """After a test that was not met."""
        began, made = time.monotonic(), folder.progress.iteration - folder.warmup
        if not kind_of(folder).markov or folder.progress.draws < ENOUGH_DRAWS:
            return
        least = folder.warmup + math.ceil(made * _LEAST_GROWTH)
        if began >= self._due:
            self.iteration = folder.warmup + math.ceil(made * growth_to_stop(folder, until))
            self._due = began + (time.monotonic() - began) / _SHARE_OF_TIME
        self.iteration = max(self.iteration or 0, least)
