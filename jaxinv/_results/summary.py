"""A run in a few numbers and sentences: the content of summary.json."""

import math
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxinv._results import statistics
from jaxinv._results.convergence import Mixing, convergence, meets, target
from jaxinv._results.folder import FORMAT_VERSION, RunFolder
from jaxinv._results.misfit import misfit, rms_misfit
from jaxinv._results.posterior import Posterior
from jaxinv._results.verdict import Case, judge

_LARGEST_RHAT = 1000.0  # stands for infinity, which JSON lacks, and still compares as a number


def summarise(folder: RunFolder) -> dict[str, Any]:
    """Strict JSON values. A number that is not defined, as R̂ before any draw, is None."""
    manifest, progress, plan = folder.manifest, folder.progress, folder.manifest["plan"]
    found = convergence(folder)
    details = dict(progress.details)
    evidence = {k: details.pop(k) for k in ("log_evidence", "log_evidence_error") if k in details}
    fit = _extremes(found.log_likelihood.rhat, found.log_likelihood.ess)
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "sampler": manifest["sampler"],
        "kind": plan["kind"],
        "reason": manifest.get("reason"),
        "status": progress.status,
        "converged": meets(folder, target(folder)),
        **_extremes(found.rhat, found.ess),
        "acceptance": progress.accepted / progress.proposed if progress.proposed else None,
        "seconds": progress.seconds,
        "sampling_seconds": progress.sampling_seconds,
        "forward_evaluations": progress.evaluations,
        "nonphysical": progress.nonphysical,
        "chains": plan["chains"],
        "draws": progress.draws,
        "warmup": min(progress.iteration, plan["warmup"]),
        "iterations": max(0, progress.iteration - plan["warmup"]),
        "misfit": {name: misfit(folder, name) for name in manifest["data"]},
        "rms_misfit": {name: rms_misfit(folder, name) for name in manifest["data"]},
        **{key: value for key, value in evidence.items() if value is not None},
        "log_likelihood": {"rhat": fit["rhat_max"], "ess": fit["ess_min"]},
        "priors": {name: _prior(folder, name, mixing) for name, mixing in found.priors.items()},
        "details": details,
    }
    summary = _strict(summary)
    # Non-physical proposals are counted in warm-up too, as evaluations are.
    share = progress.nonphysical / max(progress.evaluations, progress.proposed, 1)
    resume = f"jaxinv resume {_as_typed(folder.path)}"
    case = Case(
        summary, target(folder), found.frozen, manifest["data"], progress.iterations, share, resume
    )
    summary["verdict"], summary["advice"] = judge(case)
    return summary


def _extremes(rhat: np.ndarray, ess: np.ndarray) -> dict[str, float | None]:
    rhat, ess = rhat[~np.isnan(rhat)], ess[~np.isnan(ess)]
    return {
        "rhat_max": min(rhat.max(), _LARGEST_RHAT) if len(rhat) else None,
        "ess_min": ess.min() if len(ess) else None,
        "ess_median": float(np.median(ess)) if len(ess) else None,
    }


def _prior(folder: RunFolder, name: str, mixing: Mixing) -> dict[str, Any]:
    found = _extremes(mixing.rhat, mixing.ess)
    if not folder.progress.draws:
        return found
    posterior, truth = Posterior(folder), folder.fixed("truth", name)
    optimiser = folder.manifest["plan"]["kind"] == "optimiser"
    if not mixing.rhat.shape and not optimiser:
        found |= {"mean": float(posterior.mean(name)), "std": float(posterior.std(name))}
    elif mixing.rhat.shape and truth is not None:
        answer = posterior.best(name) if optimiser else posterior.mean(name)
        found["truth_correlation"] = statistics.correlation(answer, truth)
    return found


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_typed(path: Path) -> str:
    """The path as one would give it in this shell, in the present directory."""
    here = Path.cwd()
    text = str(path.relative_to(here) if path.is_relative_to(here) else path)
    return shlex.quote(f"./{text}" if text.startswith("-") else text)
