"""The level layers whose first arrivals best fit a surface survey's times."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._checks.trend import Trend
from jaxinv._config.first_guess.survey import Survey
from jaxinv._core.errors import InputError, integer

_MOST_LAYERS = 4
_CROSSOVERS = (0.03, 0.1, 0.25, 0.5)  # quantiles of the offset, from which the search starts
_RATIOS = (1.15, 20.0)  # of a layer's velocity to that above it
_SCATTER = 0.05  # of log time, beyond which a pick counts for less
_STEEPEST = 0.8  # `rise`. With more, the last layer's trend would stand in for the interface
_SLICES = 16  # level layers, which stand for that trend
_BELOW_LAYERS = 2.0  # the least depth of the grid, over that of the last interface


class LevelLayers(NamedTuple):
    """The last gets faster with depth, as rock is weathered at its top."""

    velocities: Float[np.ndarray, " layers"]
    """At the top of each."""
    thicknesses: Float[np.ndarray, " layers-1"]
    rise: float
    """The share of its velocity that the last gains down to `depth`."""
    depth: float
    """To which the grid must reach."""

    @property
    def last(self) -> Trend:
        velocity, cover = float(self.velocities[-1]), float(self.thicknesses.sum())
        gradient = velocity * round(self.rise, 6) / (self.depth - cover)
        return Trend(velocity - gradient * cover, gradient, velocity * (1 + self.rise), 0.0)

    def times(self, offsets: Float[np.ndarray, " data"]) -> Float[np.ndarray, " data"]:
        tops = np.linspace(self.thicknesses.sum(), self.depth, _SLICES)
        slowness = 1 / np.append(self.velocities[:-1], self.last.velocity(tops))
        vertical = np.sqrt(np.maximum(slowness[:-1] ** 2 - slowness[:, None] ** 2, 0))
        delays = 2 * vertical @ np.append(self.thicknesses, np.diff(tops))
        return (delays + offsets[:, None] * slowness).min(axis=1)


def guess_layers(survey: Survey, count: int, depth: float) -> LevelLayers:
    """`depth` is that which rays would reach in smooth ground."""
    from scipy.optimize import least_squares

    count = integer("layers", count, least=2, most=_MOST_LAYERS)
    if survey.kind != "surface":
        raise InputError("--layers needs the head waves of a surface survey. Remove it.")
    offsets, logs, above = survey.distance, np.log(survey.times), count - 1
    slowest = np.quantile(np.log(offsets) - logs, 0.02)
    shallowest, thickest = np.log([offsets.min() / 10, offsets.max() / 2])
    ranges = [(slowest - 2, slowest + 2), np.log(_RATIOS), (shallowest, thickest), (0, _STEEPEST)]
    low, high = np.repeat(np.array(ranges), [1, above, above, 1], axis=0).T

    def layers(x: np.ndarray) -> LevelLayers:
        thicknesses = np.exp(x[count:-1])
        deepest = max(depth, _BELOW_LAYERS * thicknesses.sum())
        return LevelLayers(np.exp(x[:count].cumsum()), thicknesses, x[-1], deepest)

    def fitted(crossovers: np.ndarray) -> tuple[float, np.ndarray]:
        first = [slowest, *[1 / above] * above, *np.log(crossovers / 3), _STEEPEST / 4]
        found = least_squares(
            lambda x: np.log(layers(x).times(offsets)) - logs,
            np.clip(first, low, high),
            bounds=(low, high),
            loss="soft_l1",
            f_scale=_SCATTER,
        )
        return found.cost, found.x

    starts = (np.quantile(offsets, shares) for shares in combinations(_CROSSOVERS, above))
    return layers(min(map(fitted, starts), key=lambda found: found[0])[1])
