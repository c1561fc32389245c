"""Scalars and hyperparameters, each against its prior."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.labels import Labels
from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, GREY, ORANGE
from jaxinv._results.kinds import kind_of
from jaxinv._results.pieces import spread, thinned
from jaxinv._results.posterior import Posterior, categories
from jaxinv._results.statistics import facies_index
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWS = 20_000  # a histogram gains nothing from more
_PRIOR_SHOWN = (0.05, 0.95)  # quantiles
_MOST_PAIRS, _MOST_DOTS = 8, 1500


def plot_scalars(folder: RunFolder, names: Sequence[str]) -> "Figure | None":
    if not names:
        return None
    optimised = not kind_of(folder).is_posterior
    figure, charts = layout.charts(len(names), height=1.9)
    for axes, name in zip(charts, names, strict=True):
        stream, samples = folder.stream("posterior", name), {}
        if (prior := folder.fixed("prior", name)) is not None:
            samples["prior"] = prior
        if stream.draws and not optimised:
            draws = thinned(stream, max(1, _MOST_DRAWS // stream.chains))[1]
            samples["posterior" if folder.manifest.data else "chains"] = draws.ravel()
        draw_histogram(axes, name, samples, folder.manifest.labels, categories(folder, name))
        if stream.draws and optimised:
            axes.axvline(float(Posterior(folder).best(name)), color=BLUE, label="best fit")
        if (truth := folder.fixed("truth", name)) is not None:
            axes.axvline(float(truth), color=ORANGE, linewidth=1.3, label="truth")
            ends = [*axes.get_xlim(), float(truth)]
            axes.set_xlim(min(ends), max(ends))
        if axes is charts[0] and axes.get_legend_handles_labels()[0]:
            layout.legend(axes, "best")
    return figure


def plot_pairs(folder: RunFolder, names: Sequence[str]) -> "Figure | None":
    """One scalar against another. Of many pairs, those that are most correlated."""
    if len(names) < 2 or not folder.progress.draws or not kind_of(folder).is_posterior:
        return None
    draws = {name: spread(folder.stream("posterior", name), _MOST_DOTS) for name in names}
    scores = {
        n: (d - d.mean(dtype=float)) / d.std(dtype=float) for n, d in draws.items() if np.ptp(d) > 0
    }
    correlations = {
        (a, b): float(np.mean(scores[a] * scores[b])) for a, b in itertools.combinations(scores, 2)
    }
    pairs = sorted(correlations, key=lambda pair: -abs(correlations[pair]))[:_MOST_PAIRS]
    if not pairs:
        return None
    figure, charts = layout.charts(len(pairs), columns=4 if len(pairs) > 3 else 3, height=1.7)
    for axes, pair in zip(charts, pairs, strict=True):
        axes.plot(*(draws[name] for name in pair), ".", color=BLUE, ms=2.5, mew=0, alpha=0.5)
        truths = [truth for name in pair if (truth := folder.fixed("truth", name)) is not None]
        if len(truths) == 2:
            axes.plot(*truths, "+", color=ORANGE, markersize=10, mew=1.5)
        axes.locator_params(axis="x", nbins=3)
        title = f"Correlation {correlations[pair]:.2f}".replace("-", "−")
        layout.label(axes, title, *map(folder.manifest.labels.of, pair))
    return figure


def draw_histogram(
    axes: "Axes",
    name: str,
    samples: Mapping[str, Float[np.ndarray, " draw"]],
    labels: Labels,
    values: Sequence[float] = (),
) -> None:
    """`values` are those of a categorical prior, which gets bars."""
    for index, (text, draws) in enumerate(samples.items()):
        look: dict[str, Any] = {
            "color": GREY if text == "prior" else BLUE,
            "alpha": 0.7,
            "label": text,
        }
        if values:
            shares = np.bincount(facies_index(draws, values), minlength=len(values)) / len(draws)
            width = 0.35 * (np.diff(values).min() if len(values) > 1 else 1)
            axes.bar(
                np.add(values, (index - (len(samples) - 1) / 2) * width), shares, width, **look
            )
        else:
            axes.stairs(*density(draws), fill=True, **look)
    if not values and len(samples) > 1 and "prior" in samples:
        _trim_long_tails(axes, samples)
    if 0 < len(values) <= 8:
        axes.set_xticks(values)
    layout.label(axes, name, labels.of(name), "probability" if values else "density")


def _trim_long_tails(axes: "Axes", samples: Mapping[str, np.ndarray]) -> None:
    """Those of a prior would squeeze the posterior into a corner. A bound stays in view."""
    ends = [np.nanquantile(d, _PRIOR_SHOWN if n == "prior" else (0, 1)) for n, d in samples.items()]
    low, high = np.min(ends), np.max(ends)
    if low < high:
        (left, right), margin = axes.get_xlim(), (high - low) / 4
        axes.set_xlim(max(left, low - margin), min(right, high + margin))


def density(draws: np.ndarray) -> tuple[Float[np.ndarray, " bin"], Float[np.ndarray, " edge"]]:
    """A histogram over the sample's own range, so that a narrow posterior keeps its shape."""
    draws = draws[np.isfinite(draws)].astype(float)
    low, high = np.quantile(draws, [0.001, 0.999], method="nearest") if len(draws) else (0.0, 0.0)
    if low == high:
        low, high = low - (abs(low) or 1) / 100, high + (abs(high) or 1) / 100
    edges = np.linspace(low, high, int(np.clip(np.sqrt(len(draws)), 5, 36)) + 1)
    return np.histogram(draws, edges)[0] / max(len(draws), 1) / np.diff(edges), edges
