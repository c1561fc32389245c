"""Fields on a grid, as panels: a curve in 1-D, a map to scale in 2-D, slices in 3-D."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.grid import Grid
from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, BOTTOM, INK, LEFT, ORANGE, RIGHT, TOP, WIDTH
from jaxinv._report.figures.views import MOST_ELONGATED, View
from jaxinv._results.statistics import facies_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAR = 0.62  # inches, for a colour bar and its ticks
_TALLEST = 4.2
_MOST_PIXELS = 1200  # along a side; more could not be seen

_FEW_SENSORS = 50  # which have room for larger marks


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
    log: bool = False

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
    opacity: Float[np.ndarray, "*shape"] | None = None
    contours: bool = False


def plot_panels(
    views: Sequence[View], panels: Sequence[Panel], columns: int | None = None, named: bool = False
) -> "Figure":
    """Each panel in each view, in rows. Neighbours that share a scale share a colour bar.

    The bars are `named` where the panels' titles do not say what the colours stand for.
    """
    most = max(view.columns for view in views)
    columns = min(len(panels), columns or _even_columns(len(panels), most))
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    is_map = len(views[0].shown) == 2
    barred = [is_map and _ends_a_scale(rows, column) for column in range(columns)]
    digits = [max(_digits(view, side) for view in views) for side in (0, -1)]
    gap = max(0.12, 0.08 * digits[1])  # ticks at the ends of neighbours must not collide
    # Only the first map of a row names the vertical axis, which the others repeat.
    lefts = [LEFT if column == 0 or not is_map else gap for column in range(columns)]
    lefts[0] += 0.08 * max(0, digits[0] - 4)
    margins = np.add(
        lefts, np.where(barred, _BAR + 0.1 + 0.15 * named, RIGHT if not is_map else 0.06)
    )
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
                    draw_map(axes, view, panel, first=column == 0)
                else:
                    draw_curve(axes, view, panel)
                if is_map and (barred[column] or column == len(row) - 1):
                    bar = layout.add_axes(figure, across + size[0] + 0.08, down, 0.09, size[1])
                    draw_bar(bar, _cells_in(axes), panel.scale)
                    layout.label(bar, y=panel.scale.label * named)
            down += size[1] + TOP + BOTTOM
    return figure


def show(axes: "Axes", view: View, values: Float[np.ndarray, "*shape"], scale: Scale) -> None:
    """Put other values in a panel that `plot_panels` made."""
    if len(view.shown) == 2:
        _cells_in(axes).set_array(_pixels(view, values, scale))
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


def _digits(view: View, side: int) -> int:
    """About how many a tick of this axis has: seven or more in map coordinates."""
    return len(f"{np.abs(view.bounds[side]).max():.0f}")


def _sizes(views: Sequence[View], room: float) -> list[tuple[float, float]]:
    """Width and height in inches. Slices of one grid share their scale."""
    spans = np.array([np.ptp(view.axes[-1].extent) for view in views])
    widths = room * np.maximum(spans / spans.max(), 1 / MOST_ELONGATED)
    heights = widths * [view.aspect for view in views]
    shrink = min(1, (_TALLEST if len(views) == 1 else 4.0) / heights.max())
    return list(zip(shrink * widths, shrink * heights, strict=True))


def _pixels(view: View, values: np.ndarray, scale: Scale) -> Float[np.ndarray, "down across"]:
    plane = view.cut(values)
    down, across = (1 if view.grid.draped else -(-count // _MOST_PIXELS) for count in plane.shape)
    plane = plane[::down, ::across]
    if scale.categories:
        return np.where(np.isnan(plane), np.nan, facies_index(plane, scale.categories))
    return np.nan_to_num(plane, nan=np.nan, posinf=scale.high, neginf=scale.low)


def _steps(view: View, values: np.ndarray) -> Float[np.ndarray, " corners"]:
    """A cell has one value from edge to edge."""
    return np.repeat(view.cut(values), 2)


def draw_cells(axes: "Axes", grid: Grid, plane: np.ndarray, extent: Any, **look: Any) -> Any:
    """A plane of the grid, which fills `extent` unless it is draped."""
    if grid.draped:
        return axes.pcolormesh(*np.moveaxis(grid.corners, -1, 0), plane, rasterized=True, **look)
    look |= {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    return axes.imshow(plane, extent=extent, **look)


def _cells_in(axes: "Axes") -> Any:
    """What `draw_cells` has drawn there."""
    return (axes.images or axes.collections)[0]


def draw_map(axes: "Axes", view: View, panel: Panel, first: bool) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm, Normalize

    scale, (down, across) = panel.scale, view.shown
    colours, low, high = colormaps[scale.colours], scale.low, scale.high
    if count := len(scale.categories):
        colours, low, high = colours.resampled(max(count, 2)), -0.5, count - 0.5
    extent = (*view.bounds[1], *view.bounds[0])
    stretch = view.aspect / view.true_aspect
    pixels, opacity = _pixels(view, panel.values, scale), None
    if panel.opacity is not None:
        opacity = np.nan_to_num(_pixels(view, panel.opacity, Scale(0, 1)))
    norm = (LogNorm if scale.log else Normalize)(low, high)
    look = {"cmap": colours.with_extremes(bad=(0, 0, 0, 0)), "norm": norm, "alpha": opacity}
    draw_cells(axes, view.grid, pixels, extent, **look)
    axes.set_aspect(stretch)
    if panel.contours and min(pixels.shape) > 2:
        _draw_contours(axes, view.grid, pixels, opacity, extent, scale)
    if (surface := view.surface) is not None:
        axes.fill_between(surface[0], surface[1], extent[2], color="white", linewidth=0, zorder=2)
        axes.plot(*surface, color=INK, linewidth=0.8, zorder=2.1)
    for points, marker, colour in zip(panel.sensors, "ov", (ORANGE, "white"), strict=False):
        (dots,) = axes.plot(*view.project(points).T, marker, zorder=3)
        dots.set(
            markersize=3 if len(points) > _FEW_SENSORS else 4.5,
            color=colour,
            mec=INK,
            mew=0.4,
            clip_on=False,
        )
    axes.set(xlim=extent[:2], ylim=extent[2:])
    if down == "z":
        layout.point_down(axes, view.labels)
    width, height = layout.inches(axes)
    digits = _digits(view, -1)
    axes.locator_params(axis="x", nbins=max(1, min(10, int(width / (0.2 + 0.1 * digits)))))
    axes.locator_params(axis="y", nbins=max(2, min(7, int(3 * height))))
    note = "" if stretch == 1 else f", vertical exaggeration {stretch:.3g}"
    place, named = f", {view.place}" if view.place else "", view.labels.of_axis
    layout.label(axes, panel.title, named(across) + (place + note) * first, named(down) * first)
    axes.tick_params(labelleft=first)


def _round_values(scale: Scale, most: int) -> Float[np.ndarray, " value"]:
    """About `most` of them, evenly spread over the scale's colours."""
    from matplotlib.ticker import MaxNLocator

    values = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(scale.low, scale.high))
    if scale.log:
        decades = 10.0 ** np.arange(math.floor(math.log10(scale.low)), math.log10(scale.high) + 1)
        for digits in ([1, 1.5, 2, 3, 4, 5, 7], [1, 2, 3, 5], [1, 2, 5], [1, 3], [1]):
            values = np.outer(decades, digits).ravel()
            if ((values >= scale.low) & (values <= scale.high)).sum() <= most + 1:
                break
    return values[(values >= scale.low) & (values <= scale.high)]


