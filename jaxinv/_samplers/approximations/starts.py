"""Where to start the search for a posterior's modes, in normal scores. It runs on the host."""

import numpy as np
from jaxtyping import Float, Int

_WIDER = 1.4  # than the prior, as data can put a mode far out in its tail
_NEIGHBOURS = 3  # for each dimension, which a point must beat to count as a local minimum


def stratified(random: np.random.Generator, count: int, dimension: int) -> Float[np.ndarray, "n d"]:
    """Standard normal draws, with one in each `count`th of every coordinate's probability."""
    from scipy.special import ndtri

    strata = random.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return ndtri((strata + random.uniform(1e-3, 1 - 1e-3, strata.shape)) / count)


def survey(random: np.random.Generator, count: int, dimension: int) -> Float[np.ndarray, "n d"]:
    """Points that cover the prior and its tails, among which to look for `local_minima`."""
    return _WIDER * stratified(random, count, dimension)


def local_minima(
    points: Float[np.ndarray, "n d"], heights: Float[np.ndarray, " n"]
) -> Int[np.ndarray, " minima"]:
    """The points that lie lower than their nearest neighbours, lowest first.

    Every basin that holds a few points has one, however seldom a prior draw would fall in it.
    """
    from scipy.spatial import KDTree

    heights = np.where(np.isfinite(heights), heights, np.inf)
    count = min(len(points), _NEIGHBOURS * points.shape[1] + 1)
    near = KDTree(points).query(points, [*range(1, count + 1)])[1]
    lowest = np.flatnonzero((heights <= heights[near].min(axis=1)) & (heights < np.inf))
    return lowest[np.argsort(heights[lowest])]
