"""The verdict on a run in plain words, and what to do next."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from jaxinv._results.manifest import DataEntry
from jaxinv._results.statistics import expected_misfit
from jaxinv._results.summary_keys import FaciesSummary, PriorSummary, Summary
from jaxinv._results.summary_text import errors_text, facies_maps, percent, whole_draws
from jaxinv._samplers.base import Until
from jaxinv._samplers.description import Description, Traits

ENOUGH_DRAWS = 10
"""The draws that each chain needs. With fewer there is no autocorrelation to speak of."""

_STUCK_RHAT = 1.5
_MOST_GROWTH = 20  # of the run's length; beyond it an estimate means nothing
_LEAST_GROWTH = 1.2
_MARGIN = 1.3  # on the growth: the worst of many noisy estimates improves more slowly than most
_WORTH_OVER_ESS = 4  # a facies map is worth about this × the ESS of its worst cell
_STUCK_WORTH = 2  # draws from each chain; one that stands still gives 1
_FEW_CELLS = 0.02  # the share of a facies map that may fail, while the rest is of use
_FEW_CELLS_GROWTH = 2  # nothing tells how long a stuck cell will stay so
_POOL_GROWTH = 3
_NAMED_STRAYS = 5
_MISFIT_FACTOR, _MISFIT_SIGMAS = 1.5, 3  # χ² is remarked on if it is off by more than both
_NONPHYSICAL_SHARE = 0.05  # of the proposals, from which it is remarked on


@dataclass(frozen=True)
class Case:
    """What a verdict rests on."""

    summary: Summary
    """It is complete, but for the verdict and the advice."""
    traits: Traits
    description: Description
    target: Until
    frozen: Mapping[str, int]
    """For each prior that stands still in some chains, the number of those chains."""
    data: Mapping[str, DataEntry]
    planned: int
    """Iterations asked for."""
    nonphysical_share: float
    resume: str
    """The command that continues this run."""


def judge(case: Case) -> tuple[str, list[str]]:
    """The verdict, and the advice that follows from it."""
    summary = case.summary
    if summary["kind"] == "optimiser":
        verdict, advice = _optimiser(case)
    elif case.description.failed:
        verdict = f"The run has not converged. {case.description.failed}"
        advice = ["Do not use these draws as the posterior."]
    elif not summary["draws"]:
        verdict, advice = _no_draws(case)
    elif summary["kind"] == "independent":
        verdict, advice = _independent(case)
    elif summary["kind"] == "islands":
        verdict, advice = _islands(case)
    elif summary["converged"]:
        verdict, advice = _converged(case)
    else:
        verdict, advice = _unconverged(case)
    warnings = case.description.warnings or []
    return verdict, [*advice, *warnings, *_noise(case), *_nonphysical(case)]


def _optimiser(case: Case) -> tuple[str, list[str]]:
    verdict = (
        "This is an optimiser's output, not a posterior: it looks for the best fit, and the "
        "spread of its models says nothing about uncertainty."
    )
    advice = 'For uncertainty, run again with type = "auto" in [sampler].'
    return verdict, [*_unfinished(case), advice]


def _no_draws(case: Case) -> tuple[str, list[str]]:
    if case.summary["status"] != "finished":
        return "The run has not converged: it has kept no draws yet.", _unfinished(case)
    advice = 'Run again with type = "auto" in [sampler].'
    return "The run has not converged: it ended without keeping a draw.", [advice]


def _independent(case: Case) -> tuple[str, list[str]]:
    count = case.summary["chains"] * case.summary["draws"]
    if case.summary["converged"]:
        drawn = f"{count:,} independent draws of the {_sampled(case)}"
        return f"The run has converged: these are {drawn}.", []
    wanted = math.ceil(max(case.target.ess, case.target.ess_median))
    verdict = (
        f"The run has not converged: its draws are exact and independent, but there are only "
        f"{count:,}, and reliable statistics need {wanted:,}."
    )
    return verdict, _unfinished(case) or [f"Make more with `{case.resume} --iterations {wanted}`"]


def _islands(case: Case) -> tuple[str, list[str]]:
    summary, shortfall = case.summary, case.description.shortfall
    found = [shortfall or "no island outweighs the rest"]
    found += [f"the {_map_text(name, facies)}" for name, facies in facies_maps(summary).items()]
    if summary["ess_min"] is not None:
        found.append(f"the least ESS of any unknown is {whole_draws(summary['ess_min'])}")
    verdict = f"The run has {'' if summary['converged'] else 'not '}converged: {'; '.join(found)}."
    if summary["converged"]:
        return verdict, []
    total = _round_up(_POOL_GROWTH * summary["iterations"])
    advice = [f"For more islands, continue with `{case.resume} --iterations {total}`"]
    return verdict, _unfinished(case) or advice


def _converged(case: Case) -> tuple[str, list[str]]:
    summary = case.summary
    alone = summary["chains"] == 1
    agreeing = "two halves of the chain" if alone else f"{summary['chains']} {_walkers(case)}"
    verdict = (
        f"The run has converged: the {agreeing} agree everywhere (R-hat at most "
        f"{summary['rhat_max']:.3f}), and give at least {int(summary['ess_min'] or 0):,} effective "
        f"draws of the {_sampled(case)} for every unknown."
    )
    for name, facies in facies_maps(summary).items():
        verdict += f" The {_map_text(name, facies)}."
    advice = ["One chain cannot reveal a mode that it never visited. Confirm with chains = 4."]
    return verdict, advice if alone else []


def _unconverged(case: Case) -> tuple[str, list[str]]:
    summary = case.summary
    verdict = f"The run has not converged: {'; '.join(_shortfalls(case))}."
    if summary["kind"] == "particles":
        more = "more particles" if summary["chains"] > 1 else "several islands of particles"
        return verdict, _unfinished(case) or [f"Run again with {more}."]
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
    return verdict, advice


def _seem_stuck(summary: Summary) -> bool:
    worths = [facies["worth"] or 0 for facies in facies_maps(summary).values()]
    rhats = [prior["rhat_max"] or 0 for prior in _others(summary).values()]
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


def _map_text(name: str, facies: FaciesSummary) -> str:
    return (
        f"facies map of '{name}' is worth {whole_draws(facies['worth'])} independent draws (its "
        f"probabilities have {errors_text(facies)})"
    )


def _others(summary: Summary) -> dict[str, PriorSummary]:
    """The priors that are judged by their worst cell: all but maps of facies."""
    maps = facies_maps(summary)
    return {name: prior for name, prior in summary["priors"].items() if name not in maps}


def _strays_text(strays: list[int], case: Case) -> str:
    named = ", ".join(map(str, strays[:_NAMED_STRAYS])) + ", …" * (len(strays) > _NAMED_STRAYS)
    lie = "lies" if len(strays) == 1 else "lie"
    return (
        f"{len(strays)} of {case.summary['chains']:,} {_walkers(case)} {lie} apart from the rest "
        f"(counting from 0: {named})"
    )


def _shortfalls(case: Case) -> list[str]:
    summary, target, walkers = case.summary, case.target, _walkers(case)
    if summary["draws"] < ENOUGH_DRAWS:
        return [f"too few draws to judge ({summary['draws']} from each of its {walkers})"]
    if summary["kind"] == "particles" and summary["chains"] == 1:
        return ["a single island of particles has nothing to be compared with"]
    found = [
        f"'{name}' is frozen in {still} of {summary['chains']} {walkers}"
        for name, still in case.frozen.items()
    ]
    if summary["stray_chains"]:
        found.append(_strays_text(summary["stray_chains"], case))
    found += [
        f"the {_map_text(name, facies)}, and {percent(facies['failing_share'])} of its cells fail"
        for name, facies in facies_maps(summary).items()
        if facies["failing_share"]
    ]
    others = _others(summary)
    every = [(f"'{name}'", p["rhat_max"], p["ess_min"]) for name, p in others.items()]
    fit = summary["log_likelihood"]
    every.append(("the log-likelihood", fit["rhat"], fit["ess"]))
    rows = [(name, rhat, ess or 0) for name, rhat, ess in every if rhat is not None]
    name, rhat, _ = max(rows, key=lambda row: row[1], default=("", 0, 0))
    if rhat >= target.rhat:
        found.append(
            f"the {walkers} disagree on {name} (R-hat reaches {rhat:.4g}, and should be below "
            f"{target.rhat:g})"
        )
    name, _, ess = min(rows, key=lambda row: row[2], default=("", 0, math.inf))
    if ess < target.ess:
        found.append(
            f"effective draws of {name} are as few as {int(ess)}, of {target.ess:g} needed"
        )
    tails = [(p["ess_tail_min"], n) for n, p in others.items() if p["ess_tail_min"] is not None]
    tail, name = min(tails, default=(math.inf, ""))
    if tail < target.tail_ess and ess >= target.ess:
        found.append(
            f"the 5% and 95% quantiles of '{name}' rest on as few as {int(tail)} effective draws, "
            f"of {target.tail_ess:g} needed"
        )
    median = summary["ess_median"]
    if median is not None and median < target.ess_median:
        found.append(f"the median ESS is {int(median)}, of {target.ess_median:g} asked for")
    return found or ["no unknown ever changed"]


def _longer(case: Case) -> list[str]:
    """How far to continue. ESS grows in step with the run's length, and R̂² − 1 falls likewise."""
    summary, target, fit = case.summary, case.target, case.summary["log_likelihood"]
    others = _others(summary).values()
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
    total = _round_up(summary["iterations"] * min(_MARGIN * growth, _MOST_GROWTH))
    if summary["status"] != "finished" and total <= case.planned:
        return _unfinished(case)
    about = "At least" if _MARGIN * growth > _MOST_GROWTH else "About"
    when = "Once it has stopped, continue" if summary["status"] == "running" else "Continue"
    return [
        f"{about} {total:,} iterations in all may be needed. {when} with "
        f"`{case.resume} --iterations {total}`"
    ]


def _unfinished(case: Case) -> list[str]:
    if case.summary["status"] == "running":
        return [f"Wait if it is still going. If it was killed, continue with `{case.resume}`"]
    if case.summary["status"] == "interrupted":
        return [f"It was interrupted. Continue with `{case.resume}`"]
    return []


def _noise(case: Case) -> list[str]:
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
        if ratio < 1 and case.summary["kind"] != "optimiser":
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


def _nonphysical(case: Case) -> list[str]:
    if case.nonphysical_share < _NONPHYSICAL_SHARE or case.traits.keeps_nonphysical:
        return []
    return [
        f"{case.nonphysical_share:.0%} of proposals were not physical, as a velocity of 0 or less "
        "is not, and were rejected. That cuts off part of the prior. Narrow it, or make it "
        "log-normal."
    ]


def _sampled(case: Case) -> str:
    return "posterior" if case.data else "prior"


def _walkers(case: Case) -> str:
    return "islands" if case.summary["kind"] == "particles" else "chains"


def _round_up(value: float) -> int:
    """Round up to two significant figures."""
    unit = 10 ** max(0, math.floor(math.log10(max(value, 1))) - 1)
    return unit * math.ceil(value / unit)
