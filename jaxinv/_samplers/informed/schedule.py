"""The windows of iterations, between which the host tunes the chains.

In the first half of warm-up the likelihood's power rises to 1 in stages. Windows go on after
warm-up, each as long as all those before it, so that a long run gains a better metric and keeps its
bias below its falling Monte Carlo error.
"""

import math

import numpy as np
from jaxtyping import Float

from jaxinv._samplers.base import Plan
from jaxinv._samplers.informed.state import Findings, WindowSettings

MOST_STEPS = 300
SHORTEST = 20
"""A warm-up with fewer iterations is never lengthened, and never leaves out the test."""

_STAGES = 10  # the last of which has the whole likelihood
_LATER_WINDOWS = (0.55, 0.6, 0.7, 0.8, 1.0)  # their ends, as shares of warm-up
_OWN_STEPS_UNTIL = 0.6  # share of warm-up
_FIRST_SAMPLING = 0.5  # the first window after warm-up, as a share of it
_MORE_WARMUP = 0.2  # the same for one that is added to it
_FIRST_MISFIT = 20.0  # the first power brings the prior draws' −log-likelihood down to this
_LENGTH, _HOT_STEPS = 2.0, 16
_FRICTION, _HOT_FRICTION = 0.25, 0.7
_HOT_GAIN, _WARM_GAIN, _SAMPLING_GAIN = 1.3, 0.6, 0.3


def window_ends(warmup: int) -> list[int]:
    """A short warm-up has fewer windows."""
    shares = [*np.arange(1, _STAGES + 1) / _STAGES / 2, *_LATER_WINDOWS]
    return sorted({math.ceil(round(share * warmup, 6)) for share in shares} - {0})


def first_beta(log_likelihoods: Float[np.ndarray, " chains"], data_fitted: int) -> float:
    """For models that should fit so many data, as given ones do and prior draws do not.

    With an unknown noise scale the level of the log-likelihood says little, but its spread does.
    """
    allowed = _FIRST_MISFIT + 2 * data_fitted
    return float(allowed / max(-np.median(log_likelihoods), np.ptp(log_likelihoods), allowed))


def tuning_at(
    iteration: int, plan: Plan, findings: Findings, sampled: int | None
) -> WindowSettings:
    """That of the window that begins here, with a test. `sampled` is None within warm-up."""
    ends = window_ends(plan.warmup)
    hot = [end for end in ends if end <= math.ceil(plan.warmup / 2)]
    stages_left = sum(iteration < end for end in hot)
    if sampled is None:
        end = next((end for end in ends if end > iteration), iteration + more_warmup(plan))
    else:
        end = iteration + max(sampled, math.ceil(_FIRST_SAMPLING * plan.warmup), SHORTEST)
    return WindowSettings(
        start=iteration,
        end=end,
        beta=findings.first_beta ** (max(stages_left - 1, 0) / max(len(hot) - 1, 1)),
        length=_LENGTH,
        most_steps=_HOT_STEPS if stages_left else MOST_STEPS,
        friction=_HOT_FRICTION if stages_left else _FRICTION,
        tolerance=1.0,
        gain=_HOT_GAIN if stages_left else _WARM_GAIN if sampled is None else _SAMPLING_GAIN,
        steps_differ=iteration < _OWN_STEPS_UNTIL * plan.warmup,
    )


def more_warmup(plan: Plan) -> int:
    return math.ceil(_MORE_WARMUP * plan.warmup)
