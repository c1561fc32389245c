"""Whether chains take their geometry from the posterior's modes, or learn it in warm-up.

A mode's geometry is ready at once, and is the better one while the posterior is nearly Gaussian.
Only it allows jumps between modes, and blind moves of priors that have no gradient.
"""

from jaxinv._forward.eikonal import Eikonal
from jaxinv._forward.field import FieldForward
from jaxinv._forward.matrix import Matrix
from jaxinv._priors.capabilities import CutFromScores, has_unknown_covariance
from jaxinv._problem import Problem
from jaxinv._samplers.informed import laplace, whitened
from jaxinv._samplers.informed.landscape import Landscape
from jaxinv._samplers.informed.learned import STAGES
from jaxinv._samplers.informed.softened import sharp_facies, softened
from jaxinv._samplers.sizes import data_in_use

_FEW_UNKNOWNS = 16  # up to here the search for modes is thorough, and matters more than the steps
# By how much the potential at draws of the mode's Gaussian may exceed what that Gaussian gives.
# On AM13, which is nearly Gaussian, it does by 8 with straight rays and by 11 with bent ones.
_FAR = 30.0
_CHEAP_SEARCH = 1e5  # entries of a Jacobian


def as_steered(problem: Problem) -> Problem:
    """The problem whose gradients steer the chains: its stand-in, if they can use that."""
    return softened(problem) if _is_all_smooth(problem) else problem


def may_learn(problem: Problem, warmup: int) -> bool:
    has_time = warmup >= STAGES
    return has_time and _is_all_smooth(problem) and whitened.dimension(problem) > _FEW_UNKNOWNS


def learns_at_once(problem: Problem, warmup: int) -> bool:
    """Whether no mode is worth finding.

    The gradient of facies vanishes away from their boundaries. And the search for hyperparameters
    takes dozens of Jacobians, for a geometry that changes with the range and with the rays' paths.
    """
    if sharp_facies(problem):
        return _is_all_smooth(problem)
    if not may_learn(problem, warmup):
        return False
    priors = problem.priors.values()
    if any(isinstance(prior, CutFromScores) for prior in priors):
        return True
    has_range = any(map(has_unknown_covariance, priors))
    is_unsteady = has_range or (_is_bent(problem) and bool(whitened.hyperparameters(problem).any()))
    return is_unsteady and not is_worth_a_search(problem)


def is_far_from_gaussian(landscape: Landscape, mode: laplace.Peak) -> bool:
    return laplace.excess(landscape, mode) > _FAR


def is_worth_a_search(problem: Problem) -> bool:
    """Whether to look for other modes of the scalars before giving up the first one's geometry.

    Not for the noise's alone, if rays bend: their kinks then make dips that only trap chains.
    """
    is_cheap = data_in_use(problem) * whitened.dimension(problem) <= _CHEAP_SEARCH
    scalars = {name for name, prior in whitened.smooth_priors(problem).items() if not prior.shape}
    if _is_bent(problem):
        scalars -= {name for noise in problem.likelihoods.values() for name in noise.unknowns}
    return is_cheap and bool(scalars)


def _is_bent(problem: Problem) -> bool:
    return any(isinstance(dataset.forward, Eikonal) for dataset in problem.data.values())


def _is_all_smooth(problem: Problem) -> bool:
    """Whether gradients reach every prior, once sharp facies are softened."""
    every = len(whitened.smooth_priors(softened(problem))) == len(problem.priors)
    return every and all(_may_blend(problem, name) for name in sharp_facies(problem))


def _may_blend(problem: Problem, name: str) -> bool:
    """A user's function or expression may ask which facies a cell is, and a blend is none."""
    readers = [each for each in problem.data if name in problem.inputs_of(each)]
    is_physics = all(isinstance(problem.data[n].forward, FieldForward | Matrix) for n in readers)
    return is_physics and not (problem.downstream(name) - {name}) & problem.names_read
