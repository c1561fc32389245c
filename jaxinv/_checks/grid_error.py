"""The error that the size of its cells gives the eikonal solver's times."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._checks.prior_draws import prior_draws
from jaxinv._checks.survey_kinds import SensorRows, distances, lies_on_a_surface
from jaxinv._checks.trend import Trend, buried_trend, surface_trend
from jaxinv._core.errors import InputError
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.eikonal import Eikonal
from jaxinv._problem import Problem

ORDER = 1.5
"""The error falls about as this power of the cells' size."""
HARMLESS = 0.5
"""An error of this share of the noise widens it by 12%."""

_HARMFUL = 2 / 3
_SCALE_DRAWS = 4000
_SOURCES = 8  # are solved for the price of one
_MOST_CELLS = 400_000  # of the finer grid


def grid_error(
    grid: Grid, sources: SensorRows, receivers: SensorRows, trend: Trend
) -> float | None:
    """The RMS error of times through `trend`, judged by a finer grid; None if that is too large."""
    parts = next((n for n in (3, 2) if grid.size * n**grid.ndim <= _MOST_CELLS), None)
    if parts is None:
        return None
    shots, shot = np.unique(sources, axis=0, return_inverse=True)
    some = np.isin(shot.ravel(), np.linspace(0, len(shots) - 1, _SOURCES).round())

    def times(grid: Grid) -> Float[np.ndarray, " some"]:
        depth = grid.depth if grid.z else np.zeros(grid.shape)
        forward = Eikonal(grid, sources[some], receivers[some], velocity="v")
        # Below the sensors a falling trend may reach 0.
        velocity: Any = np.maximum(trend.velocity(depth), trend.top / 10)
        return np.asarray(forward({"v": velocity}), float)

    finer: dict[str, Any] = {name: _split(axis, parts) for name, axis in grid.axes.items()}
    try:
        difference = times(grid) - times(replace(grid, **finer))
    except InputError:  # a sensor that is too far above the surface for the finer grid
        return None
    error = np.sqrt(np.mean(difference**2)) / (1 - parts**-ORDER)
    return float(error) if np.isfinite(error) else None


def about_cells(problem: Problem) -> Iterator[str]:
    """A sentence for each data set whose times the grid spoils. Each costs two compilations."""
    for name, dataset in problem.data.items():
        forward, likelihood = dataset.forward, dataset.likelihood
        if not isinstance(forward, Eikonal) or dataset.value is None or likelihood is None:
            continue
        grid, times = forward.grid, np.asarray(dataset.value)
        sound = (distances(forward.sources, forward.receivers) > 0) & (times > 0)
        if grid.z is None or not sound.any():
            continue
        sources, receivers, times = forward.sources[sound], forward.receivers[sound], times[sound]
        error = grid_error(grid, sources, receivers, _trend(grid, sources, receivers, times))
        noise = np.nanmedian(likelihood.std) * (np.median(times) if likelihood.log else 1)
        if scale := likelihood.scale:
            noise *= np.median(prior_draws(problem, _SCALE_DRAWS, 0, [scale])[scale])
        if error is not None and error > _HARMFUL * noise:
            cell = max(grid.steps) * (HARMLESS * noise / error) ** (1 / ORDER)
            yield (
                f"data.{name}: the grid's own error in the times is about {error:.2g} RMS, beside "
                f"a noise of {noise:.2g}, and false structure would make up for it. Use cells of "
                f"{cell:.2g} or less."
            )


def _trend(grid: Grid, sources: SensorRows, receivers: SensorRows, times: np.ndarray) -> Trend:
    distance = distances(sources, receivers)
    if lies_on_a_surface(sources, receivers):
        return surface_trend(distance, times)
    first, second = (np.maximum(grid.depth_of(at), 0) for at in (sources, receivers))
    return buried_trend(distance, first, second, times)


def _split(axis: Axis, parts: int) -> Axis:
    step = axis.step / parts
    return Axis(axis.extent[0] + step / 2, step, axis.count * parts)
