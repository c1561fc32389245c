"""A survey before any sampling: where it looks, and what its times say on their own."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxinv._checks.prior_draws import typical_draws
from jaxinv._checks.sanity import prior_samples, velocity_range
from jaxinv._checks.survey_kinds import apparent_velocity, distances
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError
from jaxinv._core.grid import Grid
from jaxinv._core.labels import Labels
from jaxinv._forward.traveltime import Traveltime
from jaxinv._problem import Data, Problem
from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, BOTTOM, INK, LEFT, ORANGE, PALE, TOP, WIDTH
from jaxinv._report.figures.maps import draw_cells
from jaxinv._report.figures.picks import Spread, draw_shots
from jaxinv._report.figures.training_images import image_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_HEIGHT = 3.0  # inches, of the tallest map
_CHART = 2.0
_BAR = 0.75
_MOST_RAYS = 5000


def plot_geometry(problem: Problem) -> "Figure":
    """Draw each traveltime data set, and under them each training image."""
    surveys = {n: d for n, d in problem.data.items() if isinstance(d.forward, Traveltime)}
    images = image_rows(problem)
    if not surveys and not images:
        raise InputError("--plot draws traveltime surveys and training images, and there are none.")
    below = sum(row.height for row in images)
    figure = _plot_surveys(problem, surveys, below) if surveys else layout.new_figure(WIDTH, below)
    top = figure.get_figheight() - below + TOP
    for row in images:
        row.draw(figure, top)
        top += row.height
    return figure


def _plot_surveys(problem: Problem, surveys: Mapping[str, Data], below: float) -> "Figure":
    """Their rays, coverage and apparent velocity by pick, with `below` inches left free."""
    grid, draws = problem.grid, typical_draws(problem)
    assert grid is not None
    samples = prior_samples(problem, draws)
    planes = [grid.names[::-1]] if grid.ndim == 2 else [("x", "z"), ("y", "z"), ("x", "y")]
    room = WIDTH / 2 - LEFT - _BAR
    spans = {name: np.ptp(bounds) for name, bounds in grid.bounds.items()}
    scale = min(min(room / spans[across], _HEIGHT / spans[down]) for across, down in planes)
    sizes = [[max(0.5, scale * spans[name]) for name in plane] for plane in planes]
    pairs = {
        name: Spread(grid, np.asarray(each.forward.sources), np.asarray(each.forward.receivers))
        for name, each in surveys.items()
    }
    lines, labels = [name for name in pairs if pairs[name].is_a_line], problem.labels
    if lines:  # whose pairs lie along the surface, and give way to curves of time
        sizes = [[room, max(sizes[0][1], _CHART)]]
    each = sum(height + TOP + BOTTOM for _, height in sizes) + _CHART + TOP + BOTTOM
    figure, top = layout.new_figure(WIDTH, each * len(surveys) + below), TOP
    for name, dataset in surveys.items():
        forward = dataset.forward
        assert isinstance(forward, Traveltime)
        distance = distances(forward.sources, forward.receivers)
        times = dataset.value
        velocity = None if times is None else apparent_velocity(distance, times)
        medians = {key: jax.numpy.asarray(np.nanmedian(each, 0)) for key, each in draws.items()}
        coverage = _coverage(forward, problem.inputs(name, medians))
        for plane, size in zip(planes, sizes, strict=True):
            rays, cells = (layout.add_axes(figure, LEFT + x, top, *size) for x in (0, WIDTH / 2))
            if times is not None and name in lines:
                draw_shots(rays, pairs[name], times, times, labels, name)
            else:
                _draw_rays(rays, forward, plane, velocity)
                colour = "" if velocity is None else ", by apparent velocity"
                _frame(rays, forward, plane, f"{name}: pairs{colour}", labels)
            _draw_coverage(cells, grid, plane, coverage)
            _frame(cells, forward, plane, "Length of ray per cell, in the prior's mean", labels)
            top += size[1] + TOP + BOTTOM
        left, right = (layout.add_axes(figure, LEFT + x, top, room, _CHART) for x in (0, WIDTH / 2))
        if times is None or velocity is None:
            left.hist(distance, 30, color=BLUE)
            layout.label(left, "Distances", labels.of_length("source to receiver"), "pairs")
            right.remove()
        else:
            speed = labels.of(forward.field if forward.is_velocity else "", "distance / time")
            for axes, values, title, text in (
                (left, times, "Picks", labels.of(name, "time")),
                (right, velocity, "Apparent velocity", speed),
            ):
                axes.plot(distance, values, ".", markersize=2.5, color=BLUE, rasterized=True)
                layout.label(axes, title, labels.of_length("distance"), text)
            if limits := velocity_range(forward, samples[forward.field]):
                right.axhspan(*limits, color=PALE, zorder=0, label="the prior's range")
                layout.legend(right, "best")
        top += _CHART + TOP + BOTTOM
    return figure


def _coverage(forward: Traveltime, inputs: Values) -> Float[np.ndarray, "*shape"]:
    """Ray coverage through a typical model's mean at each depth, which keeps only their trend."""
    grid = forward.grid
    model = np.broadcast_to(inputs[forward.field], grid.shape)
    if grid.z is not None:
        layer = np.maximum(grid.depth / grid.z.step, 0).astype(int).ravel()
        model = (np.bincount(layer, model.ravel()) / np.maximum(np.bincount(layer), 1))[layer]
    values = {**inputs, forward.field: jax.numpy.reshape(model, grid.shape)}
    return np.asarray(eqx.filter_jit(type(forward).coverage)(forward, values))


