"""What to do next about a run, in sentences."""

import math

from jaxinv._results.case import Case, judged_by_cell
from jaxinv._results.statistics import expected_misfit
from jaxinv._results.summary_keys import Summary
from jaxinv._results.summary_text import facies_maps, percent
from jaxinv._samplers import nonphysical
from jaxinv._samplers.base import ENOUGH_DRAWS

_STUCK_RHAT = 1.5
_MOST_GROWTH = 20  # of the run's length; beyond it an estimate means nothing
_LEAST_GROWTH = 1.2
_MARGIN = 1.3  # on the growth: the worst of many noisy estimates improves more slowly than most
_WORTH_OVER_ESS = 4  # a facies map is worth about this × the ESS of its worst cell
_STUCK_WORTH = 2  # draws from each chain; one that stands still gives 1
_FEW_CELLS = 0.02  # the share of a facies map that may fail, while the rest is of use
_FEW_CELLS_GROWTH = 2  # nothing tells how long a stuck cell will stay so
_MISFIT_FACTOR, _MISFIT_SIGMAS = 1.5, 3  # χ² is remarked on if it is off by more than both
_NONPHYSICAL_SHARE = 0.05  # of the proposals, from which it is remarked on


def for_chains(case: Case) -> list[str]:
    """What to do about chains that have not converged."""
    summary = case.summary
    enough = summary["draws"] >= ENOUGH_DRAWS
    advice = [*(_nearly_mixed(case) if enough else ()), *_longer(case)]
    if summary["stray_chains"]:
        advice.append(
            "A stray chain left warm-up too early, or is in a mode of its own. If its "
            "log-likelihood is far below the others', run again with a longer warmup; otherwise "
            f"{case.traits.cure_for_modes}. Do not just drop it: it may hold part of the posterior."
        )
    if enough and case.frozen:
        advice.append(
            "A chain that never moves rejects every proposal. Lengthen the warm-up or lower the "
            "perturbation's step, and check that the noise is not stated too small."
        )
    if enough and _seem_stuck(summary):
        cure = case.traits.cure_for_modes
        advice.append(f"If a longer run does no better, the chains are in different modes: {cure}.")
    if case.traits.is_general_but_slow and case.data:
        advice.append('Sampler type = "auto" picks a faster method where the problem allows one.')
    return advice


def _longer(case: Case) -> list[str]:
    """How far to continue. ESS grows in step with the run's length, and R̂² − 1 falls likewise."""
    summary, target, fit = case.summary, case.target, case.summary["log_likelihood"]
    others = judged_by_cell(summary).values()
    rhat = max([fit["rhat"] or 1, *(prior["rhat_max"] or 1 for prior in others)])
    ess = min([fit["ess"] or math.inf, *(prior["ess_min"] or math.inf for prior in others)])
    growth = max(
        _LEAST_GROWTH,
        (rhat**2 - 1) / (target.rhat**2 - 1),
        target.ess / (ess if summary["ess_min"] else 1),
        target.tail_ess / (summary["ess_tail_min"] or math.inf),
        *(
            max(_WORTH_OVER_ESS * target.ess / (facies["worth"] or 1), _FEW_CELLS_GROWTH)
            for facies in facies_maps(summary).values()
            if facies["failing_share"]
        ),
        target.ess_median / (summary["ess_median"] or 1),
        ENOUGH_DRAWS / summary["draws"],
    )
    total = round_up(summary["iterations"] * min(_MARGIN * growth, _MOST_GROWTH))
    if summary["status"] != "finished" and total <= case.planned:
        return unfinished(case)
    about = "At least" if _MARGIN * growth > _MOST_GROWTH else "About"
    when = "Once it has stopped, continue" if summary["status"] == "running" else "Continue"
    return [
        f"{about} {total:,} iterations in all may be needed. {when} with "
        f"`{case.resume} --iterations {total}`"
    ]


def unfinished(case: Case) -> list[str]:
    if case.summary["status"] == "running":
        return [f"Wait if it is still going. If it was killed, continue with `{case.resume}`"]
    if case.summary["status"] == "interrupted":
        return [f"It was interrupted. Continue with `{case.resume}`"]
    return []


def on_noise(case: Case) -> list[str]:
    found = []
    for name, misfit in case.summary["misfit"].items():
        dataset = case.data[name]
        if not misfit or dataset.scale:
            continue
        expected = expected_misfit(dataset.norm)
        ratio = misfit / expected
        # Few data scatter widely: the log of χ²/n has a standard deviation near √(2/n).
        scatter = _MISFIT_SIGMAS * math.sqrt(2 / dataset.used)
        if abs(math.log(ratio)) < max(math.log(_MISFIT_FACTOR), scatter):
            continue
        fact = f"χ² per datum of '{name}' is {misfit:.3g}, where its noise implies {expected:.3g}."
        cure = "Correct std, or infer it by naming a scalar prior as the noise's scale."
        if ratio < 1 and case.kind.is_posterior:
            found.append(
                f"{fact} The noise looks overstated, which makes the posterior wider than it "
                f"need be. {cure}"
            )
        elif ratio > 1 and case.summary["converged"]:
            found.append(
                f"{fact} The noise looks understated, or the prior or forward model cannot "
                f"explain the data; the posterior is then too narrow. {cure}"
            )
        elif ratio > 1:
            found.append(
                f"{fact} If it stays there in a longer run, the noise is understated, or the "
                "prior or forward model cannot explain the data."
            )
    return found


def on_nonphysical(case: Case) -> list[str]:
    if case.nonphysical_share < _NONPHYSICAL_SHARE or case.traits.keeps_nonphysical:
        return []
    causes = []
    for name, about in case.data.items():
        causes.append(nonphysical.of_forward(name, about.forward))
        causes.append(nonphysical.of_noise(name, about.scale, about.log))
    found = list(filter(None, causes)) or [nonphysical.OF_A_VALUE]
    what, cures = (dict.fromkeys(texts) for texts in zip(*found, strict=True))
    return [
        f"{case.nonphysical_share:.0%} of proposals were not physical, and were rejected. That "
        f"cuts off part of the prior. Most likely {', or '.join(what)}. {' '.join(cures)}"
    ]


def round_up(value: float) -> int:
    """Round up to two significant figures."""
    unit = 10 ** max(0, math.floor(math.log10(max(value, 1))) - 1)
    return unit * math.ceil(value / unit)


def _seem_stuck(summary: Summary) -> bool:
    worths = [facies["worth"] or 0 for facies in facies_maps(summary).values()]
    rhats = [prior["rhat_max"] or 0 for prior in judged_by_cell(summary).values()]
    return (
        min(worths, default=math.inf) < _STUCK_WORTH * summary["chains"]
        or max(rhats, default=0) > _STUCK_RHAT
    )


def _nearly_mixed(case: Case) -> list[str]:
    if case.frozen or case.summary["stray_chains"]:
        return []
    return [
        f"The map of '{name}' is nearly mixed: only {percent(facies['failing_share'])} of its "
        "cells fail. The report's map of Monte Carlo error shows where it is still unsure."
        for name, facies in facies_maps(case.summary).items()
        if 0 < facies["failing_share"] <= _FEW_CELLS and (facies["worth"] or 0) >= case.target.ess
    ]
