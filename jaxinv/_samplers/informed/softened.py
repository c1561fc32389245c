"""Gradients for sharp facies, from a stand-in whose steps between facies are gradual.

The stand-in only steers a trajectory. The Metropolis test is on the sharp facies, so the posterior
is exact. The test would seldom pass if the two differed much at the ends, and a narrow transition
needs short steps. So the transition widens from almost nothing to the middle of a trajectory and
narrows again, with steps in proportion. That schedule reads the same backwards, which keeps the
move reversible.
"""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar, ScalarLike

from jaxinv._priors.capabilities import CutFromScores
from jaxinv._problem import Problem

_WIDENING = 10.0  # from the ends of a trajectory to its middle
MEAN_SHARE = (1 - 1 / _WIDENING) / math.log(_WIDENING)
"""The mean of `share_of_widest` over a trajectory's steps."""


def sharp_facies(problem: Problem) -> dict[str, CutFromScores]:
    priors = problem.priors.items()
    return {name: p for name, p in priors if isinstance(p, CutFromScores) and p.categories}


def softened(problem: Problem, transition: ScalarLike = 1.0) -> Problem:
    """The stand-in. A problem with no sharp facies is its own."""
    soft = {name: p.with_transition(transition) for name, p in sharp_facies(problem).items()}
    return eqx.tree_at(lambda p: p.priors, problem, problem.priors | soft) if soft else problem


def share_of_widest(place: Float[Array, ""], steps: Int[Array, ""]) -> Scalar:
    """The transition, and the step, so many steps into a trajectory."""
    return _WIDENING ** -jnp.abs(2 * place / steps - 1)
