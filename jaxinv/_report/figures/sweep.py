"""The runs of a sweep side by side: a chart for each figure, with a point for each run."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from jaxinv._report.figures import layout
from jaxinv._results.summary_keys import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_runs(summaries: Mapping[int, Summary]) -> "Figure | None":
    """`summaries` are by the number of the run. A point has an error bar if it has an error."""
    series: dict[str, list[tuple[int, float, float]]] = {}
    for number, summary in summaries.items():
        for title, value, error in _measures(summary):
            if value is not None:
                series.setdefault(title, []).append((number, value, error or 0))
    if not series:
        return None
    figure, charts = layout.charts(len(series))
    for axes, (title, points) in zip(charts, series.items(), strict=True):
        for number, value, error in points:
            colour = layout.BLUE if summaries[number]["converged"] else layout.GREY
            axes.errorbar(number, value, error, marker="o", markersize=4, color=colour)
        axes.set_xlim(min(summaries) - 0.5, max(summaries) + 0.5)
        axes.locator_params(axis="x", nbins=10, integer=True)
        layout.label(axes, title, "run")
    return figure


def _measures(summary: Summary) -> Iterator[tuple[str, float | None, float | None]]:
    """A title, a value and its error."""
    ess, thousands = summary["ess_min"], max(summary["forward_evaluations"], 1) / 1000
    yield "Least ESS per 1,000 evaluations", ess and ess / thousands, None
    yield "Log-evidence ± error", summary.get("log_evidence"), summary.get("log_evidence_error")
    for name, prior in summary["priors"].items():
        yield f"Mean ± std of {name}", prior.get("mean"), prior.get("std")
