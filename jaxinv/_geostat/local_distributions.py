"""Distributions of any mean and variance that add up to a histogram (Oz et al. 2003).

Each is the histogram's quantile of a normal score drawn from N(centre, width²). A table gives the
centre and width for which its mean and variance are nearest to those asked for.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Array, Float

from jaxinv._geostat.samples import flat_sample

_MOST_CLASSES = 32  # a sample of so few different values, each repeated, is discrete
_QUANTILES = 256
_MEANS, _SPREADS = 129, 49
_WIDEST = 2.0  # times the histogram's std: the end of the table
_WIDTHS = np.geomspace(0.003, 1.5, 28)
_DISCRETE_WIDTHS = np.linspace(0.25, 1.5, 11)
_SCORES = (-4, 4)  # that the tables cover
_BY_VALUE, _BY_SCORE = 0.1, 0.9  # the weights of two even spacings of the table's means
_CENTRES, _BEYOND = 401, 4  # that are tried for each width, and how many widths past the edges


class LocalDistributions(eqx.Module):
    mean: float
    std: float
    classes: tuple[float, ...] | None
    """The values of a discrete histogram."""
    scores: Float[np.ndarray, " knots"]
    quantiles: Float[np.ndarray, " knots"]
    """Against `scores`; for a discrete histogram, each value's score is the middle of its step."""
    edges: Float[np.ndarray, " knots-1"]
    """The scores at which one of `quantiles` gives way to the next."""
    means: Float[np.ndarray, " means"]
    table: Float[np.ndarray, "2 means spreads"]
    """The centre and the width."""

    def __init__(self, histogram: object) -> None:
        from scipy import special

        sample = flat_sample(histogram)
        values, counts = np.unique(sample, return_counts=True)
        self.mean, self.std = float(sample.mean()), float(sample.std())
        discrete = len(values) <= min(_MOST_CLASSES, len(sample) // 2)
        self.classes = tuple(values.tolist()) if discrete else None
        if discrete:
            bounds = np.append(0, np.cumsum(counts)) / len(sample)
        else:  # closer together in the tails, which hold much of a skewed sample's variance
            bounds = special.ndtr(np.r_[-np.inf, np.linspace(*_SCORES, _QUANTILES - 1), np.inf])
        middles = (bounds[1:] + bounds[:-1]) / 2
        self.scores, self.edges = special.ndtri(middles), special.ndtri(bounds[1:-1])
        self.quantiles = values if discrete else np.quantile(sample, middles, method="hazen")

        # Even in the score, in which the centre is nearly linear; a little in the value, for ties.
        even = np.linspace(self.quantiles[0], self.quantiles[-1], _MEANS)
        by_score = np.interp(np.linspace(*_SCORES, _MEANS), self.scores, self.quantiles)
        self.means = even if discrete else _BY_VALUE * even + _BY_SCORE * by_score
        self.table = self._inverted()

    def value(self, score: Array, mean: Array, variance: Array) -> Array:
        """The draw for a standard normal `score`."""
        centre, width = self._normal(mean, variance)
        if self.classes is None:
            return _interpolate(centre + width * score, self.scores, self.quantiles)
        return jnp.asarray(self.quantiles)[(centre + width * score > self.edges).sum()]

    def score(self, value: Array, mean: Array, variance: Array) -> Array:
        """The inverse of `value`."""
        centre, width = self._normal(mean, variance)
        return (_interpolate(value, self.quantiles, self.scores) - centre) / width

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Values that the histogram holds."""
        if self.classes is None:
            return np.clip(values, self.quantiles[0], self.quantiles[-1])
        return self.quantiles[np.abs(values[..., None] - self.quantiles).argmin(axis=-1)]

    def _normal(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        row = _interpolate(mean, self.means, np.arange(_MEANS, dtype=float))
        column = (_SPREADS - 1) * jnp.sqrt(jnp.sqrt(variance) / (_WIDEST * self.std))
        centre, width = (map_coordinates(part, [row, column], 1, "nearest") for part in self.table)
        return centre, width

    def _inverted(self) -> Float[np.ndarray, "2 means spreads"]:
        """The mean rises with the centre, and at a given mean the variance rises with the width."""
        from scipy import special

        steps, means = (self.quantiles - self.mean) / self.std, (self.means - self.mean) / self.std
        # Two values have the same variance at any width, and a narrow one resolves nothing.
        widths = _WIDTHS if self.classes is None else _DISCRETE_WIDTHS
        centres, spreads = np.zeros((2, len(widths), _MEANS))
        for index, width in enumerate(widths):
            beyond = _BEYOND * width
            tried = np.linspace(self.edges[0] - beyond, self.edges[-1] + beyond, _CENTRES)
            above = special.ndtr((tried[:, None] - self.edges) / width)
            mean, square = (each[0] + above @ np.diff(each) for each in (steps, steps**2))
            centres[index] = np.interp(means, mean, tried)
            spreads[index] = np.interp(means, mean, np.sqrt(np.maximum(square - mean**2, 0)))
        rising = np.maximum.accumulate(spreads) + 1e-6 * widths[:, None]
        wanted = _WIDEST * np.linspace(0, 1, _SPREADS) ** 2
        rows = [
            [np.interp(wanted, rising[:, row], each) for each in (centres[:, row], widths)]
            for row in range(_MEANS)
        ]
        return np.swapaxes(rows, 0, 1)


def _interpolate(x: Array, knots: np.ndarray, values: np.ndarray) -> Array:
    """Interpolate one number. The search in `jnp.interp` would be a loop within the loop."""
    knots, values = jnp.asarray(knots), jnp.asarray(values)  # type: ignore[assignment]
    upper = jnp.clip((knots <= x).sum(), 1, len(knots) - 1)
    gap = knots[upper] - knots[upper - 1]
    share = jnp.clip((x - knots[upper - 1]) / jnp.where(gap > 0, gap, 1), 0, 1)
    return values[upper - 1] + share * (values[upper] - values[upper - 1])
