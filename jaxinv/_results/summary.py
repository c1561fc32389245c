"""A run in a few numbers and sentences: the content of summary.json."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxinv._core.text import as_typed
from jaxinv._results import statistics
from jaxinv._results.case import Case
from jaxinv._results.convergence import Convergence, Mixing, convergence, meets, target
from jaxinv._results.facies import facies_map
from jaxinv._results.kinds import kind_of
from jaxinv._results.misfit import misfit, on_margin, rms_misfit
from jaxinv._results.patterns import on_patterns
from jaxinv._results.posterior import Posterior, categories
from jaxinv._results.summary_keys import Evidence, Extremes, FaciesSummary, PriorSummary, Summary
from jaxinv._results.verdict import judge
from jaxinv._samplers.description import Description, traits_of
from jaxinv._store.folder import RunFolder
from jaxinv._store.upgrade import RESULTS_VERSION

_LARGEST_RHAT = 1000.0  # stands for infinity, which JSON lacks, and still compares as a number


def summarise(folder: RunFolder) -> Summary:
    """Strict JSON values. A number that is not defined, as R̂ before any draw, is None."""
    manifest, progress, plan = folder.manifest, folder.progress, folder.manifest.plan
    found, start = convergence(folder), manifest.started_from
    meets_target = meets(folder, target(folder))
    details = replace(progress.details, log_evidence=None, log_evidence_error=None)
    fit = _extremes(found.log_likelihood)
    summary: Summary = {
        "format_version": RESULTS_VERSION,
        "sampler": manifest.sampler,
        "kind": plan.kind,
        "reason": manifest.reason,
        "status": progress.status,
        "converged": meets_target and not (start and start.doubt),
        "stray_chains": found.strays,
        **_extremes(found),
        "acceptance": progress.accepted / progress.proposed if progress.proposed else None,
        "seconds": progress.seconds,
        "sampling_seconds": progress.sampling_seconds,
        "forward_evaluations": progress.evaluations,
        "nonphysical": progress.nonphysical,
        "chains": plan.chains,
        "draws": progress.draws,
        "warmup": min(progress.iteration, folder.warmup),
        "iterations": max(0, progress.iteration - folder.warmup),
        "misfit": {name: misfit(folder, name) for name in manifest.data},
        "rms_misfit": {name: rms_misfit(folder, name) for name in manifest.data},
        **_evidence(progress.details),
        "log_likelihood": {"rhat": fit["rhat_max"], "ess": fit["ess_min"]},
        "priors": {name: _prior(folder, name, mixing) for name, mixing in found.priors.items()},
        "details": details.to_json(),
        "verdict": "",
        "advice": [],
    }
    summary = _strict(summary)
    # Non-physical proposals are counted in warm-up too, as evaluations are.
    share = progress.nonphysical / max(progress.evaluations, progress.proposed, 1)
    resume = f"jaxinv resume {as_typed(folder.path)}"
    case = Case(
        summary=summary,
        traits=traits_of(manifest.sampler),
        description=progress.details,
        target=target(folder),
        frozen=found.frozen,
        data=manifest.data,
        superchains=plan.superchains,
        planned=progress.iterations,
        nonphysical_share=share,
        resume=resume,
        meets_target=meets_target,
        started_from=start,
    )
    summary["verdict"], summary["advice"] = judge(case)
    for name in manifest.data:
        summary["advice"] += on_margin(folder, name)
        summary["advice"] += on_patterns(folder, name) if summary["converged"] else []
    return summary


def _evidence(description: Description) -> Evidence:
    found: Evidence = {}
    if description.log_evidence is not None:
        found["log_evidence"] = description.log_evidence
    if description.log_evidence_error is not None:
        found["log_evidence_error"] = description.log_evidence_error
    return found


def _extremes(found: Convergence | Mixing) -> Extremes:
    rhat, ess, tail = (each[~np.isnan(each)] for each in (found.rhat, found.ess, found.tail_ess))
    return {
        "rhat_max": min(rhat.max(), _LARGEST_RHAT) if len(rhat) else None,
        "ess_min": ess.min() if len(ess) else None,
        "ess_median": float(np.median(ess)) if len(ess) else None,
        "ess_tail_min": tail.min() if len(tail) else None,
    }


def _prior(folder: RunFolder, name: str, mixing: Mixing) -> PriorSummary:
    found: PriorSummary = {**_extremes(mixing)}
    if not folder.progress.draws:
        return found
    posterior, truth = Posterior(folder), folder.fixed("truth", name)
    optimiser = not kind_of(folder).is_posterior
    if not mixing.rhat.shape and not optimiser:
        found["mean"], found["std"] = float(posterior.mean(name)), float(posterior.std(name))
    elif mixing.rhat.shape and truth is not None:
        answer = posterior.best(name) if optimiser else posterior.mean(name)
        found["truth_correlation"] = statistics.correlation(answer, truth)
    if categories(folder, name) and not optimiser:
        found["facies"] = _facies(folder, name, mixing)
    return found


def _facies(folder: RunFolder, name: str, mixing: Mixing) -> FaciesSummary:
    found = facies_map(folder, name, categories(folder, name))
    errors, ground = found.error[~np.isnan(found.error)], ~np.isnan(found.probability[0])
    judged = not kind_of(folder).independent  # their R-hat plays no part
    return {
        "worth": found.worth,
        "error_rms": math.sqrt(np.mean(errors**2)) if len(errors) else None,
        "error_max": errors.max() if len(errors) else None,
        "failing_share": mixing.failing(target(folder))[ground].mean() if judged else 0.0,
    }


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
