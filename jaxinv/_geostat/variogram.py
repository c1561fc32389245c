"""Experimental semivariograms of arrays and of scattered points. Lags are in (x, y, z) order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_GROWTH = {1: 1.1, 2: 1.2, 3: 1.4}  # of the classes of each component of a lag, by dimension
_MOST_PAIRS = 3_000_000
_CONE = math.radians(12)
_DISTANCES = 24
_NEAR_PAIRS = _MOST_PAIRS // 4  # between neighbours, added to a sample of pairs
_FINENESS = 1.2  # classes to a unit of lag, near lag 0


class Variogram(NamedTuple):
    """Half the mean square difference, in classes of lag that cover every direction.

    Classes are narrow near each axis and widen away from it. So the short lags of an array stay
    apart, and so do lags along a borehole and between boreholes.
    """

    lags: Float[np.ndarray, "classes ndim"]
    """The mean of each class."""
    values: Float[np.ndarray, " classes"]
    pairs: Float[np.ndarray, " classes"]

    def along(self, direction: Float[np.ndarray, " ndim"]) -> "Variogram":
        """The 1-D semivariogram within a narrow cone about a unit vector, by distance."""
        distance = np.linalg.norm(self.lags, axis=1)
        inside = np.abs(self.lags @ direction) >= math.cos(_CONE) * distance
        distance = distance[inside, None]
        classes = np.round(_DISTANCES * np.sqrt(distance[:, 0] / distance.max(initial=0)))
        return _pooled(classes, distance, self.values[inside], self.pairs[inside])


def of_array(
    sample: Float[np.ndarray, "*shape"], cell: Sequence[float], max_lag: float | None = None
) -> Variogram:
    """The semivariogram of all pairs of known cells, by FFT; by default to half of each axis.

    `sample` is ordered (z, y, x) and NaN where missing; `cell` is in (x, y, z) order.
    """
    from scipy import fft

    steps, counts = np.array(cell[::-1], float), np.array(sample.shape)
    reach = counts // 2 if max_lag is None else np.minimum(max_lag / steps + 1e-9, counts - 1)
    reach = reach.astype(int)
    padded = [fft.next_fast_len(int(count), real=True) for count in counts + reach]
    known = ~np.isnan(sample)
    centred = np.where(known, sample - np.nanmean(sample), 0)
    ones, values, squares = (fft.rfftn(part, padded) for part in (known, centred, centred**2))
    # Σ(a − b)² = Σa² + Σb² − 2Σab, and each sum over pairs is a cross-correlation.
    halves = fft.irfftn((squares * ones.conj()).real - np.abs(values) ** 2, padded)
    pairs = np.round(fft.irfftn(np.abs(ones) ** 2, padded))

    offsets = np.indices(2 * reach + 1).reshape(sample.ndim, -1)
    offsets = offsets[:, offsets.shape[1] // 2 + 1 :] - reach[:, None]  # one of each lag and −lag
    halves, pairs, lags = halves[tuple(offsets)], pairs[tuple(offsets)], offsets.T * steps
    kept = (pairs > 0) & (np.linalg.norm(lags, axis=1) <= (max_lag or np.inf) * (1 + 1e-9))
    semivariance = np.maximum(halves[kept], 0) / pairs[kept]
    return _classified(lags[kept, ::-1], steps[::-1], semivariance, pairs[kept])


def of_points(
    points: Float[np.ndarray, "n ndim"],
    values: Float[np.ndarray, " n"],
    max_lag: float | None = None,
    weights: Float[np.ndarray, " n"] | None = None,
) -> Variogram:
    """The semivariogram of all pairs or, if many, of a fixed sample and all near neighbours.

    By default, up to half the diagonal of the points' extent. A pair counts as the product of its
    `weights`, which are above 0.
    """
    count = len(points)
    if count * (count - 1) // 2 <= _MOST_PAIRS:
        first, second = np.triu_indices(count, 1)
    else:
        from scipy.spatial import KDTree

        near = KDTree(points).query(points, max(2, _NEAR_PAIRS // count))[1]
        first, second = np.random.default_rng(0).integers(count, size=(2, _MOST_PAIRS))
        first = np.append(first, np.repeat(np.arange(count), near.shape[1]))
        second = np.append(second, near)
    lags = points[second] - points[first]
    distance = np.linalg.norm(lags, axis=1)
    limit = max_lag or np.linalg.norm(np.ptp(points, axis=0)) / 2
    kept = (distance > 0) & (distance <= limit * (1 + 1e-9))
    lags, halves = lags[kept], (values[second] - values[first])[kept] ** 2 / 2
    # A lag and its opposite are one, so point them all to one side of a plane that holds no axis.
    lags *= np.where(lags @ [1e-6, 1e-3, 1][-lags.shape[1] :] < 0, -1, 1)[:, None]
    unit = np.quantile(distance[kept], min(1, count / len(lags) / 4)) if len(lags) else 1.0
    units = np.full(lags.shape[1], unit)
    if weights is None:
        return _classified(lags, units, halves, np.ones(len(lags)))
    products = (weights[first] * weights[second])[kept]
    found, squares = (_classified(lags, units, halves, products**power) for power in (1, 2))
    # Classes at a like distance share, by their weight, as many pairs as theirs are worth.
    distance = np.linalg.norm(found.lags, axis=1)
    octave = np.unique(np.round(np.log2(distance)), return_inverse=True)[1]
    worth = np.bincount(octave, found.pairs) / np.bincount(octave, squares.pairs)
    return found._replace(pairs=found.pairs * worth[octave])


def _classified(
    lags: Float[np.ndarray, "n ndim"],
    units: Float[np.ndarray, " ndim"],
    values: Float[np.ndarray, " n"],
    pairs: Float[np.ndarray, " n"],
) -> Variogram:
    growth = math.log(_GROWTH[len(units)])
    ranks = np.round(np.arcsinh(lags / units * _FINENESS * growth) / growth)
    return _pooled(ranks @ 4096.0 ** np.arange(len(units)), lags, values, pairs)


def _pooled(
    classes: Float[np.ndarray, " n"],
    lags: Float[np.ndarray, "n ndim"],
    values: Float[np.ndarray, " n"],
    pairs: Float[np.ndarray, " n"],
) -> Variogram:
    which = np.unique(classes, return_inverse=True)[1]
    total = np.bincount(which, pairs)
    means = [np.bincount(which, pairs * column) / total for column in (*lags.T, values)]
    return Variogram(np.stack(means[:-1], axis=1), means[-1], total)
