"""How long a step may be with no Metropolis test, and the bias that it then leaves. On the host.

The steps' energy errors heat the chains, and friction carries that heat away. With an error of E
in a time T, the variances of all directions together are too large by E / (friction × T). That is
harmless only if many directions share it, and it arises in those whose force is not linear. So the
error that is allowed grows with their number, and falls with the run's Monte Carlo error. Where it
is no more than a test would accept, or the directions are few, the test is taken.

The run also checks the result. Along every direction of a true posterior, position × the
potential's slope has a mean of 1 (Stein's identity). For these steps that mean equals the kinetic
temperature halfway through a step, but for terms at the ends of a window, which only add noise.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

ALLOWED = 0.5
"""The bias of a variance, in its Monte Carlo errors."""
HEAT_PER_BIAS = 3.0
"""Most of the heat is taken out again by a cooler noise, so there may be this much more of it."""
FEWEST_DIRECTIONS = 10
"""That must share the errors, or a run's draws are tested."""
FEWEST_CHAINS = 6
"""Whose scatter can show a bias beyond chance."""

_ERROR_PER_TOLERANCE = 0.1  # the mean error is at least this × tolerance²
_SAMPLES_PER_DIRECTION = 3  # of a regression
_SIGNIFICANT, _SIGNIFICANT_MEAN = 3.5, 5.0  # standard errors, of which the second has Student's t
_MOST_GROUPS = 32  # of chains, which are compared in pairs
_LEAST_CURVATURE = 1.0  # of a direction that is checked


class Bias(NamedTuple):
    """As shares of a variance."""

    mean: float
    """By how much the informed directions are too wide on average, which may be chance alone."""
    shown: float
    """The RMS over those directions, or 0 if chance would explain it."""


def monte_carlo_error(effective_draws: float) -> float:
    """Of a variance, as a share of it."""
    return math.sqrt(2 / max(effective_draws, 1))


def tolerance(heat: float, directions: float, damping: float, seen: float) -> float:
    """That which heats so many directions by this share of their variance, or 1 for a test.

    Args:
        damping: the friction times a trajectory's length.
        seen: the mean energy error over the squared tolerance, as it was lately.
    """
    squared = heat * directions * damping / max(_ERROR_PER_TOLERANCE, seen)
    return math.sqrt(max(squared, 1))


def measured(
    temperature: Float[np.ndarray, "chains rank"], curvature: Float[np.ndarray, " rank"]
) -> Bias:
    """From each chain's kinetic temperature, along each direction."""
    excess = temperature[:, curvature > _LEAST_CURVATURE].astype(float) - 1
    if not excess.size or len(excess) < 2:
        return Bias(0.0, 0.0)
    groups = min(len(excess), _MOST_GROUPS)
    excess = np.array([excess[first::groups].mean(axis=0) for first in range(groups)])
    # Products of different chains leave out the square of each one's own noise.
    products = (excess @ excess.T / excess.shape[1])[np.triu_indices(len(excess), 1)]
    is_shown = products.sum() > _SIGNIFICANT * np.linalg.norm(products)
    mean, error = excess.mean(), excess.mean(axis=1).std(ddof=1) / math.sqrt(len(excess))
    of_all = abs(mean) if abs(mean) > _SIGNIFICANT_MEAN * error else 0.0
    return Bias(float(mean), float(max(math.sqrt(products.mean()) if is_shown else 0.0, of_all)))


def nonlinear_directions(
    increments: Float[np.ndarray, "chains steps 2 rank"], curvature: Float[np.ndarray, " rank"]
) -> float:
    """How many directions share the changes of force that no linear map of the moves explains.

    It is (tr C)² / tr C² of their covariance C. Each product is of two halves of the chains, or
    one large change would count as a direction that has them all.
    """
    is_known = np.isfinite(increments).all(axis=(2, 3))
    count = min(np.count_nonzero(curvature), is_known.sum() // _SAMPLES_PER_DIRECTION)
    standard = (increments[is_known].astype(float) * np.sqrt(1 + curvature))[..., :count]
    spanned, forces = np.linalg.qr(standard[:, 0])[0], standard[:, 1]
    unexplained, is_odd = forces - spanned @ (spanned.T @ forces), np.nonzero(is_known)[0] % 2 > 0
    odd, even = (rows.T @ rows for rows in (unexplained[is_odd], unexplained[~is_odd]))
    overlap = np.sum(odd * even)
    return float(min(np.trace(odd) * np.trace(even) / overlap, count)) if overlap > 0 else 0.0
