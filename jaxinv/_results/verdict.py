"""The verdict on a run, in plain words."""

import math

from jaxinv._results.advice import for_chains, on_noise, on_nonphysical, round_up, unfinished
from jaxinv._results.case import Case, judged_by_cell
from jaxinv._results.summary_keys import FaciesSummary
from jaxinv._results.summary_text import errors_text, facies_maps, percent, whole_draws
from jaxinv._samplers.base import ENOUGH_DRAWS
from jaxinv._store.manifest import StartedFrom

_POOL_GROWTH = 2  # so that the next pool, which counts as much as the first, is as good
_NAMED_STRAYS = 5


def judge(case: Case) -> tuple[str, list[str]]:
    """The verdict, and the advice that follows from it."""
    summary = case.summary
    if not case.kind.is_posterior:
        verdict, advice = _optimiser(case)
    elif case.description.failed:
        verdict = f"The run has not converged. {case.description.failed}"
        advice = ["Do not use these draws as the posterior."]
    elif not summary["draws"]:
        verdict, advice = _no_draws(case)
    elif case.kind.independent:
        verdict, advice = _independent(case)
    elif case.kind.pooled:
        verdict, advice = _islands(case)
    elif summary["converged"]:
        verdict, advice = _converged(case)
    elif case.meets_target and case.started_from:
        verdict, advice = _began_together(case, case.started_from)
    else:
        verdict, advice = _unconverged(case)
        if (start := case.started_from) and start.doubt:
            advice.append(
                f"Even if the chains come to agree, they began together at the models of "
                f"'{start.run}', and {start.doubt}. Only a run with no --start-from can converge."
            )
    warnings = case.description.warnings or []
    if summary["draws"] and case.description.tested_share is not None:
        verdict += f" {_on_the_test(case, case.description.tested_share)}"
    return verdict, [*advice, *warnings, *on_noise(case), *on_nonphysical(case)]


def _on_the_test(case: Case, share: float) -> str:
    bias, ess = case.description.bias, case.summary["ess_median"]
    if bias is None:
        return "Every move had a Metropolis test, so the steps add no bias."
    which = f"{percent(1 - share)} of its moves" if share else "Its moves"
    error = f", against a Monte Carlo error of {(2 * ess) ** -0.5:.1%}" if ess else ""
    return (
        f"{which} went without a Metropolis test, and their bias in a standard deviation measures "
        f"{abs(bias):.1%}{error}."
    )


def _optimiser(case: Case) -> tuple[str, list[str]]:
    verdict = (
        "This is an optimiser's output, not a posterior: it looks for the best fit, and the "
        "spread of its models says nothing about uncertainty."
    )
    advice = 'For uncertainty, run again with type = "auto" in [sampler].'
    return verdict, [*unfinished(case), advice]


def _no_draws(case: Case) -> tuple[str, list[str]]:
    if case.summary["status"] != "finished":
        return "The run has not converged: it has kept no draws yet.", unfinished(case)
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
    return verdict, unfinished(case) or [f"Make more with `{case.resume} --iterations {wanted}`"]


def _islands(case: Case) -> tuple[str, list[str]]:
    summary, shortfall = case.summary, case.description.shortfall
    found = [shortfall or "no island outweighs the rest"]
    found += [f"the {_map_text(name, facies)}" for name, facies in facies_maps(summary).items()]
    if summary["ess_min"] is not None:
        found.append(f"the least ESS of any unknown is {whole_draws(summary['ess_min'])}")
    verdict = f"The run has {'' if summary['converged'] else 'not '}converged: {'; '.join(found)}."
    if (miss := case.description.modelling_error) is not None:
        verdict += (
            f" A fitted line stood in for the forward model, with a modelling error of {miss:.2f} "
            "times the noise, and the draws were then finished under the true likelihood."
        )
    if summary["converged"]:
        return verdict, [
            "The errors allow for a heavy island that is still to come, but not for a far heavier "
            "one. Where a rare arrangement would matter, confirm the map with another seed."
        ]
    total = round_up(_POOL_GROWTH * summary["iterations"])
    advice = [f"For more islands, continue with `{case.resume} --iterations {total}`"]
    return verdict, unfinished(case) or advice


