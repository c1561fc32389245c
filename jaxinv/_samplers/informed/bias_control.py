"""Keeping a run's bias below its Monte Carlo error, from one window to the next. On the host."""

import numpy as np

from jaxinv._samplers.base import Plan
from jaxinv._samplers.informed import bias
from jaxinv._samplers.informed.schedule import SHORTEST
from jaxinv._samplers.informed.state import Chains, Findings, WindowSettings

_HOT_HEAT = 0.3  # share of a variance, in early warm-up
_EFFECTIVE_SHARE, _USUAL_DRAWS = 0.5, 600  # of iterations; the ESS at which a run usually stops


def so_far(chains: Chains) -> tuple[bias.Bias, int]:
    """In the present window, and how many iterations that rests on. None do if they were tested."""
    count = int(chains.iteration - chains.tuning.start) * bool(chains.tuning.tolerance > 1)
    if not count:
        return bias.Bias(0.0, 0.0), 0
    return bias.measured(
        np.asarray(chains.window.temperature) / count, chains.metric.curvature
    ), count


def error_so_far(chains: Chains, plan: Plan) -> float:
    """The Monte Carlo error of a variance, as far as the number of draws tells it."""
    return bias.monte_carlo_error(_effective_draws(plan, int(chains.sampled)))


def _effective_draws(plan: Plan, iterations: int) -> float:
    return plan.chains * iterations * min(_EFFECTIVE_SHARE, 1 / plan.thin)


def _allowed_bias(plan: Plan, sampled: int) -> float:
    """For as long as the run may become in the next window."""
    planned = _effective_draws(plan, plan.iterations)
    if plan.until:
        planned = min(planned, max(plan.until.ess, plan.until.ess_median))
    draws = max(planned, _USUAL_DRAWS, _effective_draws(plan, 2 * sampled))
    return bias.ALLOWED * bias.monte_carlo_error(draws)


def checked(chains: Chains, findings: Findings, plan: Plan) -> tuple[Findings, bool]:
    """Also whether the draws so far are too biased to keep."""
    found, count = so_far(chains)
    if not count or chains.iteration < plan.warmup:
        return findings, False
    allowed = _allowed_bias(plan, int(chains.sampled))
    if findings.is_recentred and not chains.sampled:  # chains are still adjusting to it
        return findings, False
    findings = findings._replace(caution=findings.caution * allowed / max(found.shown, allowed))
    if not chains.sampled:
        return findings, False
    totals = {"untested": findings.untested + count, "excess": findings.excess + count * found.mean}
    return findings._replace(**totals), found.shown > error_so_far(chains, plan)


def tolerance(chains: Chains, findings: Findings, plan: Plan, coming: WindowSettings) -> float:
    """For the `coming` window, which is 1 if it is to be tested."""
    last, curvature = chains.tuning, chains.metric.curvature
    if not (plan.warmup >= SHORTEST if coming.steps_differ else findings.caution):
        return 1.0
    directions = bias.nonlinear_directions(np.asarray(chains.window.increments), curvature)
    damping = coming.friction * coming.length
    if coming.steps_differ:
        return bias.tolerance(_HOT_HEAT, directions, damping, 0.0)
    if directions < bias.FEWEST_DIRECTIONS:
        return 1.0
    heat = bias.HEAT_PER_BIAS * _allowed_bias(plan, int(chains.sampled)) * findings.caution
    # Rare, large errors count for more in the mean than in the tuning of the step.
    seen = chains.window.energy_error.mean() / (last.end - last.start) / last.tolerance**2
    return bias.tolerance(heat, directions, damping, seen * (not last.steps_differ))
