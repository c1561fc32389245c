"""A field against depth, with its band, at the boreholes or at a chosen place."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jaxinv._core.grid import Grid
from jaxinv._report.figures.maps import Panel, Scale, plot_panels
from jaxinv._report.figures.views import View
from jaxinv._results.kinds import kind_of
from jaxinv._results.pieces import some_cells
from jaxinv._results.sensors import Sensors, Spot
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLACES, _MOST_DRAWS = 4, 2000


def plot_profiles(
    folder: RunFolder, name: str, at: Sequence[float] | None = None
) -> "Figure | None":
    """`at` is a point, whose depth may be left out. None unless the field has depth and width."""
    grid, stream = folder.grid, folder.stream("posterior", name)
    if grid is None or grid.z is None or grid.ndim < 2 or folder.manifest.grid_of(name) != grid:
        return None
    if not stream.draws or not kind_of(folder).is_posterior or grid.z.count < 2:
        return None
    places = _places(folder, grid) if at is None else [tuple(np.ravel(at)[: grid.ndim - 1])]
    tops = replace(grid, draped=False).cell_of([(*place, grid.z.start) for place in places])
    cells = tops[:, None] + np.arange(0, grid.size, grid.size // grid.z.count)
    step = min(stream.draws, -(-stream.chains * stream.draws // _MOST_DRAWS))
    draws = some_cells(stream, cells, step).reshape(-1, *cells.shape)
    draws = np.where(grid.air.ravel()[cells], np.nan, draws)
    means, bands = draws.mean(axis=0), np.quantile(draws, [0.05, 0.95], axis=0)
    truth, labels = folder.fixed("truth", name), folder.manifest.labels
    truths = [] if truth is None else [np.where(np.isnan(means), np.nan, truth.ravel()[cells])]
    scale = Scale.spanning(bands, means, *truths, label=labels.of(name))
    panels = [
        Panel(
            ", ".join(map(labels.position, grid.names[::-1], np.round(place, 2))),
            means[index],
            scale,
            band=bands[:, index],
            truth=truths[0][index] if truths else None,
        )
        for index, place in enumerate(places)
    ]
    return plot_panels([View(Grid(z=grid.z), ("z",), (0,), labels)], panels)


def _places(folder: RunFolder, grid: Grid) -> list[Spot]:
    """The boreholes, and the middle between two; or else three places along the survey."""
    sensors = Sensors(folder)
    if holes := sensors.boreholes:
        middle = [tuple(np.mean(holes, axis=0))] * (len(holes) == 2)
        return sorted(holes[:: -(-len(holes) // _MOST_PLACES)] + middle)
    corners = np.array([axis.extent for axis in grid.axes.values()])[:0:-1].T
    plan = np.concatenate(sensors.distinct)[:, :-1] if sensors.distinct else corners
    cells = np.linspace(plan.min(axis=0), plan.max(axis=0), 5)[1:-1]
    return list(dict.fromkeys(map(tuple, cells)))
