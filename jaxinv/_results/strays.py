"""Chains that lie apart from the rest.

R̂ averages over chains, so among a hundred it hardly notices one that is far away. Here each half
of each chain is set against all the others, in every cell.
"""

import numpy as np
from jaxtyping import Bool, Float

FALSE_ALARMS = 0.01
"""The most that the share of sound runs can be in which some chain is called a stray."""

_MAD_TO_STD = 1.4826  # for a Gaussian
_MAD_EFFICIENCY = 0.37  # its degrees of freedom, over those of the standard deviation
_LEAST_OFFSETS = np.array([1.0, 2.0])
"""In level and in spread, as normal scores. A nearer chain does no harm, and chance puts the
spread of a skewed quantity further off than a Gaussian would."""
_FALL_IN_RANGES, _LEAST_FALL = 3, 20.0  # of the log-likelihood; e⁻²⁰ is never met by chance


def strayness(means: Float[np.ndarray, "2 cell part"]) -> Float[np.ndarray, " part"]:
    """The furthest that each part of a run lies from the others, in their standard deviations.

    `means` are those of the normal scores of the draws, and of their distance from the median.
    Medians keep several strays from hiding one another.
    """
    offsets = np.abs(means - np.median(means, axis=2, keepdims=True))
    scatter = _MAD_TO_STD * np.median(offsets, axis=2, keepdims=True)
    matters = offsets > _LEAST_OFFSETS[:, None, None]
    return np.where(matters, offsets / scatter, 0).max(axis=(0, 1), initial=0)


def are_strays(
    distances: Float[np.ndarray, " chain"], parts: int, cells: int
) -> Bool[np.ndarray, " chain"]:
    """Whether each `strayness` is beyond chance: Student's t, with Bonferroni's correction."""
    from scipy.special import stdtrit

    tests = len(_LEAST_OFFSETS) * parts * max(cells, 1)
    return distances > -stdtrit(max(_MAD_EFFICIENCY * parts, 1), FALSE_ALARMS / tests / 2)


def fit_far_worse(log_likelihood: Float[np.ndarray, "chain draw"]) -> Bool[np.ndarray, " chain"]:
    """Whether each chain has draws that fit far worse than the worst of a typical chain.

    A chain that arrives late has too few such draws to move its ranks, but enough to spoil a
    standard deviation.
    """
    return log_likelihood.min(axis=1) < _floor(log_likelihood)


def arrival(log_likelihood: Float[np.ndarray, "chain draw"]) -> int:
    """The draw by which the chains that began with a far worse fit had all reached the rest.

    It is 0 while one is still away, or if one went away later: that may be a mode of its own.
    """
    later = log_likelihood[:, log_likelihood.shape[1] * 3 // 4 :]
    is_away, has_arrived = log_likelihood < _floor(later), log_likelihood >= np.median(later)
    first = has_arrived.argmax(axis=1) * is_away.any(axis=1)
    is_after = np.arange(log_likelihood.shape[1]) >= first[:, None]
    return 0 if (is_away & is_after).any() else int(first.max())


def _floor(log_likelihood: Float[np.ndarray, "chain draw"]) -> float:
    lowest, highest = log_likelihood.min(axis=1), log_likelihood.max(axis=1)
    return float(np.median(lowest) - _FALL_IN_RANGES * np.median(highest - lowest) - _LEAST_FALL)
