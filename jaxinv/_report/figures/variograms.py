"""Semivariograms: of a fitted prior beside its sample, and of a run's realisations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.grid import Grid
from jaxinv._core.labels import Labels
from jaxinv._report.figures.layout import BLUE, GREY, ORANGE, charts, label, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LAGS = 16
_COLOURS = {"Prior": GREY, "Truth": ORANGE}


def plot_variograms(
    grid: Grid, groups: Mapping[str, Float[np.ndarray, "draw *shape"]], labels: Labels, name: str
) -> "Figure | None":
    """A curve for each realisation along each axis, out to half of its length."""
    long = [axis for axis in grid.names[::-1] if grid.axes[axis].count >= 4]
    if not long or not groups:
        return None
    figure, made = charts(len(long), height=1.9)
    air, unit = grid.air, labels.unit(name)
    for axes, axis in zip(made, long, strict=True):
        along = grid.axes[axis]
        lags = np.unique(np.linspace(1, along.count // 2, _MOST_LAGS).astype(int))
        for title, draws in groups.items():
            curves = semivariances(np.where(air, np.nan, draws), 1 + grid.names.index(axis), lags)
            colour = _COLOURS.get(title, BLUE)
            axes.plot(lags * along.step, curves, color=colour, lw=0.8)[0].set_label(title.lower())
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
        what = f"semivariance, ({unit})²" if unit else "semivariance"
        label(axes, f"Along {axis}", labels.of_length("distance"), what * (axes is made[0]))
    legend(made[0], "upper left")
    return figure


def semivariances(
    draws: Float[np.ndarray, "draw *shape"], axis: int, lags: np.ndarray
) -> Float[np.ndarray, "lag draw"]:
    """Over the pairs of cells that are not NaN."""
    rows, found = np.moveaxis(draws, axis, -1), []
    for lag in lags:
        squares = ((rows[..., lag:] - rows[..., :-lag]) ** 2).reshape(len(draws), -1)
        found.append(np.nansum(squares, axis=1) / np.maximum(np.isfinite(squares).sum(axis=1), 1))
    return np.array(found) / 2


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
        below[0] = 0  # though several quantiles tie at the least value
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
