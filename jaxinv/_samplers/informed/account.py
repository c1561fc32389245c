"""What a run of `informed` says of itself: how far it is, why it is slow, and what bias it has."""

import math

import numpy as np

from jaxinv._samplers.base import Plan
from jaxinv._samplers.description import Description
from jaxinv._samplers.informed import bias_control, schedule
from jaxinv._samplers.informed.softened import MEAN_SHARE
from jaxinv._samplers.informed.state import Chains, Findings

_SLOW = 60  # steps of a trajectory
_PRECISE = 1e5  # curvature: the data know some direction 300 times better than the prior does
_TUNED = 0.8  # share of warm-up, from which the step says how slow the run will be


def phase(chains: Chains, plan: Plan) -> str | None:
    if float(chains.tuning.beta) < 1:
        return "Warm-up: bringing in the data"
    return "Warm-up: learning the posterior" if int(chains.iteration) < plan.warmup else None


def why_slow(chains: Chains, plan: Plan) -> str | None:
    """Why trajectories need many gradients, and what to change; None if they do not, or not yet."""
    is_tuned = plan.warmup >= schedule.SHORTEST and int(chains.iteration) > _TUNED * plan.warmup
    if not is_tuned or _steps(chains) < _SLOW:
        return None
    if chains.transition is not None:
        return (
            "Sampling is slow, since the facies are sharp and the data feel single cells. With "
            "transition = 0.1 in their prior, boundaries are gradual and it is much faster."
        )
    if np.asarray(chains.metric.curvature).max() > _PRECISE:
        return (
            "Sampling is slow, since the data are so precise that the posterior is a thin, curved "
            "sheet. Check that std includes the forward model's own error: a larger one is faster."
        )
    return (
        "Sampling is slow, since the posterior is far from Gaussian. A prior with less variance, "
        "or a known value for an unknown range, makes it faster, if you can justify one."
    )


def description(chains: Chains, findings: Findings, plan: Plan) -> Description:
    """On the host."""
    figures = {
        "informed_directions": int(np.sum(chains.metric.curvature > 1)),
        "trajectory_steps": min(_steps(chains), schedule.MOST_STEPS),
        "restarted_chains": int(findings.restarts),
    }
    if chains.modes is not None:
        figures["modes"] = len(chains.modes.centres)
    extra = {} if chains.transition is None else {"steering_transition": float(chains.transition)}
    warnings = list(filter(None, [why_slow(chains, plan)]))
    if findings.restarts > plan.chains / 2:
        warnings.append(
            "Most chains stuck in modes that fit far worse, and were restarted from the others in "
            "warm-up. So few starts may miss a mode that fits as well: confirm with another seed."
        )
    latest, count = bias_control.so_far(chains)
    count = min(count, int(chains.sampled))
    untested, shortfall = int(findings.untested) + count, None
    if count and latest.shown > bias_control.error_so_far(chains, plan):
        shortfall = (
            f"steps with no Metropolis test have left standard deviations off by "
            f"{latest.shown / 2:.0%}, which a longer run or exact = true will mend"
        )
    excess = (float(findings.excess) + count * latest.mean) / max(int(chains.sampled), 1)
    return Description(
        warnings=warnings or None,
        shortfall=shortfall,
        tested_share=1 - untested / max(int(chains.sampled), 1),
        bias=excess / 2 if untested else None,
        figures={**figures, **extra},
    )


def _steps(chains: Chains) -> int:
    """In NumPy alone, as the devices may be busy with a block that was given up."""
    share = 1 if chains.transition is None else MEAN_SHARE
    return math.ceil(float(chains.tuning.length) / (share * np.median(chains.step_sizes)))
