"""Figures of how a run went: the log-likelihood, the residuals and the tempering ladder."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, GREY, INK, ORANGE, PALE
from jaxinv._report.figures.scalars import density
from jaxinv._results.kinds import kind_of
from jaxinv._results.misfit import (
    in_use,
    mean_residual,
    noise_scale,
    residuals,
    shifts_of,
    some_answers,
)
from jaxinv._results.posterior import trace
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CHAINS, _MOST_POINTS = 16, 400  # of the traces
_MOST_DATA = 5000  # dots in one chart
_FARTHEST = 8  # residual over std, in the histogram for Student's t


def plot_traces(folder: RunFolder) -> "Figure | None":
    """The log-likelihood along the chains; its histogram, where draws have no order."""
    progress = folder.progress
    ordered = kind_of(folder).in_order
    if not folder.manifest.data or not progress.draws + ordered * progress.warmup_draws:
        return None
    iterations, levels = trace(folder, _MOST_POINTS)
    level, scatter = noise_level(folder)
    if not ordered:
        figure, (axes,) = layout.charts(1)
        axes.stairs(
            *density(levels[:, iterations > folder.warmup].ravel()),
            fill=True,
            color=BLUE,
            alpha=0.7,
        )
        axes.axvspan(level - 2 * scatter, level + 2 * scatter, color=PALE, zorder=0)
        axes.axvline(level, color=INK, linestyle="--", linewidth=1, label="level of the noise")
        layout.label(axes, "Log-likelihood of the draws", "log-likelihood", "density")
        layout.legend(axes, "best")
        return figure

    later = "After warm-up" if kind_of(folder).is_posterior else "Best so far"
    phases = {"Warm-up": iterations <= folder.warmup, later: iterations > folder.warmup}
    traces = {title: (iterations[at], levels[:, at]) for title, at in phases.items() if at.any()}
    figure, charts = layout.charts(len(traces))
    for axes, (title, points) in zip(charts, traces.items(), strict=True):
        _draw_trace(axes, *points, level, scatter)
        layout.label(axes, title, "iteration", "log-likelihood")
    layout.legend(charts[0], "lower right")
    return figure


def noise_level(folder: RunFolder) -> tuple[float, float]:
    """The mean and standard deviation of the true model's log-likelihood, less its constant."""
    level = variance = 0.0
    for name, dataset in folder.manifest.data.items():
        mean, scatter = dataset.distribution.penalty_moments
        level -= dataset.used * (mean + math.log(noise_scale(folder, name)))
        level -= shifts.log_volume if (shifts := shifts_of(folder, name)) else 0
        variance += dataset.used * scatter
    return level, math.sqrt(variance)


def plot_residuals(folder: RunFolder, name: str) -> "Figure | None":
    if not folder.progress.draws:
        return None
    about, used, residual = (
        folder.manifest.data[name],
        in_use(folder, name),
        residuals(folder, name),
    )
    observed, stated = folder.required("observed", name), folder.required("std", name)
    std = stated[used] * noise_scale(folder, name)
    optimised = not kind_of(folder).is_posterior
    some = max(1, min(200, 200_000 // len(observed)))
    mean, shifts = mean_residual(folder, name), shifts_of(folder, name)
    each = (
        shifts.residuals[:some]
        if shifts
        else residual(some_answers(folder, "predicted", name, some))
    )
    fitted = observed[used] * np.exp(-mean) if about.log else observed[used] - mean
    few = slice(None, None, -(-len(used) // _MOST_DATA))
    size = 2.5 if len(used) > 60 else 5
    dots: dict[str, Any] = {"color": BLUE, "markersize": size, "mew": 0, "alpha": 0.7}

    figure, (cross, along, histogram) = layout.charts(3)
    cross.plot(observed[used][few], fitted[few], "o", **dots)
    cross.axline((observed[used[0]],) * 2, slope=1, color=GREY, linewidth=0.8, zorder=0)
    labels, answer = folder.manifest.labels, "predicted" if optimised else "mean predicted"
    layout.label(cross, "Fit", labels.of(name, "observed"), labels.of(name, answer))

    edges = np.append(used[few], used[-1] + 1) + 0.5
    along.stairs(
        2 * std[few], edges, baseline=-2 * std[few], fill=True, color=PALE, label="± 2 std"
    )
    along.plot(used[few] + 1, mean[few], "o", **dots)
    along.axhline(0, color=GREY, linewidth=0.8)
    along.use_sticky_edges = False
    difference = "ln(observed / predicted)" if about.log else "observed − predicted"
    difference += " − statics" * bool(shifts)
    layout.label(along, "Residuals", "datum", labels.of("" if about.log else name, difference))
    layout.legend(along)

    scaled, noise, r = (each / std).ravel(), about.distribution, np.linspace(-4, 4, 161)
    if about.degrees_of_freedom:  # a few wild data would squeeze the rest into one bar
        scaled = np.clip(scaled, -_FARTHEST, _FARTHEST)
    histogram.stairs(*density(scaled), fill=True, color=BLUE, alpha=0.7)
    with np.errstate(over="ignore"):
        histogram.plot(r, np.exp(-noise.penalty(r) - noise.log_area), color=ORANGE, label="noise")
    layout.label(histogram, "Against the noise", "residual / std", "density")
    layout.legend(histogram)
    return figure


def plot_tempering(folder: RunFolder) -> "Figure | None":
    details = folder.progress.details
    if not details.temperatures:
        return None
    # The prior itself may be the last rung, at a temperature of infinity.
    temperatures, rates = np.array(details.temperatures, float), details.swap_rates
    rungs = np.arange(1, len(temperatures) + 1)
    figure, charts = layout.charts(2 if rates else 1, height=1.9)
    charts[0].plot(rungs, temperatures, "o-", color=BLUE, markersize=4, linewidth=1)
    charts[0].set_yscale("log")
    _plain_ticks(charts[0])
    layout.label(charts[0], "Ladder", "rung", "temperature")
    if rates:
        charts[1].bar(rungs[:-1] + 0.5, rates, 0.7, color=BLUE, alpha=0.8)
        charts[1].set_ylim(0, 1)
        layout.label(charts[1], "Swap rates", "between rungs", "share accepted")
    for axes in charts:
        axes.set_xticks(rungs[:: -(-len(rungs) // 16)])
        axes.set_xlim(0.5, len(rungs) + 0.5)
    return figure


def _draw_trace(
    axes: "Axes", iterations: np.ndarray, levels: np.ndarray, level: float, scatter: float
) -> None:
    from matplotlib import colormaps

    levels = np.where(np.isfinite(levels), levels, np.nan)[:_MOST_CHAINS]
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
    marker = "." if len(iterations) < 10 else ""
    for chain, colour in zip(levels, colours, strict=True):
        axes.plot(iterations, chain, color=colour, linewidth=0.6, alpha=0.8, marker=marker)
    axes.axhspan(level - 2 * scatter, level + 2 * scatter, color=PALE, zorder=0)
    axes.axhline(level, color=INK, linestyle="--", linewidth=1, label="level of the noise")
    # Chains start orders of magnitude below the level, where a linear axis would hide their end.
    if np.nanmin(levels, initial=0) < -20 * (abs(level) + scatter):
        linear = 10 ** math.floor(math.log10(max(abs(level), 1)))
        axes.set_yscale("symlog", linthresh=linear, linscale=0.4)
        axes.autoscale_view()
        _plain_ticks(axes)


def _plain_ticks(axes: "Axes") -> None:
    """Label a logarithmic y axis plainly, as powers of ten would load the formula parser."""
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    axes.minorticks_off()
