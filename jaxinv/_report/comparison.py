"""Several runs side by side: as a table, as text and as a page."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from jaxinv._core.text import figure
from jaxinv._io.write.csv_table import write_csv
from jaxinv._io.write.outputs import replacing
from jaxinv._report import html
from jaxinv._report.figures.maps import Panel, Scale, plot_panels
from jaxinv._report.figures.sweep import plot_runs
from jaxinv._report.figures.views import views_of
from jaxinv._results.kinds import kind_of
from jaxinv._results.posterior import Posterior
from jaxinv._results.summary_keys import Summary
from jaxinv._results.summary_text import evidence_text
from jaxinv._samplers.description import Description
from jaxinv._store.folder import RunFolder


class SweptRun(TypedDict):
    """It has a `summary`, an `error`, or neither if the run has not been made."""

    run: str
    """The run's folder."""
    settings: dict[str, Any]
    summary: NotRequired[Summary]
    error: NotRequired[str]


_FIGURES = (
    *("sampler", "converged", "rhat_max", "ess_min", "ess_median", "acceptance", "seconds"),
    *("forward_evaluations", "log_evidence", "log_evidence_error"),
)
_MOST_MAPS = 24


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {_text(value)}" for key, value in settings.items())


def write_table(path: Path, rows: Sequence[SweptRun]) -> Path:
    """Unrounded, under the names that summary.json uses."""
    datasets = _datasets(rows)

    def cells(row: SweptRun) -> Iterator[Any]:
        summary = row.get("summary")
        yield f"runs/{_name(row)}"
        for value in row["settings"].values():
            yield value if isinstance(value, int | float) else _text(value)
        yield from (summary and summary.get(key) for key in _FIGURES)
        yield summary and _round_trips(summary)
        yield from (summary and summary["misfit"].get(name) for name in datasets)
        yield row.get("error")

    misfits = [f"misfit.{name}" for name in datasets]
    header = ["run", *rows[0]["settings"], *_FIGURES, "round_trips", *misfits, "error"]
    with replacing(path) as partial:
        write_csv(partial, header, map(cells, rows))
    return path


def overview(rows: Sequence[SweptRun]) -> tuple[list[str], list[list[str]]]:
    """A header and rows of text, less the columns that are empty for every run."""
    datasets, settings = _datasets(rows), list(rows[0]["settings"])
    figures = [_figures(row["summary"], datasets) if "summary" in row else {} for row in rows]
    columns = [
        ("run", [_name(row) for row in rows]),
        *((key, [_text(row["settings"][key]) for row in rows]) for key in settings),
        ("verdict", [_verdict(row) for row in rows]),
        *((title, [each.get(title, "–") for each in figures]) for title in max(figures, key=len)),
    ]
    titles, cells = zip(*(column for column in columns if set(column[1]) != {"–"}), strict=True)
    return list(titles), [list(row) for row in zip(*cells, strict=True)]


def write_page(path: Path, rows: Sequence[SweptRun]) -> Path:
    header, cells = overview(rows)
    linked: list[list[Any]] = [list(line) for line in cells]
    for row, line in zip(rows, linked, strict=True):
        if "summary" in row:
            line[0] = html.element("a", line[0], href=f"runs/{_name(row)}/report.html")
    errors = [html.paragraph(f"{_name(row)}: {row['error']}") for row in rows if "error" in row]
    # An optimiser's output is no posterior, and a run with no draws has none to show.
    made = [(row, row["summary"]) for row in rows if "summary" in row]
    sampled = [row for row, summary in made if summary["draws"] and kind_of(summary).is_posterior]
    converged = sum(summary["converged"] for _, summary in made)
    charts = plot_runs({int(_name(row)): row["summary"] for row in sampled})
    page = html.document(
        f"Sweep: {path.absolute().parent.name}",
        html.paragraph(f"{converged} of {len(rows)} runs converged. Each links to its report."),
        html.table(header, linked),
        html.section("Runs that failed", *errors),
        html.section(
            "Run by run",
            html.picture(charts, "Blue runs converged; do not rely on the grey ones."),
        ),
        html.section("Posterior maps", *_maps(sampled[:_MOST_MAPS])),
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
    return path


def _figures(summary: Summary, datasets: Sequence[str]) -> dict[str, str]:
    """A run's cells in the overview, by the title of their column."""
    evidence = evidence_text(summary.get("log_evidence"), summary.get("log_evidence_error"))
    return {
        "R-hat": "–" if summary["rhat_max"] is None else f"{summary['rhat_max']:.3f}",
        "least ESS": figure(summary["ess_min"]),
        "acceptance": figure(summary["acceptance"]),
        "round trips": figure(_round_trips(summary)),
        "seconds": figure(summary["seconds"]),
        **{f"χ² of {name}": figure(summary["misfit"].get(name)) for name in datasets},
        "log-evidence": evidence,
    }


def _round_trips(summary: Summary) -> int | None:
    return Description.from_json(summary["details"]).round_trips


def _maps(rows: Sequence[SweptRun]) -> Iterator[html.Markup | None]:
    """The runs that share a grid and a prior's name share a figure and a colour scale."""
    groups: dict[tuple, list[tuple[SweptRun, Posterior]]] = {}
    for row in rows:
        folder = RunFolder(row["run"])
        for name in folder.manifest.fields:
            groups.setdefault((folder.manifest.grid_of(name), name), []).append(
                (row, Posterior(folder))
            )
    for (grid, name), members in groups.items():
        labels = RunFolder(members[0][0]["run"]).manifest.labels
        titles = [_name(row) + "*" * (not row["summary"]["converged"]) for row, _ in members]
        note = " Runs marked * did not converge." * any("*" in title for title in titles)
        means = [np.asarray(posterior.mean(name)) for _, posterior in members]
        stds = [np.asarray(posterior.std(name)) for _, posterior in members]
        for what, maps, colours in (("Mean", means, "viridis"), ("Std", stds, "magma")):
            scale = Scale.spanning(*maps, colours=colours, label=f"{what.lower()} of {name}")
            panels = [Panel(title, each, scale) for title, each in zip(titles, maps, strict=True)]
            caption = f"{what} of {labels.of(name)} in each run, on one scale.{note}"
            yield html.picture(plot_panels(views_of(grid, labels)[:1], panels), caption)


def _name(row: SweptRun) -> str:
    return Path(row["run"]).name


def _datasets(rows: Sequence[SweptRun]) -> list[str]:
    return sorted({name for row in rows if "summary" in row for name in row["summary"]["misfit"]})


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _verdict(row: SweptRun) -> str:
    if "summary" not in row:
        return "failed" if "error" in row else "not run"
    if not kind_of(row["summary"]).is_posterior:
        return "no posterior"
    return "converged" if row["summary"]["converged"] else "not converged"
