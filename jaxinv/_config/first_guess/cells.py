"""A grid for a survey, whose cells are as large as the noise of its picks allows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxinv._checks.grid_error import HARMLESS, ORDER, grid_error
from jaxinv._checks.survey_kinds import sensors_of
from jaxinv._checks.trend import Trend
from jaxinv._config.first_guess.ground import Ground
from jaxinv._config.first_guess.survey import Survey
from jaxinv._config.surface import highest
from jaxinv._core.errors import warn
from jaxinv._core.grid import Axis, Grid

# To start from, by whether rays bend and by the number of axes.
_CELLS = {False: {2: 2000, 3: 6000}, True: {2: 750, 3: 2500}}
_LAYERS = 100  # the most that a downhole survey starts from
_MOST_CELLS = 20_000
_MOST_CELL_PICKS = 50_000_000  # cells × picks: a Jacobian of this size keeps a run within 4 GB
_ROUND_SIZES = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_THINNEST = 10  # in sizing cells, no side counts as less than one part in so many of the longest
_LEVEL = 0.1  # relief, as a share of a cell, up to which the ground counts as level
_SLACK = 1e-3  # by which a size may miss a round one


def choose_grid(
    survey: Survey, ground: Ground, noise: float, cell: float | None, *, bent: bool
) -> tuple[Grid, float | None]:
    """The grid, and its error in the times if rays bend. `cell` is the user's size, if any."""
    size = cell or _first_size(survey, ground, bent=bent)
    while True:
        grid = _grid(survey, ground, size)
        if not bent:  # straight rays have their exact length in each cell
            return grid, None
        error = grid_error(grid, survey.sources, survey.receivers, trend_on(grid, survey, ground))
        if cell or error is None or error <= HARMLESS * noise:
            return grid, error
        wanted = _round_up(size * (HARMLESS * noise / error) ** (1 / ORDER))
        finer = _affordable(survey, ground, min(wanted, _round_down(size * (1 - 2 * _SLACK))))
        if finer >= size:
            warn(
                f"cells of {size:g} give the times an error of about {error:.2g} RMS, beside a "
                f"noise of {noise:.2g}. Smaller ones make a long run: ask for them with --cell."
            )
            return grid, error
        size = finer


def trend_on(grid: Grid, survey: Survey, ground: Ground) -> Trend:
    """The trend, with depth as this grid measures it."""
    trend = ground.trend
    if grid.z is None or (grid.surface is not None and survey.kind in ("surface", "vsp")):
        return trend
    margin = grid.depth_of(survey.sensors).min()
    return trend._replace(top=max(trend.top - trend.gradient * margin, trend.top / 2))


def _first_size(survey: Survey, ground: Ground, *, bent: bool) -> float:
    low, high = _bounds(survey, ground)
    sides = np.maximum(high - low, (high - low).max() / _THINNEST)
    size = _round_up((sides.prod() / _CELLS[bent][len(sides)]) ** (1 / len(sides)))
    if survey.kind == "downhole":
        size = _round_up(max(_spacing(survey), sides[-1] / _LAYERS))
    elif survey.kind == "surface" and len(sides) == 2:  # each geophone has its own overburden
        size = min(size, _round_up(_spacing(survey)))
    return _affordable(survey, ground, size)


def _spacing(survey: Survey) -> float:
    """The usual distance between neighbours, in plan on a surface, at the end with more sensors."""
    from scipy.spatial import KDTree

    along = slice(-1) if survey.kind == "surface" else slice(None)
    sensors = max((sensors_of(at[:, along]) for at in (survey.sources, survey.receivers)), key=len)
    if len(sensors) < 2:
        return float(survey.distance.min()) / _THINNEST
    return float(np.median(KDTree(sensors).query(sensors, k=2)[0][:, 1]))


def _affordable(survey: Survey, ground: Ground, size: float) -> float:
    """The least round size from `size` up that does not give too many cells."""
    most = np.clip(_MOST_CELL_PICKS / len(survey.times), _CELLS[False][2], _MOST_CELLS)
    while math.prod(axis.count for axis in _axes(survey, ground, size).values()) > most:
        size = _round_up(size * (1 + 2 * _SLACK))
    return size


def _is_draped(survey: Survey) -> bool:
    """On a line with relief, level cells would be air, or far too deep, or a flight of stairs."""
    is_line = survey.kind == "surface" and len(survey.axes) == 2
    return is_line and bool(np.ptp(_surface(survey)[:, -1]) > _LEVEL * _spacing(survey))


def _surface(survey: Survey) -> np.ndarray:
    return highest(survey.sensors) if survey.surface is None else survey.surface


def _bounds(survey: Survey, ground: Ground) -> tuple[np.ndarray, np.ndarray]:
    low, high = survey.sensors.min(axis=0), survey.sensors.max(axis=0)
    if _is_draped(survey):
        buried = survey.sensors[:, 1] - np.interp(
            survey.sensors[:, 0], *highest(_surface(survey)).T
        )
        return np.array([low[0], 0]), np.array([high[0], buried.max() + ground.depth])
    if survey.kind == "surface":
        high[-1] += ground.depth
    elif survey.kind != "plan":
        high[-1] = max(high[-1], low[-1] + ground.depth)
    if survey.surface is not None and survey.kind in ("surface", "vsp"):
        plan = survey.surface[:, :-1]
        is_over = ((low[:-1] <= plan) & (plan <= high[:-1])).all(axis=1)
        low[-1] = survey.surface[is_over, -1].min(initial=low[-1])
    return low, high


def _axes(survey: Survey, ground: Ground, cell: float) -> dict[str, Any]:
    low, high = _bounds(survey, ground)
    has_top = survey.kind in ("surface", "vsp", "downhole")
    made = {}
    for name, first, last in zip(survey.axes, low, high, strict=True):
        if name == "z" and survey.kind in ("vsp", "downhole"):
            edge, last = first, last + cell
        else:
            margin = cell if not has_top else 0 if name == "z" else cell / 2
            edge = math.floor(2 * (first - margin) / cell + 1e-9) * cell / 2  # a round number
            last += margin
        count = max(2, math.ceil((last - edge) / cell - 1e-9))
        made[name] = Axis(float(f"{edge + cell / 2:.13g}"), cell, count)
    return made


def _grid(survey: Survey, ground: Ground, cell: float) -> Grid:
    grid = Grid(**_axes(survey, ground, cell))
    if survey.surface is not None or survey.kind == "surface":
        return replace(grid, surface=_surface(survey), draped=_is_draped(survey))
    if survey.kind == "vsp" and np.ptp(survey.shallow_end[:, -1]) > _LEVEL * cell:
        return replace(grid, surface=survey.shallow_end)
    return grid


def _round_sizes(size: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10(size))
    return [float(f"{each * power:.3g}") for each in _ROUND_SIZES]


def _round_up(size: float) -> float:
    return min(each for each in _round_sizes(size) if each >= size * (1 - _SLACK))


def _round_down(size: float) -> float:
    return max(each for each in _round_sizes(size) if each <= size * (1 + _SLACK))
