"""Vectors, entry by entry, against their prior."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxinv._core.labels import Labels
from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, GREY, ORANGE
from jaxinv._results.kinds import kind_of
from jaxinv._results.pieces import spread
from jaxinv._results.posterior import Posterior
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_VALUES = 2_000_000  # that are read for one chart


def plot_vectors(folder: RunFolder, names: Sequence[str]) -> "Figure | None":
    if not names:
        return None
    optimised = not kind_of(folder).is_posterior
    figure, charts = layout.charts(len(names), columns=2)
    for axes, name in zip(charts, names, strict=True):
        stream, samples = folder.stream("posterior", name), {}
        if (prior := folder.fixed("prior", name)) is not None:
            samples["prior"] = prior
        if stream.draws and not optimised:
            draws = spread(stream, max(100, min(4000, _MOST_VALUES // stream.cells)))
            samples["posterior" if folder.manifest.data else "chains"] = draws
        draw_vector(axes, name, samples, folder.manifest.labels)
        if stream.draws and optimised:
            axes.plot(Posterior(folder).best(name), ".-", color=BLUE, label="best fit")
        if (truth := folder.fixed("truth", name)) is not None:
            axes.plot(truth, ".", color=ORANGE, label="truth")
        if axes is charts[0] and axes.get_legend_handles_labels()[0]:
            layout.legend(axes, "best")
    return figure


def draw_vector(
    axes: "Axes", name: str, samples: Mapping[str, Float[np.ndarray, "draw count"]], labels: Labels
) -> None:
    """The median of each entry, and its 5–95% interval."""
    for text, draws in samples.items():
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        edges, colour = np.arange(len(low) + 1) - 0.5, GREY if text == "prior" else BLUE
        corners = np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2)
        axes.fill_between(*corners, color=colour, alpha=0.3, linewidth=0, label=text)
        if text != "prior":
            axes.plot(corners[0], np.repeat(median, 2), color=colour, linewidth=1.2)
    axes.locator_params(axis="x", integer=True)
    layout.label(axes, name, "index", labels.of(name))
