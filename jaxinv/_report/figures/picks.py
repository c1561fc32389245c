"""Data that have a source and a receiver: each shot's curve, and where the residuals lie."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._checks.survey_kinds import distances, lies_on_a_surface
from jaxinv._core.errors import InputError, array
from jaxinv._core.grid import Grid
from jaxinv._core.labels import Labels
from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, BOTTOM, GREY, LEFT, ORANGE, RIGHT, TOP, WIDTH
from jaxinv._results.misfit import in_use, mean_residual
from jaxinv._results.sensors import SensorPoints, ends_of
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEIGHT = 3.6  # inches, of the shots' curves
_MOST_SHOTS = {"x": 40, "z": 12, "offset": 12}  # more curves than these cannot be told apart
_MOST_DOTS, _CLASSES = 5000, 24


class Spread(NamedTuple):
    grid: Grid
    sources: SensorPoints
    receivers: SensorPoints

    @property
    def is_a_line(self) -> bool:
        is_section = self.grid.ndim == 2 and self.grid.z is not None
        return is_section and lies_on_a_surface(self.sources, self.receivers)

    def spread_of(self, points: SensorPoints) -> tuple[str, Float[np.ndarray, " n"]]:
        """The axis on which these sensors differ most often, and their places on it."""
        counts = [len(np.unique(column)) for column in points.T]
        column = 0 if self.is_a_line else int(np.argmax(counts))
        return self.grid.names[::-1][column], points[:, column]


def plot_shots(folder: RunFolder, name: str, at: Sequence[float] | None = None) -> "Figure | None":
    """Observed and predicted values. `at` chooses the one shot that is nearest to it."""
    pairs = _pairs(folder, name)
    if pairs is None:
        return None
    observed = folder.required("observed", name)[in_use(folder, name)]
    residual = mean_residual(folder, name)
    fitted = observed * np.exp(-residual) if folder.manifest.data[name].log else observed - residual
    if at is not None:
        own = _nearest_shot(pairs.sources, at)
        pairs = Spread(pairs.grid, pairs.sources[own], pairs.receivers[own])
        observed, fitted = observed[own], fitted[own]
    width = WIDTH - LEFT - RIGHT if pairs.is_a_line else WIDTH / 2
    figure = layout.new_figure(width + LEFT + RIGHT, _HEIGHT + TOP + BOTTOM)
    axes = layout.add_axes(figure, LEFT, TOP, width, _HEIGHT)
    draw_shots(axes, pairs, observed, fitted, folder.manifest.labels, name)
    return figure


def draw_shots(
    axes: "Axes",
    pairs: Spread,
    observed: Float[np.ndarray, " data"],
    fitted: Float[np.ndarray, " data"],
    labels: Labels,
    name: str,
) -> None:
    """Dots for `observed`, and a curve through `fitted` on each side of each shot."""
    from matplotlib.collections import LineCollection

    shots, shot = np.unique(pairs.sources, axis=0, return_inverse=True)
    axis, along = pairs.spread_of(pairs.receivers)
    kind = "x" if pairs.is_a_line else "z" if axis == "z" else "offset"
    along = distances(pairs.sources, pairs.receivers) if kind == "offset" else along
    # A shot into several boreholes has a curve for each.
    side = np.sign(np.round((pairs.receivers - pairs.sources)[:, :-1] / pairs.grid.steps[-1] / 2))
    side = along >= pairs.sources[:, 0] if kind == "x" else side @ 3 ** np.arange(side.shape[1])
    chosen = np.unique(np.linspace(0, len(shots) - 1, _MOST_SHOTS[kind]).round().astype(int))
    order = slice(None, None, -1 if kind == "z" else 1)
    for turn, index in enumerate(chosen):
        own, colour = np.flatnonzero(shot.ravel() == index), f"C{turn % 10}"
        own = own[np.argsort(along[own])]
        parts = [own] if kind == "offset" else [own[side[own] == s] for s in np.unique(side[own])]
        curves = [np.column_stack([along[part], fitted[part]][order]) for part in parts]
        axes.add_collection(LineCollection(curves, colors=colour, linewidths=0.8))
        axes.plot(*(along[own], observed[own])[order], ".", color=colour, markersize=3.5, mew=0)
        if kind == "x":
            axes.plot(shots[index, 0], 0, "*", color=colour, markersize=6, clip_on=False)
    some = f"{len(chosen)} of {len(shots):,} shots" if len(chosen) < len(shots) else "Each shot"
    across = labels.of_axis(axis if kind == "x" else kind)
    layout.label(axes, some, *(across, labels.of(name, "time"))[order])
    if kind == "z":
        layout.point_down(axes, labels)
    elif kind == "x":
        axes.set_ylim(bottom=min(0, np.nanmin(observed)))


def plot_patterns(folder: RunFolder, name: str) -> "Figure | None":
    """The mean residuals by source, receiver, offset and angle, with their running mean."""
    pairs = _pairs(folder, name)
    if pairs is None:
        return None
    labels, residual = folder.manifest.labels, mean_residual(folder, name)
    step, against = pairs.receivers - pairs.sources, []
    for title, points in (("By source", pairs.sources), ("By receiver", pairs.receivers)):
        axis, along = pairs.spread_of(points)
        upward = axis == "z" and labels.elevation
        against.append((title, labels.of_axis(axis), -along if upward else along))
    offset = np.linalg.norm(step, axis=1)
    if pairs.is_a_line:  # whose rays all leave level, to one side or the other
        against.append(("By offset", labels.of_length("offset"), np.copysign(offset, step[:, 0])))
    else:
        against.append(("By offset", labels.of_length("offset"), offset))
    if pairs.grid.z is not None and not pairs.is_a_line:
        dip = np.arctan2(step[:, -1], np.linalg.norm(step[:, :-1], axis=1))
        against.append(("By angle", "degrees below the horizontal", np.degrees(dip)))
    elif pairs.grid.z is None and pairs.grid.ndim == 2:
        azimuth = np.degrees(np.arctan2(*step.T)) % 180
        against.append(("By angle", "degrees clockwise from y", azimuth))
    figure, charts = layout.charts(len(against), columns=len(against), height=1.9)
    few = slice(None, None, -(-len(residual) // _MOST_DOTS))
    difference = "ln ratio" if folder.manifest.data[name].log else labels.of(name, "residual")
    for axes, (title, text, along) in zip(charts, against, strict=True):
        axes.plot(along[few], residual[few], ".", color=BLUE, markersize=3, mew=0, alpha=0.5)
        axes.plot(*_class_means(along, residual), ".-", color=ORANGE, markersize=3, linewidth=1)
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=0)
        axes.locator_params(axis="x", nbins=3)
        layout.label(axes, title, text, difference * (axes is charts[0]))
    return figure


def _pairs(folder: RunFolder, name: str) -> Spread | None:
    ends, used = ends_of(folder, name), in_use(folder, name)
    if ends is None or folder.grid is None or not folder.progress.draws:
        return None
    if {*map(len, ends)} != {folder.manifest.data[name].size}:  # they are not those of each datum
        return None
    return Spread(folder.grid, ends[0][used], ends[1][used])


def _nearest_shot(sources: SensorPoints, at: Sequence[float]) -> np.ndarray:
    point = array("at", at).ravel()
    if not 0 < len(point) <= sources.shape[1]:
        raise InputError(f"at must be a point of at most {sources.shape[1]} coordinates.")
    nearest = np.linalg.norm(sources[:, : len(point)] - point, axis=1).argmin()
    return (sources == sources[nearest]).all(axis=1)


def _class_means(along: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over classes that hold about equally many, and that never part equal places."""
    count = int(np.clip(len(along) // 5, 1, _CLASSES))
    edges = np.quantile(along, np.linspace(0, 1, count + 1)[1:-1])
    which = np.unique(np.searchsorted(edges, along), return_inverse=True)[1]
    members = np.bincount(which)
    return np.bincount(which, along) / members, np.bincount(which, values) / members
