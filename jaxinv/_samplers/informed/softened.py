"""Gradients for sharp facies, from a stand-in whose steps between facies are gradual.

The stand-in only steers a trajectory. The Metropolis test is on the sharp facies, so the posterior
is exact. The test would seldom pass if the two differed much at the ends, and a narrow transition
needs short steps. So the transition widens from almost nothing to the middle of a trajectory and
narrows again, with steps in proportion. That schedule reads the same backwards, which keeps the
move reversible.
"""

import math

import equinox as eqx
from jaxtyping import ScalarLike

from jaxinv._forward.field import FieldForward
from jaxinv._forward.matrix import Matrix
from jaxinv._priors.capabilities import CutFromScores
from jaxinv._problem import Problem
from jaxinv._samplers.informed.whitened import smooth_priors

WIDENING = 10.0  # from the ends of a trajectory to its middle
MEAN_SHARE = (1 - 1 / WIDENING) / math.log(WIDENING)
"""The mean of a trajectory's steps, as a share of the longest."""


def sharp_facies(problem: Problem) -> dict[str, CutFromScores]:
    priors = problem.priors.items()
    return {name: p for name, p in priors if isinstance(p, CutFromScores) and p.categories}


def softened(problem: Problem, transition: ScalarLike = 1.0) -> Problem:
    """The stand-in. A problem with no sharp facies is its own."""
    soft = {name: p.with_transition(transition) for name, p in sharp_facies(problem).items()}
    return eqx.tree_at(lambda p: p.priors, problem, problem.priors | soft) if soft else problem


def is_steered(problem: Problem) -> bool:
    """Whether it has sharp facies, and gradients reach every prior once those are softened."""
    sharp = sharp_facies(problem)
    every = len(smooth_priors(softened(problem))) == len(problem.priors)
    return bool(sharp) and every and all(_may_blend(problem, name) for name in sharp)


def as_steered(problem: Problem) -> Problem:
    """The problem whose gradients steer the chains: its stand-in, if they can use that."""
    return softened(problem) if is_steered(problem) else problem


def _may_blend(problem: Problem, name: str) -> bool:
    """A user's function or expression may ask which facies a cell is, and a blend is none."""
    readers = [each for each in problem.data if name in problem.inputs_of(each)]
    is_physics = all(isinstance(problem.data[n].forward, FieldForward | Matrix) for n in readers)
    return is_physics and not (problem.downstream(name) - {name}) & problem.names_read