def _draw_contours(
    axes: "Axes",
    grid: Grid,
    pixels: np.ndarray,
    opacity: np.ndarray | None,
    extent: Any,
    scale: Scale,
) -> None:
    """At the colour bar's ticks, and only where the map is not faded."""
    shown = np.ma.masked_invalid(
        pixels if opacity is None else np.where(opacity > 0.5, pixels, np.nan)
    )
    width, height = layout.inches(axes)
    levels = _round_values(scale, _tick_count(height))
    if shown.count() and len(levels := levels[(levels > shown.min()) & (levels < shown.max())]):
        look: dict[str, Any] = {"colors": INK, "linewidths": 0.45, "alpha": 0.7, "zorder": 1.5}
        places = np.moveaxis(grid.centres, -1, 0) if grid.draped else ()
        lines = axes.contour(*places, shown, levels, origin="lower", extent=extent, **look)
        if width > WIDTH / 2:
            axes.clabel(lines, fmt="%g", fontsize=6.5, zorder=1.6)


def _tick_count(height: float) -> int:
    return max(2, min(7, int(3.5 * height)))


def draw_bar(axes: "Axes", image: Any, scale: Scale) -> None:
    from matplotlib.cm import ScalarMappable

    ticks = _round_values(scale, _tick_count(layout.inches(axes)[1])).tolist()
    colours = ScalarMappable(image.norm, image.cmap)  # without the map's fading
    extend: Any = "neither" if scale.categories else scale.extend
    bar = axes.figure.colorbar(colours, cax=axes, ticks=ticks, format="%.5g", extend=extend)
    bar.minorticks_off()
    bar.ax.spines["outline"].set_visible(False)
    if scale.categories:
        named = range(0, len(scale.categories), -(-len(scale.categories) // 10))
        bar.set_ticks(named, labels=[f"{scale.categories[index]:.5g}" for index in named])


def draw_curve(axes: "Axes", view: View, panel: Panel) -> None:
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
        axes.set(xlim=limits, ylim=extent)
        layout.point_down(axes, view.labels)
        axes.locator_params(axis="x", nbins=3)
        layout.label(axes, panel.title, scale.label, view.labels.of_axis(name))
    else:
        axes.set(xlim=extent, ylim=limits)
        layout.label(axes, panel.title, view.labels.of_axis(name), scale.label)
