"""`compare`."""

import math
import os
import textwrap
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.text import LINE_WIDTH, as_text, as_typed, figure
from jaxinv._registry import SAMPLERS
from jaxinv._results.misfit import in_use
from jaxinv._results.summary_text import evidence_text
from jaxinv._samplers.description import traits_of
from jaxinv._store.folder import RunFolder

_NOTABLE = 1.0  # in log-evidence: a Bayes factor of about 3
_SIGMAS = 3  # standard errors, beyond which a lead counts


class RankedRun(TypedDict):
    run: str
    sampler: str
    log_evidence: float
    log_evidence_error: float
    warnings: list[str]
    log_bayes_factor: float
    probability: float


class Ranking(TypedDict):
    runs: list[RankedRun]
    verdict: str


def compare(runs: Sequence[str | os.PathLike[str]]) -> Ranking:
    """Rank runs on the same data by their evidence, best first.

    Args:
        runs: Two or more run folders, of samplers that give an evidence.

    Returns:
        A dict with a `verdict` and the `runs`. Each run has its `log_evidence`,
        `log_evidence_error`, `log_bayes_factor` against the best, `probability` if all were equally
        likely beforehand, and `warnings`.

    Example:
        >>> noisy = jaxinv.Data(points, [0.27, 0.25], jaxinv.Noise(std=0.2))
        >>> rival = jaxinv.Problem(grid, {"porosity": prior}, {"cores": noisy})
        >>> other = jaxinv.run(rival, "rival", report=False)
        >>> [run["run"] for run in jaxinv.compare(["rival", "run"])["runs"]]
        ['run', 'rival']
    """
    paths = [runs] if isinstance(runs, str | os.PathLike) else list(runs)
    folders = [RunFolder(path) for path in paths]
    if len({folder.path.resolve() for folder in folders}) < max(2, len(folders)):
        raise InputError("give two or more run folders, each once.")
    rows = [_row(str(path), folder) for path, folder in zip(paths, folders, strict=True)]
    for path, folder in zip(paths, folders, strict=True):
        if not np.array_equal(_observed(folder), _observed(folders[0])):
            raise InputError(
                f"{path} and {paths[0]} explain different data, so their evidences cannot be "
                "compared. Use the same observed values, in the same units, in every run."
            )
    rows.sort(key=lambda row: -row["log_evidence"])
    factors = np.array([row["log_evidence"] - rows[0]["log_evidence"] for row in rows])
    for row, factor in zip(rows, factors.tolist(), strict=True):
        row["log_bayes_factor"] = factor
        row["probability"] = math.exp(factor) / float(np.exp(factors).sum())
    return {"runs": rows, "verdict": _verdict(*rows[:2])}


def describe(result: Ranking) -> str:
    rows = [
        (
            row["run"],
            row["sampler"],
            evidence_text(row["log_evidence"], row["log_evidence_error"]),
            f"{row['log_bayes_factor']:.2f}",
            figure(row["probability"]),
        )
        for row in result["runs"]
    ]
    notes = [f"{row['run']}: {text}" for row in result["runs"] for text in row["warnings"]]
    table = as_text(("run", "sampler", "log-evidence", "against the best", "probability"), rows)
    sentences = (textwrap.fill(text, LINE_WIDTH) for text in (result["verdict"], *notes))
    return "\n".join([table, "", *sentences])


def _row(name: str, folder: RunFolder) -> RankedRun:
    """A run as if it were the only one; `compare` sets it against the others."""
    details, sampler = folder.progress.details, folder.manifest.sampler
    if details.failed:
        raise InputError(f"{name} failed, so its evidence means nothing. {details.failed}")
    if details.modelling_error is not None:
        raise InputError(
            f"{name} has no evidence, as a fitted line stood in for its forward model. Run it with "
            "exact = true in [sampler]."
        )
    if details.log_evidence is None:
        able = ", ".join(each for each in SAMPLERS if traits_of(each).gives_evidence)
        cure = f"Run it with a sampler that gives one and fits it: {able}."
        if folder.progress.status != "finished" and traits_of(sampler).gives_evidence:
            cure = f"Finish it with `jaxinv resume {as_typed(name)}`."
        raise InputError(f"{name} ({sampler}) has no evidence. {cure}")
    return {
        "run": name,
        "sampler": sampler,
        "log_evidence": details.log_evidence,
        "log_evidence_error": details.log_evidence_error or 0.0,
        "warnings": details.warnings or [],
        "log_bayes_factor": 0.0,
        "probability": 1.0,
    }


def _observed(folder: RunFolder) -> np.ndarray:
    """The data in use. Their order and their split into sets do not change the evidence."""
    parts = [np.zeros(0)]
    for name in folder.manifest.data:
        parts.append(folder.required("observed", name)[in_use(folder, name)])
    return np.sort(np.concatenate(parts)).astype(np.float32)


def _verdict(best: RankedRun, second: RankedRun) -> str:
    lead = -second["log_bayes_factor"]
    error = math.hypot(best["log_evidence_error"], second["log_evidence_error"])
    pair = f"{best['run']} and {second['run']}"
    if lead + _SIGMAS * error < _NOTABLE or (not error and lead <= _NOTABLE):
        return f"The data hardly tell {pair} apart."
    if lead < _SIGMAS * error:
        return (
            f"{pair} differ by less than three times their error. Raise particles, or iterations."
        )
    return f"The data favour {best['run']} over {second['run']}, by {lead:.1f} in log-evidence."
