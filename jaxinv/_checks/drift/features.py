"""Statistics of single realisations, by which two sets of realisations can be compared."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._geostat.connectivity import connectivity

Realisations = Float[np.ndarray, "draws *shape"]

_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_MOST_CONNECTED = 8  # categories; labelling bodies is the dear part
_LAG_RATIO = 4


class Feature(NamedTuple):
    name: str
    kind: str
    """`mean`, `variance`, `proportion`, `variogram` or `connectivity`."""
    measure: Callable[[Realisations], Float[np.ndarray, " draws"]]


def features_of(
    pilot: Realisations, categories: Sequence[float] | None, axes: Sequence[str]
) -> list[Feature]:
    """What to measure on draws like `pilot`, which sets the histogram's classes."""
    if categories is None:
        found, bodies = _continuous(pilot)
        difference = _half_square
    else:
        bodies = {f"facies {value:g}": partial(_is, value, categories) for value in categories}
        found = [
            Feature(f"proportion of {name}", "proportion", partial(_share, member))
            for name, member in bodies.items()
        ]
        difference = _half_unequal
    for axis, (name, count) in enumerate(zip(axes, pilot.shape[1:], strict=True), 1):
        found += [
            Feature(
                f"semivariogram along {name} at {lag} cell{'s' * (lag > 1)}",
                "variogram",
                partial(_semivariance, difference, axis, lag),
            )
            for lag in _lags(count)
        ]
    if sum(count > 1 for count in pilot.shape[1:]) > 1:
        found += [
            Feature(f"connectivity of {name}", "connectivity", partial(_connectivity, member))
            for name, member in list(bodies.items())[:_MOST_CONNECTED]
        ]
    return found


def _continuous(pilot: Realisations) -> tuple[list[Feature], dict[str, Callable]]:
    centre = pilot.mean(axis=0)  # cell by cell, so that a trend does not hide a change of variance
    excess = pilot.var(axis=0, ddof=1).mean() / len(pilot)  # from the error of that centre
    edges = np.quantile(pilot, _QUANTILES)
    found = [
        Feature("mean", "mean", _average),
        Feature("variance", "variance", lambda draws: _average((draws - centre) ** 2) - excess),
    ]
    found += [
        Feature(
            f"proportion up to {edge:.4g}",
            "proportion",
            partial(_share, partial(np.greater_equal, edge)),
        )
        for edge in np.unique(edges)
    ]
    return found, {
        "the lowest 30%": partial(np.greater_equal, edges[1]),
        "the highest 30%": partial(np.less_equal, edges[-2]),
    }


def _lags(count: int) -> Iterator[int]:
    lag = 1
    while lag <= count // 2:
        yield lag
        lag *= _LAG_RATIO


def _average(draws: np.ndarray) -> Float[np.ndarray, " draws"]:
    return draws.reshape(len(draws), -1).mean(axis=1)


def _is(value: float, categories: Sequence[float], draws: Realisations) -> np.ndarray:
    """Categories are float64, and realisations may have been rounded to float32."""
    gap = min((abs(value - other) for other in categories if other != value), default=np.inf)
    return np.abs(draws - value) < gap / 2


def _share(member: Callable, draws: Realisations) -> Float[np.ndarray, " draws"]:
    return _average(member(draws))


def _half_square(differences: Realisations) -> Realisations:
    return differences**2 / 2


def _half_unequal(differences: Realisations) -> Realisations:
    return (differences != 0) / 2


def _semivariance(
    difference: Callable, axis: int, lag: int, draws: Realisations
) -> Float[np.ndarray, " draws"]:
    along = np.moveaxis(draws, axis, 1)
    return _average(difference(along[:, lag:] - along[:, :-lag]))


def _connectivity(member: Callable, draws: Realisations) -> Float[np.ndarray, " draws"]:
    return np.array([connectivity(mask) for mask in member(draws)])
