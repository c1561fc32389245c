"""Fields on a grid, as panels: a curve in 1-D, a map to scale in 2-D, slices in 3-D."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxinv._grid import Grid
from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, BOTTOM, INK, LEFT, ORANGE, RIGHT, TOP, WIDTH
from jaxinv._results.statistics import facies_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAR = 0.62  # inches, for a colour bar and its ticks
_TALLEST = 3.7
_MOST_ELONGATED = 10  # beyond this a map to scale is a line, so it is stretched and says so
_MOST_PIXELS = 1200  # along a side; more could not be seen


@dataclass(frozen=True)
class Scale:
    """How values become colours. With `categories`, each has a colour of its own."""

    low: float
    high: float
    colours: str = "viridis"
    label: str = ""
    categories: tuple[float, ...] = ()
    extend: str = "neither"
    """The ends at which values go beyond the scale."""

    @classmethod
    def spanning(cls, *fields: np.ndarray, trim: float = 0.0, **options: Any) -> "Scale":
        """One scale for all `fields`, less the share `trim` of outliers at each end."""
        values = np.concatenate([field[np.isfinite(field)] for field in fields])
        low, high = np.quantile(values, [trim, 1 - trim]) if len(values) else (0.0, 1.0)
        if low == high:
            low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
        beyond = len(values) and (values.min() < low or values.max() > high)
        return cls(float(low), float(high), extend="both" if beyond else "neither", **options)


@dataclass(frozen=True)
class Panel:
    title: str
    values: Float[np.ndarray, "*shape"]
    scale: Scale
    sensors: Sequence[Float[np.ndarray, "n ndim"]] = ()
    """Sources and receivers, as points."""
    band: Float[np.ndarray, "2 *shape"] | None = None
    """Drawn around a curve, as is `truth` over it; a map has room for neither."""
    truth: Float[np.ndarray, "*shape"] | None = None


@dataclass(frozen=True)
class View:
    """A line or plane of the grid."""

    grid: Grid
    shown: tuple[str, ...]
    """Its axes, in array order."""
    cell: tuple[int, ...]
    """One through which it passes."""

    def cut(self, values: Float[np.ndarray, "*shape"]) -> np.ndarray:
        pairs = zip(self.grid.names, self.cell, strict=True)
        index = tuple(slice(None) if name in self.shown else at for name, at in pairs)
        return np.where(self._air[index], np.nan, values[index])

    @functools.cached_property
    def _air(self) -> np.ndarray:
        return self.grid.air

    @property
    def place(self) -> str:
        """Where a slice lies; empty for what is not one."""
        for (name, axis), at in zip(self.grid.axes.items(), self.cell, strict=True):
            if name not in self.shown and axis.count > 1:
                return f"{name} = {axis.centres[at]:.10g}"
        return ""

    @property
    def true_aspect(self) -> float:
        """Height over width."""
        if len(self.shown) == 1:
            return 1.5 if self.shown == ("z",) else 0.5
        down, across = (np.ptp(self.grid.axes[name].extent) for name in self.shown)
        return float(down / across)

    @property
    def aspect(self) -> float:
        return min(max(self.true_aspect, 1 / _MOST_ELONGATED), _MOST_ELONGATED)

    @property
    def columns(self) -> int:
        """How many such panels suit the width of a page."""
        return 1 + int(np.searchsorted([0.2, 0.62, 1.3], self.aspect))


def views_of(grid: Grid, at: Sequence[float] | None = None) -> list[View]:
    """The grid itself; or in 3-D the three slices through `at`, by default through its middle."""
    cell = tuple(count // 2 for count in grid.shape)
    if at is not None:
        cell = tuple(map(int, np.unravel_index(grid.cell_of([np.ravel(at)])[0], grid.shape)))
    long = tuple(name for name, axis in grid.axes.items() if axis.count > 1) or grid.names[-1:]
    planes = [("z", "x"), ("z", "y"), ("y", "x")] if len(long) == 3 else [long]
    return [View(grid, shown, cell) for shown in planes]


def plot_panels(
    views: Sequence[View], panels: Sequence[Panel], columns: int | None = None
) -> "Figure":
    """Each panel in each view, in rows. Neighbours that share a scale share a colour bar."""
    most = max(view.columns for view in views)
    columns = min(len(panels), columns or _even_columns(len(panels), most))
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    is_map = len(views[0].shown) == 2
    barred = [is_map and _ends_a_scale(rows, column) for column in range(columns)]
    digits = [max(_digits(view, view.shown[side]) for view in views) for side in (0, -1)]
    gap = max(0.12, 0.08 * digits[1])  # ticks at the ends of neighbours must not collide
    # Only the first map of a row names the vertical axis, which the others repeat.
    lefts = [LEFT if column == 0 or not is_map else gap for column in range(columns)]
    lefts[0] += 0.08 * max(0, digits[0] - 4)
    margins = np.add(lefts, np.where(barred, _BAR + 0.1, RIGHT if not is_map else 0.06))
    sizes = _sizes(views, (WIDTH - margins.sum()) / columns)
    width = max(1.25, *(size[0] for size in sizes))  # a title needs room, however narrow its map
    height = len(rows) * sum(size[1] + TOP + BOTTOM for size in sizes)
    figure, down = layout.new_figure(columns * width + margins.sum(), height), TOP
    for row in rows:
        for view, size in zip(views, sizes, strict=True):
            for column, panel in enumerate(row):
                across = column * width + margins[:column].sum() + lefts[column]
                axes = layout.add_axes(figure, across, down, *size)
                if is_map:
                    _draw_map(axes, view, panel, first=column == 0)
                else:
                    _draw_curve(axes, view, panel)
                if is_map and (barred[column] or column == len(row) - 1):
                    bar = layout.add_axes(figure, across + size[0] + 0.08, down, 0.09, size[1])
                    _draw_bar(bar, axes.images[0], panel.scale)
            down += size[1] + TOP + BOTTOM
    return figure


def show(axes: "Axes", view: View, values: Float[np.ndarray, "*shape"], scale: Scale) -> None:
    """Put other values in a panel that `plot_panels` made."""
    if axes.images:
        axes.images[0].set_data(_pixels(view, values, scale))
    elif view.shown == ("z",):
        axes.lines[0].set_xdata(_steps(view, values))
    else:
        axes.lines[0].set_ydata(_steps(view, values))


def _even_columns(count: int, most: int) -> int:
    """Four panels go two and two, not three and one."""
    return math.ceil(count / math.ceil(count / most))


def _ends_a_scale(rows: Sequence[Sequence[Panel]], column: int) -> bool:
    whole = [row for row in rows if column + 1 < len(row)]
    return not whole or any(row[column].scale != row[column + 1].scale for row in whole)


def _digits(view: View, name: str) -> int:
    """About how many a tick of this axis has: seven or more in map coordinates."""
    return len(f"{np.abs(view.grid.axes[name].extent).max():.0f}")


def _sizes(views: Sequence[View], room: float) -> list[tuple[float, float]]:
    """Width and height in inches. Slices of one grid share their scale."""
    spans = np.array([np.ptp(view.grid.axes[view.shown[-1]].extent) for view in views])
    widths = room * np.maximum(spans / spans.max(), 1 / _MOST_ELONGATED)
    heights = widths * [view.aspect for view in views]
    shrink = min(1, (_TALLEST if len(views) == 1 else 2.8) / heights.max())
    return list(zip(shrink * widths, shrink * heights, strict=True))


def _axis_label(name: str) -> str:
    return "depth z" if name == "z" else name


def _pixels(view: View, values: np.ndarray, scale: Scale) -> Float[np.ndarray, "down across"]:
    plane = view.cut(values)
    down, across = (-(-count // _MOST_PIXELS) for count in plane.shape)
    plane = plane[::down, ::across]
    if scale.categories:
        return np.where(np.isnan(plane), np.nan, facies_index(plane, scale.categories))
    return np.nan_to_num(plane, nan=np.nan, posinf=scale.high, neginf=scale.low)


def _steps(view: View, values: np.ndarray) -> Float[np.ndarray, " corners"]:
    """A cell has one value from edge to edge."""
    return np.repeat(view.cut(values), 2)


def _draw_map(axes: "Axes", view: View, panel: Panel, first: bool) -> None:
    from matplotlib import colormaps

    scale, (down, across) = panel.scale, view.shown
    colours, low, high = colormaps[scale.colours], scale.low, scale.high
    if count := len(scale.categories):
        colours, low, high = colours.resampled(max(count, 2)), -0.5, count - 0.5
    extent = (*view.grid.axes[across].extent, *view.grid.axes[down].extent)
    stretch = view.aspect / view.true_aspect
    axes.imshow(
        _pixels(view, panel.values, scale),
        colours.with_extremes(bad=(0, 0, 0, 0)),
        vmin=low,
        vmax=high,
        origin="lower",
        extent=extent,
        aspect=stretch,
        interpolation="nearest",
    )
    columns = [view.grid.names[::-1].index(name) for name in (across, down)]
    for points, marker, colour in zip(panel.sensors, "ov", (ORANGE, "white"), strict=False):
        (dots,) = axes.plot(*points[:, columns].T, marker, scalex=False, scaley=False)
        dots.set(markersize=3, color=colour, mec=INK, mew=0.4, clip_on=False)
    if down == "z":
        axes.invert_yaxis()
    width, height = layout.inches(axes)
    digits = _digits(view, across)
    axes.locator_params(axis="x", nbins=max(1, min(6, int(width / (0.2 + 0.1 * digits)))))
    axes.locator_params(axis="y", nbins=max(2, min(7, int(3 * height))))
    note = "" if stretch == 1 else f" (vertical exaggeration {stretch:.2g})"
    place = f", at {view.place}" if view.place else ""
    layout.label(axes, panel.title, across + (place + note) * first, _axis_label(down) * first)
    axes.tick_params(labelleft=first)


def _draw_bar(axes: "Axes", image: Any, scale: Scale) -> None:
    from matplotlib.ticker import MaxNLocator

    height = layout.inches(axes)[1]
    ticks = MaxNLocator(max(2, min(6, int(3 * height))), steps=[1, 2, 5, 10])
    extend: Any = "neither" if scale.categories else scale.extend
    bar = axes.figure.colorbar(image, cax=axes, ticks=ticks, format="%.5g", extend=extend)
    bar.ax.spines["outline"].set_visible(False)
    if scale.categories:
        named = range(0, len(scale.categories), -(-len(scale.categories) // 10))
        bar.set_ticks(named, labels=[f"{scale.categories[index]:.5g}" for index in named])


def _draw_curve(axes: "Axes", view: View, panel: Panel) -> None:
    (name,), scale = view.shown, panel.scale
    axis, upright = view.grid.axes[name], name == "z"
    along = np.repeat(np.linspace(*axis.extent, axis.count + 1), 2)[1:-1]
    curves = [(panel.values, BLUE, "mean"), (panel.truth, ORANGE, "truth")]
    for values, colour, text in curves[: 1 + (panel.truth is not None)]:
        pair = along, _steps(view, np.asarray(values))
        axes.plot(*pair[:: -1 if upright else 1], color=colour, label=text, linewidth=1.2)
    if panel.band is not None:
        fill = axes.fill_betweenx if upright else axes.fill_between
        low, high = (_steps(view, values) for values in panel.band)
        fill(along, low, high, color=BLUE, alpha=0.2, linewidth=0, label="5–95%")
        layout.legend(axes, "best")
    margin = (scale.high - scale.low) / 20
    limits, extent = (scale.low - margin, scale.high + margin), axis.extent
    axes.spines[["top", "right"]].set_visible(False)
    if upright:
        axes.set(xlim=limits, ylim=extent[::-1])
        axes.locator_params(axis="x", nbins=3)
        layout.label(axes, panel.title, scale.label, _axis_label(name))
    else:
        axes.set(xlim=extent, ylim=limits)
        layout.label(axes, panel.title, name, scale.label)
