"""Tuning the chains on the host, after each window of iterations.

The metric is fitted to the gradients of all chains, and stuck chains are restarted. Warm-up goes on
while the chains have not settled. An `exact` run changes nothing after it.
"""

import math

import jax
import numpy as np

from jaxinv._problem import Problem
from jaxinv._samplers.base import Plan
from jaxinv._samplers.informed import (
    bias_control,
    centring,
    metric,
    settling,
    shift_centring,
    window,
)
from jaxinv._samplers.informed.schedule import SHORTEST, tuning_at
from jaxinv._samplers.informed.state import Chains, Findings, WindowSettings

MOST_EXTENSIONS = 10

_CENTRINGS = (4, 7, 9, 11)  # the windows that begin with a new reparametrisation in any case
_RESTARTS_FROM = 0.7  # share of warm-up, from which `exact` also tests
_MEMORY, _SHORT_MEMORY = 0.5, 0.1  # of the metric; after a new reparametrisation
# A trajectory through sharp facies begins with a new velocity, and so should be long and straight.
_SHARP_LENGTH, _SHARP_FRICTION = 3.5, 0.1


def reviewed(
    problem: Problem, chains: Chains, findings: Findings, plan: Plan, exact: bool
) -> tuple[Chains, Findings, bool]:
    """Both for the next window, and whether warm-up must go on, with all draws so far in it."""
    last, now, sampled = chains.tuning, int(chains.iteration), int(chains.sampled)
    is_over = now >= plan.warmup
    may_extend = plan.warmup >= SHORTEST and findings.extensions < MOST_EXTENSIONS
    findings, is_biased = bias_control.checked(chains, findings, plan)
    before, findings = findings, _with_levels(chains, findings, plan)
    if now >= _RESTARTS_FROM * plan.warmup and (may_extend or not is_over):
        chains, findings = _restarted(chains, findings)
    is_off_centre = chains.centring is not None and chains.centring.is_off_centre(
        problem, chains.points.position
    )
    is_untuned = before.is_recentred and not sampled  # its step is that of an outdated metric
    is_drifting = is_off_centre or is_untuned or settling.is_rising(before.levels, chains.window)
    is_unsettled = findings.restarts > before.restarts or (is_drifting and sampled <= plan.warmup)
    goes_on = is_biased or (is_over and may_extend and is_unsettled)
    if goes_on:
        findings = findings._replace(extensions=findings.extensions + 1, untested=0, excess=0.0)

    is_sampling = is_over and not goes_on
    coming = tuning_at(now, plan, findings, sampled if is_sampling else None)
    if chains.transition is not None and not coming.steps_differ:
        coming = coming._replace(length=_SHARP_LENGTH, friction=_SHARP_FRICTION)
    elif not exact or now < _RESTARTS_FROM * plan.warmup:
        coming = coming._replace(tolerance=bias_control.tolerance(chains, findings, plan, coming))
    if exact and is_sampling:
        coming = coming._replace(gain=0.0)
    # The first draws keep the metric for which the last window of warm-up has tuned the step.
    may_change = not is_sampling or bool(sampled and not exact)
    chains = _refitted(chains, findings, coming) if may_change else chains
    is_due = findings.windows + 1 in _CENTRINGS or (is_off_centre and last.beta == 1)
    recentres = may_change and chains.centring is not None and is_due
    if recentres:
        chains = _recentred(problem, chains, coming)
    if now < _RESTARTS_FROM * plan.warmup:  # so that later gradients are all of one density
        chains = _with_shifts_centred(problem, chains, coming)
    findings = findings._replace(windows=findings.windows + 1, is_recentred=recentres)
    if recentres and is_sampling:  # the new metric should not wait for long
        coming = coming._replace(end=min(coming.end, now + SHORTEST))
    return _with_tuning(chains, coming), findings, goes_on


def _with_levels(chains: Chains, findings: Findings, plan: Plan) -> Findings:
    last, levels = chains.tuning, settling.levels(chains.window)
    if last.start >= math.ceil(plan.warmup / 2):
        return findings._replace(levels=levels)
    if not last.start:
        return findings._replace(levels=levels, log_weights=last.beta * levels)
    rise = last.beta - tuning_at(int(last.start) - 1, plan, findings, None).beta
    weights = findings.log_weights + rise * (findings.levels + levels) / 2
    return findings._replace(levels=levels, log_weights=weights)


def _restarted(chains: Chains, findings: Findings) -> tuple[Chains, Findings]:
    """Stuck chains go on from the others in turn, and what they have shown is forgotten."""
    # How much narrower one mode may have been than another, before the weights could show it.
    occam = np.log1p(findings.first_beta * np.maximum(chains.metric.curvature, 0)).sum() / 2
    stuck = settling.are_stuck(chains.window, findings.log_weights, occam)
    if not stuck.any() or chains.modes is not None:  # jumps leave a light mode at once
        return chains, findings
    source = np.arange(len(stuck))
    source[stuck] = np.resize(np.flatnonzero(~stuck), stuck.sum())
    own = (chains.points, chains.step_sizes, chains.window, findings.log_weights, findings.levels)
    points, sizes, shown, weights, levels = jax.tree.map(lambda leaf: leaf[source], own)
    restarts = findings.restarts + stuck.sum()
    findings = findings._replace(log_weights=weights, levels=levels, restarts=restarts)
    return chains._replace(points=points, step_sizes=sizes, window=shown), findings


def _with_tuning(chains: Chains, coming: WindowSettings) -> Chains:
    """And with an empty window. The energy error grows about as the square of the step."""
    sizes = np.minimum(chains.step_sizes * np.sqrt(coming.tolerance / chains.tuning.tolerance), 1)
    sizes = sizes if coming.steps_differ else np.full_like(sizes, np.median(sizes))
    fresh = window.empty(len(sizes), chains.metric.basis.shape, sizes.dtype)
    return chains._replace(tuning=coming, window=fresh, step_sizes=sizes)  # type: ignore[arg-type]


def _refitted(chains: Chains, findings: Findings, coming: WindowSettings) -> Chains:
    size, last = chains.metric.basis.shape[1], chains.tuning
    slopes, positions = (np.asarray(rows).reshape(-1, size) for rows in chains.window[:2])
    widen = not coming.steps_differ and chains.modes is None
    memory = _SHORT_MEMORY if findings.is_recentred else _MEMORY
    fitted = metric.refitted(
        chains.metric, slopes, positions, float(coming.beta / last.beta), memory, widen
    )
    return chains._replace(metric=fitted)


def _recentred(problem: Problem, chains: Chains, coming: WindowSettings) -> Chains:
    assert chains.centring is not None
    beta = np.asarray(coming.beta, chains.step_sizes.dtype)
    new, positions = centring.refitted(problem, chains.centring, chains.points.position, beta)
    return chains._replace(centring=new, points=chains.points._replace(position=positions))


def _with_shifts_centred(problem: Problem, chains: Chains, coming: WindowSettings) -> Chains:
    if chains.shift_centring is None:
        return chains
    given = chains.shift_centring, chains.points.position, np.float32(coming.beta)
    new, positions = jax.device_get(shift_centring.refitted(problem, *given))
    return chains._replace(shift_centring=new, points=chains.points._replace(position=positions))
