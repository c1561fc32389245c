"""How far data that were left out lie from their prediction."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, BOTTOM, GREY, LEFT, ORANGE, RIGHT, TOP, WIDTH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BAND, BAND_IN_STD = 0.9, 1.645

_HEIGHTS = (1.3, 2.4)  # inches
_FARTHEST = 8.0  # standard deviations; a datum beyond it is drawn there
_MISSED_BELOW = 0.5  # share of a group that lies in the band


class LeftOut(NamedTuple):
    """The data of one set, each as the run that did without it predicts it."""

    group: Int[np.ndarray, " used"]
    is_inside: Bool[np.ndarray, " used"]
    """Its band."""
    z: Float[np.ndarray, " used"]
    """Observed less the median, over the standard deviation of a Gaussian with as wide a band."""
    sources: Float[np.ndarray, "groups ndim"] | None
    """None if the groups are no shots."""

    @property
    def shares(self) -> Float[np.ndarray, " groups"]:
        return np.bincount(self.group, self.is_inside) / np.bincount(self.group)

    @property
    def missed(self) -> Bool[np.ndarray, " groups"]:
        return self.shares < _MISSED_BELOW


def plot_left_out(datasets: Mapping[str, LeftOut]) -> "Figure":
    down = sum(_HEIGHTS) + 2 * (TOP + BOTTOM)
    figure, width = layout.new_figure(WIDTH, down * len(datasets)), WIDTH - LEFT - RIGHT
    for row, (name, found) in enumerate(datasets.items()):
        top = row * down + TOP
        above = layout.add_axes(figure, LEFT, top, width, _HEIGHTS[0])
        below = layout.add_axes(figure, LEFT, top + _HEIGHTS[0] + TOP + BOTTOM, width, _HEIGHTS[1])
        numbers = np.arange(len(found.shares))
        above.bar(numbers, 100 * found.shares, color=np.where(found.missed, ORANGE, BLUE))
        above.axhline(100 * BAND, color=GREY, linewidth=0.8)
        above.set_ylim(0, 100)
        # Each group's data stand side by side, in the order of the file.
        rank = np.argsort(np.argsort(found.group, kind="stable"))
        counts = np.bincount(found.group)
        within = (rank - (counts.cumsum() - counts)[found.group] + 0.5) / counts[found.group]
        below.axhspan(-BAND_IN_STD, BAND_IN_STD, color=layout.PALE, zorder=0)
        below.scatter(
            found.group + 0.8 * (within - 0.5),
            found.z.clip(-_FARTHEST, _FARTHEST),
            s=7,
            c=np.where(found.is_inside, BLUE, ORANGE),
            linewidths=0,
        )
        kind = "group of neighbours" if found.sources is None else "position of the shot"
        for axes in (above, below):
            axes.set_xlim(-0.6, len(numbers) - 0.4)
            ticks = numbers[:: -(-len(numbers) // 16)]
            axes.set_xticks(ticks, _tick_labels(found, ticks))
        layout.label(above, f"{name}: within the 90% band when left out", kind, "%")
        layout.label(below, "Observed less predicted", kind, "standard deviations")
    return figure


def _tick_labels(found: LeftOut, groups: Int[np.ndarray, " ticks"]) -> list[str]:
    """Of shots, the coordinate in which they differ most."""
    if found.sources is None:
        return [str(group + 1) for group in groups]
    along = found.sources[:, np.ptp(found.sources, axis=0).argmax()]
    return [f"{place:.8g}" for place in along[groups].round(2)]
