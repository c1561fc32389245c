"""Weights that undo the clustering of samples, and the histogram that such weights give."""

import numpy as np
from jaxtyping import Float

_PROBES = (2**15, 32, 2**21)  # the least, the number for each point, and the most
_SPARSE = 0.95  # the quantile of the distances between neighbours that is the sparse spacing
_IN_A_BOREHOLE = 3  # points to a place on the map, from which they are logs
_BEYOND_CHANCE = 3  # standard errors
_QUANTILES = 400  # the fewest that stand for a weighted sample


def declustering_weights(
    points: Float[np.ndarray, "n ndim"], values: Float[np.ndarray, " n"], *, has_depth: bool
) -> Float[np.ndarray, " n"] | None:
    """Polygonal weights of mean 1; None unless they move the mean or variance beyond chance.

    Weights add noise to any statistic, so they are worth having only against a bias: where points
    crowd on high or low values. With `has_depth`, boreholes are weighted by their place in plan.
    """
    plan = points[:, :-1] if has_depth and points.shape[1] > 1 else points
    if not 1 < len(np.unique(plan, axis=0)) <= len(points) / _IN_A_BOREHOLE:
        plan = points
    places, which, counts = np.unique(plan, axis=0, return_inverse=True, return_counts=True)
    if len(places) < 2:
        return None
    which, shares = which.ravel(), _nearest_shares(places)
    # Each point of a log stands for its own length, while points at one place share it.
    weights = (shares / counts if plan is points else shares)[which]
    weights /= weights.mean()
    for quantity in (values, (values - values.mean()) ** 2):
        # The points of a borehole are alike, so their terms are summed before they are squared.
        shift = (weights - 1) @ (quantity - quantity.mean())
        sums = np.bincount(which, quantity - quantity.mean())
        excess = np.bincount(which, weights - 1) / counts
        if abs(shift) > _BEYOND_CHANCE * np.sqrt(np.mean(sums**2) * np.sum(excess**2)) > 0:
            return weights
    return None


def equally_likely(
    values: Float[np.ndarray, " n"], weights: Float[np.ndarray, " n"]
) -> Float[np.ndarray, " quantiles"]:
    """A sorted sample with the weighted one's distribution, and with the same least and greatest.

    It runs through the means of n classes of equal weight, which keeps the weighted mean.
    """
    order = np.argsort(values)
    below = np.append(0, np.cumsum(weights[order])) / weights.sum()
    integral = np.append(0, np.cumsum(values[order] * np.diff(below)))
    means = len(values) * np.diff(np.interp(np.linspace(0, 1, len(values) + 1), below, integral))
    count = max(_QUANTILES, len(values))
    quantiles = np.quantile(means, (np.arange(count) + 0.5) / count, method="hazen")
    quantiles[[0, -1]] = values.min(), values.max()
    return np.clip(quantiles, values.min(), values.max())


def _nearest_shares(places: Float[np.ndarray, "n ndim"]) -> Float[np.ndarray, " n"]:
    """The size of each Voronoi cell, by counting probes, within the sparse spacing of its point."""
    from scipy.spatial import KDTree
    from scipy.stats import qmc

    # On the principal axes, so that points along an oblique line or plane lose no probes.
    centred = places - places.mean(axis=0)
    _, spread, frame = np.linalg.svd(centred, full_matrices=False)
    if spread[-1] < 1e-6 * spread[0]:
        centred = centred @ frame[spread >= 1e-6 * spread[0]].T
    tree = KDTree(centred)
    spacing = np.quantile(tree.query(centred, k=2)[0][:, 1], _SPARSE)
    low, high = centred.min(axis=0) - spacing / 2, centred.max(axis=0) + spacing / 2
    least, each, most = _PROBES
    probes = qmc.Halton(len(low), scramble=False).random(np.clip(each * len(places), least, most))
    nearest = tree.query(low + probes * (high - low), distance_upper_bound=spacing)[1]
    # A half stands for a cell too small to be hit, and the last count is of probes out of reach.
    return np.maximum(np.bincount(nearest, minlength=len(places) + 1)[:-1], 0.5)