def _on_plane(grid: Grid, points: np.ndarray, plane: tuple[str, ...]) -> Float[np.ndarray, "n 2"]:
    return points[:, [grid.names[::-1].index(name) for name in plane]]


def _draw_rays(
    axes: "Axes", forward: Traveltime, plane: tuple[str, ...], velocity: np.ndarray | None
) -> None:
    from matplotlib.collections import LineCollection

    shown = slice(None, None, -(-forward.size // _MOST_RAYS))
    ends = [
        _on_plane(forward.grid, at[shown], plane) for at in (forward.sources, forward.receivers)
    ]
    lines = LineCollection(list(np.stack(ends, axis=1)), linewidths=0.4)
    axes.add_collection(lines, autolim=False)
    if velocity is not None and np.isfinite(velocity).any():
        lines.set(array=velocity[shown], cmap="viridis")
        _add_bar(axes, lines)


def _draw_coverage(axes: "Axes", grid: Grid, plane: tuple[str, ...], coverage: np.ndarray) -> None:
    from matplotlib.colors import PowerNorm

    hidden = tuple(index for index, name in enumerate(grid.names) if name not in plane)
    total = np.where(grid.air.all(axis=hidden), np.nan, np.maximum(coverage, 0).sum(axis=hidden))
    extent = (*grid.bounds[plane[0]], *grid.bounds[plane[1]])
    # Rays crowd at the sensors; a square root keeps the rest visible.
    _add_bar(axes, draw_cells(axes, grid, total, extent, cmap="Blues", norm=PowerNorm(0.5, vmin=0)))


def _add_bar(axes: "Axes", colours: "ScalarMappable") -> None:
    width = layout.inches(axes)[0]
    bar = axes.inset_axes((1 + 0.1 / width, 0, 0.09 / width, 1))
    axes.figure.colorbar(colours, cax=bar, format="%.4g")
    bar.tick_params(labelsize=8, length=2.5)


def _frame(
    axes: "Axes", forward: Traveltime, plane: tuple[str, ...], title: str, labels: Labels
) -> None:
    grid, (across, down) = forward.grid, plane
    if grid.surface is not None and grid.ndim == 2:
        axes.plot(*np.array(sorted(np.asarray(grid.surface).tolist())).T, color=INK, linewidth=0.7)
    for points, marker, colour in ((forward.receivers, "v", "w"), (forward.sources, "o", ORANGE)):
        at = _on_plane(grid, np.unique(points, axis=0), plane)
        axes.plot(*at.T, marker, markersize=3, color=colour, mec=INK, mew=0.4, clip_on=False)
    axes.set_xlim(*grid.bounds[across])
    axes.set_ylim(*grid.bounds[down])
    if down == "z":
        layout.point_down(axes, labels)
    axes.locator_params(axis="x", nbins=max(1, int(1.3 * layout.inches(axes)[0])))
    layout.label(axes, title, *map(labels.of_axis, plane))
