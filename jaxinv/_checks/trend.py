"""The ground that best fits a survey's times, among those whose velocity is linear in depth.

Rays in such ground are arcs of circles, so their times have a closed form.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_FITTED_PICKS = 1000  # about as many are used
_BENDS = np.geomspace(0.1, 100, 200)  # gradient / (2 top) times the longest offset, as tried
_CROSSOVERS = np.geomspace(1, 0.05, 25)  # shares of that offset, beyond which rays run level
_RATIOS = np.geomspace(1 / 3, 30, 600)  # of the deepest sensor's velocity to that at depth 0
_ONE_SIGMA = (0.84, 0.16)  # quantiles

PerPick = Float[np.ndarray, " data"]


class Trend(NamedTuple):
    """v = top + gradient × depth, up to `limit`."""

    top: float
    gradient: float
    limit: float
    scatter: float
    """Of the picks about it, as the standard deviation of log time. Outliers do not count."""

    def velocity(self, depth: np.ndarray) -> np.ndarray:
        return np.minimum(self.top + self.gradient * np.maximum(depth, 0), self.limit)


def uniform_trend(distance: PerPick, times: PerPick) -> Trend:
    _, top, scatter = _best(distance[None] / times)
    return Trend(top, 0.0, math.inf, scatter)


def surface_trend(distance: PerPick, times: PerPick) -> Trend:
    """For sensors on the surface. `limit` is the greatest velocity that the picks show.

    A diving wave takes (2/k) asinh(k x / 2v₀). One that reaches the limit runs on at that speed.
    """
    distance, times = _thinned(distance, times)
    bend, crossover = (
        each.reshape(-1, 1)
        for each in np.meshgrid(_BENDS / distance.max(), _CROSSOVERS * distance.max())
    )
    rise = np.hypot(1, bend * crossover)  # the limit over the top
    diving = np.minimum(distance, crossover)
    best, top, scatter = _best(
        (np.arcsinh(bend * diving) / bend + (distance - diving) / rise) / times
    )
    return Trend(top, 2 * top * float(bend[best, 0]), top * float(rise[best, 0]), scatter)


def buried_trend(distance: PerPick, first: PerPick, second: PerPick, times: PerPick) -> Trend:
    """For sensors at the depths `first` and `second`: t = (2/k) asinh(k r / 2√(v₁v₂))."""
    deepest = max(first.max(), second.max())
    if deepest <= 0:
        return uniform_trend(distance, times)
    distance, first, second, times = _thinned(distance, first, second, times)
    slope = (_RATIOS[:, None] - 1) / deepest  # k / v₀, which is never exactly 0
    middle = np.sqrt((1 + slope * first) * (1 + slope * second))
    best, top, scatter = _best(2 / slope * np.arcsinh(slope * distance / (2 * middle)) / times)
    return Trend(top, top * float(slope[best, 0]), math.inf, scatter)


def deepest_ray(trend: Trend, across: PerPick, first: PerPick, second: PerPick) -> float:
    """The greatest depth that any ray reaches, between sensors `across` apart in plan."""
    deepest = float(max(first.max(), second.max()))
    if trend.gradient <= 0 or not (apart := across > 0).any():
        return deepest
    height = trend.top / trend.gradient  # of the arcs' centres above the surface
    across, first, second = across[apart], first[apart] + height, second[apart] + height
    centre = (across**2 + second**2 - first**2) / (2 * across)
    turning = np.hypot(centre, first)[(centre > 0) & (centre < across)] - height
    return max(deepest, min(turning.max(initial=0), (trend.limit - trend.top) / trend.gradient))


def _thinned(*columns: PerPick) -> list[PerPick]:
    """At random, as a stride could fall in step with the geophones. The first is the distance."""
    order = np.random.default_rng(0).permutation(len(columns[0]))[:_FITTED_PICKS]
    return [column[np.union1d(order, columns[0].argmax())] for column in columns]


def _best(tops: Float[np.ndarray, "tried data"]) -> tuple[int, float, float]:
    """The row whose picks agree best on the velocity at the top; that velocity; their scatter."""
    logs = np.log(tops)
    middle = np.median(logs, axis=1, keepdims=True)
    best = int(np.abs(logs - middle).mean(axis=1).argmin())
    scatter = float(np.subtract(*np.quantile(logs[best], _ONE_SIGMA))) / 2
    return best, math.exp(middle[best, 0]), scatter
