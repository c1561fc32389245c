"""The estimated shift of each source and receiver."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, GREY, INK, ORANGE
from jaxinv._results.misfit import Shifts, in_use
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Shifted = tuple[Int[np.ndarray, " sensors"], Float[np.ndarray, "sensors ndim"]]
"""Their places among the shifts, and their positions."""

_COLOURS = (BLUE, ORANGE, INK, GREY)  # one for each borehole or line


def sensors_of(folder: RunFolder, name: str, shifts: Shifts) -> dict[str, Shifted]:
    """By kind of shift, but for segments. The survey's has a position with no coordinates."""
    found, used = {}, in_use(folder, name)
    for kind, members in zip(shifts.statics.kinds, shifts.statics.members, strict=True):
        if kind == "segment":
            continue
        indices, first = np.unique(members, return_index=True)
        places = folder.fixed(f"{kind}s", name)
        found[kind] = indices, np.zeros((1, 0)) if places is None else places[used[first]]
    return found


def plot_shifts(folder: RunFolder, name: str, shifts: Shifts) -> "Figure | None":
    """Along the axis on which the sensors differ most often, if they lie on a few such lines."""
    sensors = sensors_of(folder, name, shifts)
    sensors.pop("survey", None)
    if not sensors:
        return None
    figure, charts = layout.charts(len(sensors))
    for axes, (kind, (indices, places)) in zip(charts, sensors.items(), strict=True):
        names = folder.grid.names[::-1] if folder.grid else ()
        axis = int(np.argmax([len(np.unique(column)) for column in places.T]))
        lines, line = np.unique(np.delete(places, axis, 1), axis=0, return_inverse=True)
        along, label = places[:, axis], names[axis] if len(names) == places.shape[1] else "position"
        if len(lines) > len(_COLOURS):
            lines, line = lines[:1], 0 * line
            if len(np.unique(along)) < len(along):
                along, label = np.arange(1, len(along) + 1), f"{kind}, in the table's order"
        labels = folder.manifest.labels
        along = -along if label == "z" and labels.elevation else along
        label = labels.of_axis(label) if label in names else label
        across = [each for index, each in enumerate(names) if index != axis]
        for index, (position, colour) in enumerate(zip(lines, _COLOURS, strict=False)):
            on = line.ravel() == index
            axes.errorbar(
                along[on],
                shifts.mean[indices[on]],
                2 * shifts.std[indices[on]],
                fmt="o",
                color=colour,
                markersize=3,
                elinewidth=0.7,
                label=", ".join(map(labels.position, across, position)),
            )
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=0)
        shift = labels.of("" if folder.manifest.data[name].log else name, "shift")
        layout.label(axes, f"{kind.capitalize()}s", label, shift)
        if len(lines) > 1 and across:
            layout.legend(axes, "best")
    return figure
