"""Several runs side by side: as a table, as text and as a page.

A row has the `run` folder and its `settings`, and then a `summary`, an `error`, or neither if the
run has not been made.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxinv._io.write.csv_table import write_csv
from jaxinv._io.write.outputs import replacing
from jaxinv._report import html
from jaxinv._report.figures import layout
from jaxinv._report.figures.maps import Panel, Scale, plot_panels, views_of
from jaxinv._results.folder import RunFolder
from jaxinv._results.posterior import Posterior
from jaxinv._results.summary_text import evidence_text
from jaxinv._text import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = Mapping[str, Any]

_FIGURES = (
    *("sampler", "converged", "rhat_max", "ess_min", "ess_median", "acceptance", "seconds"),
    *("forward_evaluations", "log_evidence", "log_evidence_error"),
)
_MOST_MAPS = 24


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {_text(value)}" for key, value in settings.items())


def write_table(path: Path, rows: Sequence[Row]) -> Path:
    """Unrounded, under the names that summary.json uses."""
    datasets = _datasets(rows)

    def cells(row: Row) -> Iterator[Any]:
        summary = row.get("summary", {})
        yield f"runs/{_name(row)}"
        for value in row["settings"].values():
            yield value if isinstance(value, int | float) else _text(value)
        yield from (summary.get(key) for key in _FIGURES)
        yield summary.get("details", {}).get("round_trips")
        yield from (summary.get("misfit", {}).get(name) for name in datasets)
        yield row.get("error")

    misfits = [f"misfit.{name}" for name in datasets]
    header = ["run", *rows[0]["settings"], *_FIGURES, "round_trips", *misfits, "error"]
    with replacing(path) as partial:
        write_csv(partial, header, map(cells, rows))
    return path


def overview(rows: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """A header and rows of text, less the columns that are empty for every run."""
    found = [row.get("summary", {}) for row in rows]
    columns = [
        ("run", [_name(row) for row in rows]),
        *((key, [_text(row["settings"][key]) for row in rows]) for key in rows[0]["settings"]),
        ("verdict", [_verdict(row) for row in rows]),
        ("R-hat", ["–" if s.get("rhat_max") is None else f"{s['rhat_max']:.3f}" for s in found]),
        ("least ESS", [figure(s.get("ess_min")) for s in found]),
        ("acceptance", [figure(s.get("acceptance")) for s in found]),
        ("round trips", [figure(s.get("details", {}).get("round_trips")) for s in found]),
        ("seconds", [figure(s.get("seconds")) for s in found]),
        *(
            (f"χ² of {name}", [figure(s.get("misfit", {}).get(name)) for s in found])
            for name in _datasets(rows)
        ),
        ("log-evidence", [evidence_text(s) if "log_evidence" in s else "–" for s in found]),
    ]
    titles, cells = zip(*(column for column in columns if set(column[1]) != {"–"}), strict=True)
    return list(titles), [list(row) for row in zip(*cells, strict=True)]


def write_page(path: Path, rows: Sequence[Row]) -> Path:
    header, cells = overview(rows)
    linked: list[list[Any]] = [list(line) for line in cells]
    for row, line in zip(rows, linked, strict=True):
        if "summary" in row:
            line[0] = html.element("a", line[0], href=f"runs/{_name(row)}/report.html")
    errors = [html.paragraph(f"{_name(row)}: {row['error']}") for row in rows if "error" in row]
    # An optimiser's output is no posterior, and a run with no draws has none to show.
    summaries = [(row, row.get("summary", {})) for row in rows]
    sampled = [row for row, s in summaries if s.get("draws") and s["kind"] != "optimiser"]
    converged = sum(bool(summary.get("converged")) for _, summary in summaries)
    page = html.document(
        f"Sweep: {path.absolute().parent.name}",
        html.paragraph(f"{converged} of {len(rows)} runs converged. Each links to its report."),
        html.table(header, linked),
        html.section("Runs that failed", *errors),
        html.section(
            "Run by run",
            html.picture(_charts(sampled), "Blue runs converged; do not rely on the grey ones."),
        ),
        html.section("Posterior maps", *_maps(sampled[:_MOST_MAPS])),
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
    return path


def _charts(rows: Sequence[Row]) -> "Figure | None":
    """A point for each run, with its error bar if it has one."""
    series: dict[str, list[tuple[int, float, float, bool]]] = {}
    for row in rows:
        summary = row["summary"]
        cost = max(summary["forward_evaluations"], 1) / 1000
        points = {
            "Least ESS per 1,000 evaluations": (
                summary["ess_min"] and summary["ess_min"] / cost,
                0,
            ),
            "Log-evidence ± error": (
                summary.get("log_evidence"),
                summary.get("log_evidence_error"),
            ),
        }
        for name, prior in summary["priors"].items():
            points[f"Mean ± std of {name}"] = prior.get("mean"), prior.get("std")
        for title, (value, error) in points.items():
            if value is not None:
                point = int(_name(row)), value, error or 0, summary["converged"]
                series.setdefault(title, []).append(point)
    if not series:
        return None
    made, charts = layout.charts(len(series))
    numbers = [int(_name(row)) for row in rows]
    for axes, (title, found) in zip(charts, series.items(), strict=True):
        for number, value, error, converged in found:
            colour = layout.BLUE if converged else layout.GREY
            axes.errorbar(number, value, error, marker="o", markersize=4, color=colour)
        axes.set_xlim(min(numbers) - 0.5, max(numbers) + 0.5)
        axes.locator_params(axis="x", nbins=10, integer=True)
        layout.label(axes, title, "run")
    return made


def _maps(rows: Sequence[Row]) -> Iterator[html.Markup | None]:
    """The runs that share a grid and a prior's name share a figure and a colour scale."""
    groups: dict[tuple, list[tuple[Row, Posterior]]] = {}
    for row in rows:
        folder = RunFolder(row["run"])
        for name, prior in folder.manifest["priors"].items():
            if prior["shape"]:
                groups.setdefault((folder.grid, name), []).append((row, Posterior(folder)))
    for (grid, name), members in groups.items():
        titles = [_name(row) + "*" * (not row["summary"]["converged"]) for row, _ in members]
        note = " Runs marked * did not converge." * any("*" in title for title in titles)
        means = [np.asarray(posterior.mean(name)) for _, posterior in members]
        stds = [np.asarray(posterior.std(name)) for _, posterior in members]
        for what, maps, colours in (("Mean", means, "viridis"), ("Std", stds, "magma")):
            scale = Scale.spanning(*maps, colours=colours, label=f"{what.lower()} of {name}")
            panels = [Panel(title, each, scale) for title, each in zip(titles, maps, strict=True)]
            caption = f"{what} of {name} in each run, on one scale.{note}"
            yield html.picture(plot_panels(views_of(grid)[:1], panels), caption)


def _name(row: Row) -> str:
    return Path(row["run"]).name


def _datasets(rows: Sequence[Row]) -> list[str]:
    return sorted({name for row in rows for name in row.get("summary", {}).get("misfit", {})})


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _verdict(row: Row) -> str:
    if "summary" not in row:
        return "failed" if "error" in row else "not run"
    if row["summary"]["kind"] == "optimiser":
        return "no posterior"
    return "converged" if row["summary"]["converged"] else "not converged"
