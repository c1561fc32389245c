"""The interfaces between layers, or the depth to a value, each with its credible band."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, BOTTOM, INK, LEFT, ORANGE, RIGHT, TOP, WIDTH
from jaxinv._report.figures.views import View, views_of
from jaxinv._results.depths import Horizon
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (BLUE, "#2f8f5b", "#7b52ab", "#8a6d1f")
_HEIGHT = 2.6  # inches, of a section


def plot_interfaces(
    folder: RunFolder, horizons: Sequence[Horizon], at: Sequence[float] | None = None
) -> "Figure | None":
    """A section; in 3-D, the two through `at`."""
    if not horizons or folder.grid is None:
        return None
    every = views_of(folder.grid, folder.manifest.labels, at)
    views = [view for view in every if view.shown != ("y", "x")]
    if not views:
        return None
    width, down = WIDTH - LEFT - RIGHT, _HEIGHT + TOP + BOTTOM
    width /= 3 if views[0].shown == ("z",) else 1
    figure = layout.new_figure(width + LEFT + RIGHT, len(views) * down)
    for row, view in enumerate(views):
        axes = layout.add_axes(figure, LEFT, TOP + row * down, width, _HEIGHT)
        _draw_section(axes, view, horizons)
        if not row:
            layout.legend(axes, "best")
    return figure


def _draw_section(axes: "Axes", view: View, horizons: Sequence[Horizon]) -> None:
    grid = view.grid
    across = view.shown[-1] if view.shown[-1] != "z" else None
    positions = grid.axes[across].centres if across else np.array([0.0, 1.0])
    top, bottom = grid.bounds["z"]

    def on_line(plan: np.ndarray) -> Float[np.ndarray, " across"]:
        places = zip(grid.names[1:], view.cell[1:], strict=True)
        line = np.asarray(plan)[tuple(slice(None) if n == across else at for n, at in places)]
        return np.broadcast_to(line, len(positions))

    def curve(depth: np.ndarray) -> Float[np.ndarray, " across"]:
        return np.nan_to_num(surface + on_line(depth), posinf=bottom)

    surface = on_line((grid.centres[..., -1] - grid.depth)[0])
    axes.plot(positions, surface, color=INK, linewidth=1)
    for index, (title, band, truth) in enumerate(horizons):
        (low, median, high), colour = map(curve, band), _COLOURS[index % len(_COLOURS)]
        axes.plot(positions, median, color=colour, linewidth=1.2, label=title)
        axes.fill_between(positions, low, high, color=colour, alpha=0.25, linewidth=0)
        if truth is not None:
            text = "" if index else "truth"
            axes.plot(positions, curve(truth), "--", color=ORANGE, linewidth=1.2, label=text)
    deepest = max(curve(horizon.band[-1]).max() for horizon in horizons)
    axes.set_ylim(max(bottom, deepest), min(top, surface.min()))
    axes.margins(x=0)
    if not across:
        axes.set_xticks([])
    layout.point_down(axes, view.labels)
    text = ", ".join(filter(None, [across and view.labels.of_axis(across), view.place]))
    layout.label(axes, "Interfaces", text, view.labels.of_axis("z"))