def _converged(case: Case) -> tuple[str, list[str]]:
    summary = case.summary
    alone = summary["chains"] == 1
    agreeing = "two halves of the chain" if alone else f"{summary['chains']} {case.kind.groups}"
    agreeing += f", from {case.superchains} starts," if case.superchains else ""
    verdict = (
        f"The run has converged: the {agreeing} agree everywhere "
        f"({'nested ' * bool(case.superchains)}R-hat at most {summary['rhat_max']:.3f}), and give "
        f"at least {int(summary['ess_min'] or 0):,} effective draws of the {_sampled(case)} for "
        "every unknown."
    )
    for name, facies in facies_maps(summary).items():
        verdict += f" The {_map_text(name, facies)}."
    if case.started_from:
        verdict += (
            f" They began together at the models of '{case.started_from.run}', and so may lack a "
            "mode which that run missed."
        )
    advice = ["One chain cannot reveal a mode that it never visited. Confirm with chains = 4."]
    return verdict, advice if alone else []


def _began_together(case: Case, start: StartedFrom) -> tuple[str, list[str]]:
    verdict = (
        f"The run has not converged for certain: its chains agree (R-hat at most "
        f"{case.summary['rhat_max']:.3f}), but they began together at the models of "
        f"'{start.run}', and {start.doubt}. So they may all lie in one mode of several."
    )
    return verdict, ["Confirm it with a run that has no --start-from."]


def _unconverged(case: Case) -> tuple[str, list[str]]:
    summary = case.summary
    verdict = f"The run has not converged: {'; '.join(_shortfalls(case))}."
    if case.kind.resampled:
        more = "more particles" if summary["chains"] > 1 else "several islands of particles"
        return verdict, unfinished(case) or [f"Run again with {more}."]
    return verdict, for_chains(case)


def _map_text(name: str, facies: FaciesSummary) -> str:
    return (
        f"facies map of '{name}' is worth {whole_draws(facies['worth'])} independent draws (its "
        f"probabilities have {errors_text(facies)})"
    )


def _strays_text(strays: list[int], case: Case) -> str:
    named = ", ".join(map(str, strays[:_NAMED_STRAYS])) + ", …" * (len(strays) > _NAMED_STRAYS)
    lie = "lies" if len(strays) == 1 else "lie"
    return (
        f"{len(strays)} of {case.summary['chains']:,} {case.kind.groups} {lie} apart from the rest "
        f"(counting from 0: {named})"
    )


def _shortfalls(case: Case) -> list[str]:
    summary, target, groups = case.summary, case.target, case.kind.groups
    if summary["draws"] < ENOUGH_DRAWS:
        return [f"too few draws to judge ({summary['draws']} from each of its {groups})"]
    if case.kind.resampled and summary["chains"] == 1:
        return ["a single island of particles has nothing to be compared with"]
    found = [
        f"'{name}' is frozen in {still} of {summary['chains']} {groups}"
        for name, still in case.frozen.items()
    ]
    if case.description.shortfall:
        found.append(case.description.shortfall)
    if summary["stray_chains"]:
        found.append(_strays_text(summary["stray_chains"], case))
    found += [
        f"the {_map_text(name, facies)}, and {percent(facies['failing_share'])} of its cells fail"
        for name, facies in facies_maps(summary).items()
        if facies["failing_share"]
    ]
    others = judged_by_cell(summary)
    every = [(f"'{name}'", p["rhat_max"], p["ess_min"]) for name, p in others.items()]
    fit = summary["log_likelihood"]
    every.append(("the log-likelihood", fit["rhat"], fit["ess"]))
    rows = [(name, rhat, ess or 0) for name, rhat, ess in every if rhat is not None]
    name, rhat, _ = max(rows, key=lambda row: row[1], default=("", 0, 0))
    if rhat >= target.rhat:
        found.append(
            f"the {groups} disagree on {name} (R-hat reaches {rhat:.4g}, and should be below "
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


def _sampled(case: Case) -> str:
    return "posterior" if case.data else "prior"
