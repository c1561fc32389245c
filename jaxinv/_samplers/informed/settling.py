"""Whether chains have reached the posterior, by their log-likelihoods in a window. On the host."""

import numpy as np
from jaxtyping import Bool, Float

from jaxinv._samplers.informed.window import Window

Levels = Float[np.ndarray, " chains"]

_LEAST_FALL, _FALL_IN_SPREADS = 20.0, 3.0  # of a log-likelihood that is beyond chance
_SIGNIFICANT, _LEAST_RISE = 3.0, 0.5  # standard errors; spreads of the log-likelihood


def levels(window: Window) -> Levels:
    return np.nanmean(window.log_likelihoods, axis=1, dtype=float)


def is_rising(before: Levels, window: Window) -> bool:
    """Whether the chains together fit better than in the window `before`."""
    rises, spread = levels(window) - before, _spread(window)
    error = max(rises.std(), spread / 2) / np.sqrt(len(rises))
    return bool(rises.mean() > max(_SIGNIFICANT * error, _LEAST_RISE * spread))


def are_stuck(window: Window, log_weights: Levels, doubt: float) -> Bool[np.ndarray, " chains"]:
    """Which lie in a mode of no mass.

    A broad mode may fit far worse than a narrow one, and yet hold as much. Its chains then fitted
    better while the likelihood's power was low, which their `log_weights` show to within `doubt`.
    """
    fall, found = _LEAST_FALL + _FALL_IN_SPREADS * _spread(window), levels(window)
    fits = found >= found.max() - fall
    return ~fits & (log_weights < log_weights[fits].max() - fall - doubt)


def _spread(window: Window) -> float:
    return float(np.median(np.nanstd(window.log_likelihoods, axis=1)))
