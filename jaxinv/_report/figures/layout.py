"""The look that all figures share. Nothing here touches pyplot or matplotlib's settings.

Axes are placed in inches. A layout engine would draw every figure twice, to measure its text.
"""

import math
import re
from typing import TYPE_CHECKING, Any

from jaxinv._core.labels import Labels
from jaxinv._io.write.names import CONTROL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 10.0
"""The width of a figure, in inches."""

INK, GREY, PALE = "#1f2933", "#9aa5b1", "#e4e7eb"
BLUE, ORANGE = "#1f6fb2", "#d9601a"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False, "color": INK}
"""The style of text that may hold a user's name, in which `$` must not start a formula."""

LEFT, RIGHT, BOTTOM, TOP = 0.72, 0.18, 0.52, 0.36
"""The room around each axes, for its ticks and labels."""
FILE_DPI = 150
"""The resolution of a picture that a command saves."""


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from jaxinv._report.figures.shown import ShownFigure

    figure = ShownFigure((width, height), facecolor="white")
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    return figure


def add_axes(figure: "Figure", left: float, top: float, width: float, height: float) -> "Axes":
    """Axes whose corner is `left` and `top` inches from the figure's top left."""
    across, down = figure.get_size_inches()
    axes = figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )
    axes.spines[:].set(color=GREY, linewidth=0.7)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=8, length=2.5, width=0.7, pad=2)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(8)
    # Map coordinates and log-likelihoods are to be read as they are, not as a sum with an offset.
    axes.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    axes.yaxis.set_offset_position("right")  # away from the title
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    return axes


def charts(count: int, columns: int = 3, height: float = 2.3) -> tuple["Figure", list["Axes"]]:
    """`count` empty charts, in rows."""
    columns = min(count, columns)
    across, down = WIDTH / max(columns, 2), height + TOP + BOTTOM
    figure = new_figure(across * columns, down * math.ceil(count / columns))
    made = []
    for index in range(count):
        row, column = divmod(index, columns)
        corner = column * across + LEFT, row * down + TOP
        made.append(add_axes(figure, *corner, across - LEFT - RIGHT, height))
        made[-1].spines[["top", "right"]].set_visible(False)
    return figure, made


def label(axes: "Axes", title: str = "", x: str = "", y: str = "") -> None:
    """With `legend`, the only way to put text in a figure, since any may hold a user's name."""
    # Giving the title's height spares matplotlib a search for what it might overlap.
    axes.set_title(_one_line(title, 48), loc="left", y=1, pad=5, size=9.5, weight="bold", **PLAIN)
    axes.set_xlabel(_one_line(x), size=8.5, labelpad=2, **PLAIN)
    axes.set_ylabel(_one_line(y), size=8.5, labelpad=2, **PLAIN)


def point_down(axes: "Axes", labels: Labels) -> None:
    """Make the y axis one of depth. What is drawn stays in depth, even if it reads as elevation."""
    axes.yaxis.set_inverted(True)
    if labels.elevation:
        axes.yaxis.set_major_formatter(lambda z, _: f"{round(0 - z, 9):.10g}".replace("-", "−"))


def inches(axes: "Axes") -> tuple[float, float]:
    """Its width and height."""
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi


def legend(axes: "Axes", where: Any = "upper right") -> None:
    box = axes.legend(loc=where, fontsize=8, handlelength=1.4, framealpha=0.85, edgecolor="none")
    for text in box.get_texts():
        text.set(**PLAIN)


def _one_line(text: str, most: int = 72) -> str:
    text = re.sub(f"[{CONTROL}]", " ", text)
    return text if len(text) <= most else f"{text[: most - 1]}…"
