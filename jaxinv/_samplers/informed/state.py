"""What `informed` carries from one iteration to the next."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxinv._samplers.informed import jumps
from jaxinv._samplers.informed.centring import Centring
from jaxinv._samplers.informed.metric import LowRankMetric
from jaxinv._samplers.informed.shift_centring import ShiftCentring
from jaxinv._samplers.informed.target import ChainPoint
from jaxinv._samplers.informed.window import Window


class WindowSettings(NamedTuple):
    """What the host sets for a window of iterations: numbers there, and arrays when traced."""

    start: Any
    end: Any
    beta: Any
    """The power on the likelihood."""
    length: Any
    """Of a trajectory, as an angle."""
    most_steps: Any
    friction: Any
    tolerance: Any
    """The energy error of a trajectory, as a multiple of what a test allows. At 1 it is tested."""
    gain: Any
    """Of the tuning of the step, at the window's start. It then fades."""
    steps_differ: Any
    """Whether each chain tunes a step of its own, without which a far-off start can stick."""


class Chains(NamedTuple):
    """All that an iteration reads and writes."""

    points: ChainPoint
    velocities: Float[Array, "chains dimension"]
    step_sizes: Float[Array, " chains"]
    window: Window
    metric: LowRankMetric
    tuning: WindowSettings
    iteration: Int[Array, ""]
    """Counted from the sampler's own start."""
    sampled: Int[Array, ""]
    """The iterations since warm-up last ended."""
    heat: Scalar
    """The recent mean of the energy error over friction × time."""
    blind_steps: Float[Array, " priors"]
    transition: Scalar | None = None
    centring: Centring | None = None
    shift_centring: ShiftCentring | None = None
    modes: jumps.Modes | None = None


class Findings(NamedTuple):
    """What the host remembers from one window to the next."""

    windows: Any = 0
    """How many have ended."""
    first_beta: Any = 1.0
    log_weights: Any = 0.0
    """Of each chain: Σ Δβ × log-likelihood, which estimates the log-evidence of its mode."""
    levels: Any = np.nan
    """Each chain's mean log-likelihood in the last window."""
    is_recentred: Any = False
    """Whether the present window began with a new reparametrisation."""
    restarts: Any = 0
    extensions: Any = 0
    caution: Any = 1.0
    """A factor on the energy error that is allowed, which a measured bias lowers; 0 for a test."""
    untested: Any = 0
    """The iterations after warm-up that had no test, in windows that have ended."""
    excess: Any = 0.0
    """The sum over those of `Bias.mean`."""
