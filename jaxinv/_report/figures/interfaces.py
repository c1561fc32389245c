"""The interfaces between layers, each with its credible band."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxinv._derived.layers import depths
from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, BOTTOM, INK, LEFT, ORANGE, RIGHT, TOP, WIDTH
from jaxinv._report.figures.views import View, views_of
from jaxinv._results.kinds import kind_of
from jaxinv._results.pieces import pieces
from jaxinv._results.posterior import Posterior
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (BLUE, "#2f8f5b", "#7b52ab", "#8a6d1f")
_HEIGHT = 2.6  # inches, of a section
_MOST_DRAWS = 20_000


def plot_interfaces(
    folder: RunFolder, name: str, at: Sequence[float] | None = None
) -> "Figure | None":
    """A section; in 3-D, the two through `at`. None unless `name` is in layers, and has draws."""
    table = folder.manifest.priors[name].derived or {}
    if "layers" not in table or folder.grid is None or not folder.progress.draws:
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
        _draw_section(axes, folder, view, table["thicknesses"])
        if not row:
            layout.legend(axes, "best")
    return figure


def _draw_section(
    axes: "Axes", folder: RunFolder, view: View, thicknesses: Sequence[float | str]
) -> None:
    grid, manifest = view.grid, folder.manifest
    assert grid.z is not None
    across = view.shown[-1] if view.shown[-1] != "z" else None
    positions = grid.axes[across].centres if across else np.array([0.0, 1.0])

    def on_line(values: np.ndarray, names: Sequence[str]) -> Float[np.ndarray, "draw across"]:
        """`values` have an axis of draws, and then these."""
        cell = dict(zip(grid.names, view.cell, strict=True))
        line = values[(..., *(slice(None) if name == across else cell[name] for name in names))]
        return np.broadcast_to(line.reshape(len(values), -1), (len(values), len(positions)))

    def sampled(name: str) -> np.ndarray:
        names, stream = manifest.domains[name].axes, folder.stream("posterior", name)
        if not kind_of(folder).is_posterior:
            return on_line(np.asarray(Posterior(folder).best(name))[None], names)
        thin = -(-stream.chains * stream.draws // _MOST_DRAWS)
        flat = (piece.reshape(-1, *stream.shape) for piece in pieces(stream))
        return np.concatenate([on_line(each, names).copy() for each in flat])[::thin]

    def true(name: str) -> np.ndarray:
        return on_line(folder.required("truth", name)[None], manifest.domains[name].axes)

    def curves(read: Callable[[str], np.ndarray]) -> list[np.ndarray]:
        each = [read(entry) if isinstance(entry, str) else entry for entry in thicknesses]
        return [surface + depth for depth in depths(np, each)]

    surface = on_line((grid.centres[..., -1] - grid.depth)[None], grid.names)
    axes.plot(positions, surface[0], color=INK, linewidth=1)
    for index, draws in enumerate(curves(sampled)):
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        colour, text = _COLOURS[index % len(_COLOURS)], f"interface {index + 1}"
        axes.plot(positions, median, color=colour, linewidth=1.2, label=text)
        axes.fill_between(positions, low, high, color=colour, alpha=0.25, linewidth=0)
    if all(folder.fixed("truth", e) is not None for e in thicknesses if isinstance(e, str)):
        for index, (line,) in enumerate(curves(true)):
            text = "" if index else "truth"
            axes.plot(positions, line, "--", color=ORANGE, linewidth=1.2, label=text)
    top, bottom = grid.z.extent
    axes.set_ylim(max(bottom, axes.get_ylim()[1]), min(top, surface.min()))
    axes.margins(x=0)
    if not across:
        axes.set_xticks([])
    layout.point_down(axes, view.labels)
    text = ", ".join(filter(None, [across and view.labels.of_axis(across), view.place]))
    layout.label(axes, "Interfaces", text, view.labels.of_axis("z"))
