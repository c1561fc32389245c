"""R̂ and ESS of many short chains, which begin in superchains (Margossian et al. 2024).

Chain c is in superchain c % superchains, whose chains share a start. If they have forgotten it,
the means of superchains differ only by chance, however short each chain is.
"""

import numpy as np
from jaxtyping import Float

Scores = Float[np.ndarray, "cell chain draw"]

_CHANCE_DRIFT = 4.5  # standard errors, which one cell in 150,000 exceeds


def nested_rhat(superchains: int, scores: Scores) -> Float[np.ndarray, " cell"]:
    """The paper's: from the variance between superchains, over that within them."""
    means = scores.mean(axis=2, dtype=float)
    centres = superchain_means(superchains, means)
    offsets = means - centres[:, np.arange(means.shape[1]) % superchains]
    within = np.vecdot(offsets, offsets) / (means.shape[1] - superchains)
    within += scores.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(1 + centres.var(axis=1, ddof=1) / within)


def rhat(superchains: int, scores: Scores) -> Float[np.ndarray, " cell"]:
    """The larger of nested R̂, and what plain R̂ would tend to if no chain forgot any more.

    Chains from one start may fall into different modes and stay there. All superchains then have
    the same wrong mixture, and nested R̂ is blind to it. But the share of the variance that lasts
    from each chain's first draws to its last shows it.
    """
    early, late = (means - means.mean(axis=1, keepdims=True) for means in _ends(scores))
    # Less its standard error, or the worst of thousands of cells would fail by chance alone.
    covariance = np.mean(early * late, axis=1) - np.std(early * late, axis=1) / late.shape[1] ** 0.5
    lasting = covariance / scores.var(axis=(1, 2), dtype=float)
    return np.fmax(nested_rhat(superchains, scores), np.maximum(1 - lasting, 0) ** -0.5)


def ess(superchains: int, scores: Scores) -> Float[np.ndarray, " cell"]:
    """From the scatter of superchains, and any drift of all chains together that is no chance."""
    chains, count = scores.shape[1:]
    centres = superchain_means(superchains, scores.mean(axis=2, dtype=float))
    drifts = np.subtract(*_ends(scores))
    excess = drifts.mean(axis=1) ** 2 - _CHANCE_DRIFT**2 * drifts.var(axis=1, ddof=1) / chains
    squared_error = centres.var(axis=1, ddof=1) / superchains + np.maximum(excess, 0)
    return np.minimum(scores.var(axis=(1, 2), dtype=float) / squared_error, chains * count)


def superchain_means(
    superchains: int, means: Float[np.ndarray, "cell chain"]
) -> Float[np.ndarray, "cell superchain"]:
    members = np.arange(means.shape[1]) % superchains
    totals = np.zeros((superchains, len(means)))
    np.add.at(totals, members, means.T)
    return totals.T / np.bincount(members)


def _ends(scores: Scores) -> list[Float[np.ndarray, "cell chain"]]:
    """The means of the first and of the last two fifths of each chain."""
    length = max(1, 2 * scores.shape[2] // 5)
    return [end.mean(axis=2, dtype=float) for end in (scores[..., :length], scores[..., -length:])]
