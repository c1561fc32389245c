"""Figures of a field: its statistics, its realisations, and how well it is sampled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.domain import Domain, common_domain, on_axes
from jaxinv._core.grid import Grid
from jaxinv._core.labels import Labels
from jaxinv._report.figures import layout
from jaxinv._report.figures.maps import Panel, Scale, plot_panels
from jaxinv._report.figures.scalars import draw_histogram
from jaxinv._report.figures.variograms import plot_variograms
from jaxinv._report.figures.vectors import draw_vector
from jaxinv._report.figures.views import View, views_of
from jaxinv._results.convergence import convergence, target
from jaxinv._results.kinds import kind_of
from jaxinv._results.narrowing import std_ratio
from jaxinv._results.pieces import spread
from jaxinv._results.posterior import Posterior, categories
from jaxinv._results.sensors import Sensors
from jaxinv._results.statistics import entropy
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FACIES = 11  # panels of probability
_TRIM = 0.001  # of the values, at each end of a colour scale
_WORST_RHAT = 5  # where its scale ends
_MOST_SECTIONS = 3  # between boreholes
_WIDE = 3  # the ratio of a positive scale's ends, beyond which it is logarithmic
_FADING = (0.7, 0.95), (1, 0.25)  # ratios of posterior to prior std, and the mean's opacity there
_LEAST_SPAN = 2.5  # standard deviations each way, which the mean's colours cover
_VARIOGRAMS = 8  # of each kind of realisation


class FieldFigures:
    """The figures of one field of a run. Each is None where the run has nothing to show in it."""

    def __init__(self, folder: RunFolder, name: str, at: Sequence[float] | None = None) -> None:
        grid = folder.manifest.grid_of(name)
        assert grid is not None
        self.is_whole = grid == folder.grid
        self.folder, self.name = folder, name
        self.labels, sensors = folder.manifest.labels, Sensors(folder)
        sections = sensors.panels(_MOST_SECTIONS) if grid.ndim == 3 else []
        self.views = views_of(grid, self.labels, at if self.is_whole else None, sections)
        self.sensors = sensors.distinct if self.is_whole else []
        self.posterior, self.truth = Posterior(folder), folder.fixed("truth", name)
        self.categories = tuple(categories(folder, name))
        self.optimised = not kind_of(folder).is_posterior
        self.sampled = folder.progress.draws > 0 and not self.optimised

    def maps(self) -> "Figure | None":
        """The answer, beside the truth if there is one."""
        if not self.folder.progress.draws:
            return None
        if self.optimised:
            return plot_panels(
                self.views, self._beside_truth("Best fit", self.posterior.best(self.name))
            )
        mean, std = self.posterior.mean(self.name), self.posterior.std(self.name)
        label, title = self.labels.of(self.name), self.labels.of(self.name, "Standard deviation")
        uncertainty = [Panel(title, std, self._from_zero(std, "magma", label))]
        ratio = None if self.categories else std_ratio(self.folder, self.name)
        if ratio is not None:
            scale = Scale(0, 1, "YlGnBu_r", "ratio", extend="max")
            uncertainty.append(Panel("Posterior / prior std", ratio, scale))
        if len(self.views[0].shown) == 1:
            band = self.posterior.quantile(self.name, [0.05, 0.95])
            scale = Scale.spanning(band, mean, *self._truths, label=label)
            profile = Panel("Mean", mean, scale, band=band, truth=self.truth)
            return plot_panels(self.views, [profile, *uncertainty])
        opacity = None if ratio is None else np.interp(np.nan_to_num(ratio), *_FADING)
        # A scale that spans less than the uncertainty would make uniform ground look layered.
        middle, doubt = np.nanmedian(mean), _LEAST_SPAN * np.nanmedian(std)
        least = np.clip([middle - doubt, middle + doubt], *self._range_of_draws())
        shown = self._beside_truth("Mean", mean, opacity, least)
        return plot_panels(self.views, [*shown, *uncertainty])

    def facies(self) -> "Figure | None":
        if not (self.sampled and self.categories):
            return None
        notes = [f": {value}" for value in self._values_of_facies()] or [""] * len(self.categories)
        shares = np.array([*self.posterior.facies_probabilities(self.name).values()])
        likeliest = np.take(self.categories, shares.argmax(axis=0))
        panels = [Panel("Most probable", likeliest, self.scale(likeliest), self.sensors)]
        scale = Scale(0, 1, "Blues", "probability")
        for value, note, share in list(zip(self.categories, notes, shares, strict=True))[
            :_MOST_FACIES
        ]:
            panels.append(Panel(f"P(facies {value:.5g}{note})", share, scale))
        panels.append(Panel("Entropy", entropy(shares), Scale(0, 1, "magma", "entropy")))
        return plot_panels(self.views, panels)

    def realisations(self) -> "Figure | None":
        groups = self.draws(_abreast(self.views[0]))
        if not groups:
            return None
        scale = self.scale(*groups.values())
        return _plot_groups(self.views[0], {title: (g, scale) for title, g in groups.items()})

    def variograms(self) -> "Figure | None":
        groups = self.draws(_VARIOGRAMS)
        if self._truths:
            groups["Truth"] = self._truths[0][None]
        return plot_variograms(self.views[0].grid, groups, self.labels, self.name)

    def sampling(self) -> "Figure | None":
        """Where the rays go, and where the chains agree."""
        panels = self._coverage() if self.is_whole else []
        mixing = convergence(self.folder).priors[self.name]
        if self.sampled and self.categories:
            error = np.max([*self.posterior.facies_errors(self.name).values()], axis=0)
            scale = self._from_zero(error, "OrRd", "of the probabilities")
            panels.append(Panel("Monte Carlo error", error, scale))
        if not kind_of(self.folder).independent and not np.isnan(mixing.rhat).all():
            worst, limit = float(np.nanmax(mixing.rhat)), target(self.folder).rhat
            extend = "max" if worst > _WORST_RHAT else "neither"
            scale = Scale(1, min(max(worst, limit), _WORST_RHAT), "OrRd", "R-hat", extend=extend)
            panels.append(Panel("R-hat", mixing.rhat, scale))
            scale = self._from_zero(mixing.ess, "cividis", "ESS")
            panels.append(Panel("Effective draws", mixing.ess, scale))
        return plot_panels(self.views, panels) if panels else None

    def draws(self, count: int) -> dict[str, Float[np.ndarray, "draw *shape"]]:
        """At most `count` realisations of the prior and of the run, under their headings."""
        groups, stream = {}, self.folder.stream("posterior", self.name)
        if (prior := self.folder.fixed("prior", self.name)) is not None:
            groups["Prior"] = prior[:count]
        if self.optimised and stream.draws:
            groups["Optimised"] = spread(stream, min(count, stream.chains))
        elif stream.draws:
            groups["Posterior" if self.folder.manifest.data else "Chains"] = spread(stream, count)
        return groups

    def scale(self, *fields: np.ndarray) -> Scale:
        """The colour scale of realisations. What lies in the air has no say in it."""
        scale = _scale_of(self.views[0], fields, self.name)
        if not self.categories:
            return scale
        span = Scale.spanning(np.array(self.categories), label=self.name)
        return replace(span, categories=self.categories)

    @property
    def _truths(self) -> list[np.ndarray]:
        return [] if self.truth is None else [self.truth]

    def _values_of_facies(self) -> list[float | str]:
        """What the facies stand for, if this is the NAME_facies of a prior with named values."""
        owner = self.folder.manifest.priors.get(self.name.removesuffix("_facies"))
        table = (owner and owner.derived) or {}
        return table["values"] if table.get("facies") == self.name else []

    def _beside_truth(
        self, title: str, answer: np.ndarray, opacity: np.ndarray | None = None, least: Any = None
    ) -> list[Panel]:
        """`least` are two values that the scale must reach."""
        scale = _scale_of(self.views[0], [answer, *self._truths], self.name)
        if least is not None and np.isfinite(least).all() and not scale.log:
            scale = replace(scale, low=min(scale.low, least[0]), high=max(scale.high, least[1]))
        truths = [Panel(self.labels.of(self.name, "Truth"), t, scale) for t in self._truths]
        shown = Panel(self.labels.of(self.name, title), answer, scale, self.sensors)
        return [*truths, replace(shown, opacity=opacity, contours=not self.categories)]

    def _range_of_draws(self) -> tuple[float, float]:
        draws = spread(self.folder.stream("posterior", self.name), _VARIOGRAMS)
        return float(np.nanmin(draws)), float(np.nanmax(draws))

    def _coverage(self) -> list[Panel]:
        each = (self.folder.fixed("coverage", dataset) for dataset in self.folder.manifest.data)
        coverage = [values for values in each if values is not None]
        if not coverage:
            return []
        total = np.sum(coverage, axis=0)
        # Rays crowd at the sensors, where they would take up the whole scale.
        high = float(np.quantile(total[total > 0], 0.97)) if (total > 0).any() else 1.0
        scale = Scale(0, high, "Blues", "length", extend="max")
        return [Panel(self.labels.of_length("Ray coverage"), total, scale, self.sensors)]

    @staticmethod
    def _from_zero(values: np.ndarray, colours: str, label: str) -> Scale:
        return Scale(0, float(values[np.isfinite(values)].max(initial=0)) or 1, colours, label)


def plot_draws(
    grid: Grid | None,
    draws: Mapping[str, Float[np.ndarray, "draw *shape"]],
    domains: Mapping[str, Domain],
    labels: Labels,
) -> "Figure":
    """Some realisations of each field; where there is no field, a chart of each other value."""
    if not any(domains[name].axes for name in draws):
        figure, charts = layout.charts(len(draws))
        for axes, (name, values) in zip(charts, draws.items(), strict=True):
            draw = draw_vector if domains[name].shape else draw_histogram
            draw(axes, name, {"prior": np.asarray(values)}, labels)
        return figure
    common = common_domain({name: domains[name] for name in draws if domains[name].axes})
    fields = {
        name: np.broadcast_to(domains[name].aligned(values, common), (len(values), *common.shape))
        for name, values in draws.items()
        if domains[name].axes
    }
    view = views_of(on_axes(grid, common.axes), labels)[0]
    count = _abreast(view) * (2 if len(fields) == 1 else 1)
    groups = {name: (v[:count], _scale_of(view, [v[:count]], name)) for name, v in fields.items()}
    return _plot_groups(view, groups)


def _abreast(view: View) -> int:
    """The number of realisations of one kind that suits a page."""
    return max(3, view.columns + (len(view.shown) == 2))


def _scale_of(view: View, fields: Sequence[np.ndarray], name: str) -> Scale:
    ground, is_map = ~view.grid.air, len(view.shown) == 2
    values = (field[..., ground] for field in fields)
    scale = Scale.spanning(*values, trim=_TRIM * is_map, label=view.labels.of(name))
    # On an even scale, fast bedrock would leave all of the overburden in one colour.
    return replace(scale, log=is_map and 0 < _WIDE * scale.low < scale.high)


def _plot_groups(view: View, groups: Mapping[str, tuple[np.ndarray, Scale]]) -> "Figure":
    """A row for each group; a column if the panels are too wide for that."""
    count = min(len(draws) for draws, _ in groups.values())
    table = [
        [Panel(f"{title} {index + 1}", draws[index], scale) for index in range(count)]
        for title, (draws, scale) in groups.items()
    ]
    if view.aspect < 0.55:
        panels = [panel for row in zip(*table, strict=True) for panel in row]
        return plot_panels([view], panels, 2, named=True)
    columns = math.ceil(count / math.ceil(count / _abreast(view)))
    return plot_panels([view], [panel for row in table for panel in row], columns, named=True)
