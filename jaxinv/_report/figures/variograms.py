"""The picture of a fitted prior beside its sample."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxinv._report.figures.layout import BLUE, GREY, ORANGE, charts, label, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_fit(values: Float[np.ndarray, " n"], fit: dict[str, Any]) -> "Figure":
    """The histogram, and the semivariogram in each direction. `fit` is what that command gives."""
    prior, variograms = fit["prior"], fit["variograms"]
    figure, (first, *others) = charts(1 + len(variograms))
    bins = int(np.clip(np.sqrt(len(values)), 8, 40))
    edges = first.hist(values, bins, density=True, color=GREY, label="sample")[1]
    if "histogram" in prior:
        # Its quantiles are too few to count into classes; their spacing gives the density.
        quantiles = prior["histogram"]
        below = np.interp(edges, quantiles, np.linspace(0, 1, len(quantiles)))
        first.stairs(np.diff(below) / np.diff(edges), edges, color=ORANGE, lw=1.5, label="prior")
    else:
        variance, line = fit["sill"] + fit["nugget"], np.linspace(values.min(), values.max(), 200)
        bell = np.exp(-((line - prior["mean"]) ** 2) / (2 * variance))
        first.plot(line, bell / np.sqrt(2 * np.pi * variance), color=ORANGE, label="prior")
    label(first, "Histogram", "value", "density")
    legend(first)

    what = "semivariance of normal scores" if "histogram" in prior else "semivariance"
    for axes, (direction, curve) in zip(others, variograms.items(), strict=True):
        sizes = 4 + 18 * np.sqrt(np.divide(curve["pairs"], max(curve["pairs"])))
        axes.scatter(curve["distance"], curve["semivariance"], sizes, color=BLUE, label="sample")
        axes.plot(curve["distance"], curve["model"], ".-", ms=2, color=ORANGE, label="prior")
        axes.set_xlim(left=0)
        axes.set_ylim(
            0, 1.1 * max(max(c["semivariance"] + c["model"]) for c in variograms.values())
        )
        label(axes, f"Along {direction}", "distance", what)
        legend(axes, "best")
    return figure
