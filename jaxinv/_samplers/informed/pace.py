"""What a run with a learned geometry says of itself: how far it is, and why it is slow."""

import math

import numpy as np

from jaxinv._samplers.description import Description
from jaxinv._samplers.informed.learned import (
    HOT_STAGES,
    LATER_FITS,
    MOST_STEPS,
    LearnedState,
    usual_steps,
)

_SLOW = 60  # steps of a trajectory
_PRECISE = 1e5  # curvature: the data know some direction 300 times better than the prior does


def label(state: LearnedState) -> str | None:
    if int(state.stage) < HOT_STAGES:
        return "Warm-up: bringing in the data"
    return "Warm-up: learning the posterior" if int(state.stage) < LATER_FITS[-1] else None


def why_slow(state: LearnedState) -> str | None:
    """Why trajectories need many gradients, and what to change; None if they do not, or not yet."""
    if int(state.stage) <= LATER_FITS[0] or float(usual_steps(state)) < _SLOW:
        return None
    if state.transition is not None:
        return (
            "Sampling is slow, since the facies are sharp and the data feel single cells. With "
            "transition = 0.1 in their prior, boundaries are gradual and it is much faster."
        )
    if float(state.lessons.scatter[0]) > _PRECISE:
        return (
            "Sampling is slow, since the data are so precise that the posterior is a thin, curved "
            "sheet. Check that std includes the forward model's own error: a larger one is faster."
        )
    return (
        "Sampling is slow, since the posterior is far from Gaussian. A prior with less variance, "
        "or a known value for an unknown range, makes it faster, if you can justify one."
    )


def description(state: LearnedState) -> Description:
    figures = {
        "learned_directions": int(np.sum(state.lessons.scatter > 1)),
        "trajectory_length": float(state.length),
        "trajectory_steps": min(math.ceil(usual_steps(state)), MOST_STEPS),
    }
    if state.transition is not None:
        figures["steering_transition"] = float(state.transition)
    reason = why_slow(state)
    return Description(warnings=[reason] if reason else None, figures=figures)
