"""The search for a posterior's modes, where it is cheap. It runs on the host, before warm-up.

Chains that jump between the modes that were found would agree, and so hide any that was not. So
the search goes on until it has long found nothing new. If it cannot afford that, there are no
jumps, and chains in different modes are left to disagree.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxinv._forward.eikonal import Eikonal
from jaxinv._priors.capabilities import CutFromScores
from jaxinv._problem import Problem
from jaxinv._samplers.approximations import starts
from jaxinv._samplers.approximations.descent import descend
from jaxinv._samplers.approximations.low_rank import Approximation, Vector, directions_of
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.informed.potential import HostPotential
from jaxinv._samplers.sizes import data_in_use

MOST_MODES = 16

_STRATA = 8  # starts that cover every unknown's prior between them; the fewest of a search
_ENOUGH, _MOST_STARTS = 16, 200
_PATIENCE = 3  # a search is whole after this many times the starts that found its last mode
_BUDGET = 2e7  # entries of a Jacobian, times starts
# Up to so many values of noise, the lowest point of each basin among so many draws is a start too.
_SURVEYED_DIMENSION, _SURVEY_POINTS, _MOST_SURVEYED = 8, 2048, 64
_NEGLIGIBLE = 10.0  # log mass below the heaviest, beside one for each root of an informed direction
_SPARE_MASS = 1e-3  # of the heaviest mode's, which may be left out to keep within MOST_MODES
_NEAR = 4.0  # squared distance, in standard deviations, within which two centres are one mode
_LOW_RIDGE = 1.0  # by which the potential may rise between two centres of one mode
_DESCENTS, _STEPS = 30, 10  # the Jacobian is worked out again after each descent
_SETTLED = 0.1  # fall for each informed direction; small beside the spread of a draw's potential


class LocalMode(NamedTuple):
    gaussian: Approximation
    potential: float

    @property
    def log_mass(self) -> float:
        """Laplace's estimate, up to a constant that all modes share."""
        return -self.potential - float(np.log1p(self.gaussian.curvature).sum()) / 2


class Found(NamedTuple):
    modes: list[LocalMode]
    """Those that matter, heaviest first; none if there is one basin, which any start leads to."""
    is_whole: bool
    """Whether more starts would be unlikely to find another that matters."""


def affordable_starts(problem: Problem) -> int:
    """None where first arrivals or facies make countless small dips, which only trap a descent."""
    parts = [*problem.priors.values(), *(dataset.forward for dataset in problem.data.values())]
    if any(isinstance(part, Eikonal | CutFromScores) for part in parts):
        return 0
    if len(whitened.smooth_priors(problem)) < len(problem.priors):
        return 0  # the modes would hold for one state of the other priors alone
    size = max(whitened.dimension(problem), *map(math.prod, problem.shapes.values()))
    count = int(_BUDGET / (size * data_in_use(problem)))
    return min(count, _MOST_STARTS) if count >= _STRATA else 0


def search(
    potential: HostPotential, physical: Vector, random: np.random.Generator, rank: int
) -> Found:
    """From dispersed starts, of which any that is not `physical` is moved towards that point."""
    affordable, surveyed = affordable_starts(potential.problem), _surveyed(potential, random)
    wanted = min(_ENOUGH, affordable) + len(surveyed)
    modes: list[LocalMode] = []
    for count, draw in enumerate(_starts(surveyed, random, len(physical)), 1):
        start = potential.towards(physical, draw.astype(physical.dtype))
        if (mode := _new_mode(potential, start, modes, rank)) is not None:
            modes.append(mode)
            if any(mode is each for each in _that_matter(modes)):
                wanted = max(wanted, _PATIENCE * count)
        crowded = len(_that_matter(modes)) > MOST_MODES
        if crowded or count >= min(wanted, _PATIENCE * affordable):
            break
    if len(modes) == 1:
        return Found([], False)
    return Found(_that_matter(modes), not crowded and count >= wanted)


def draw_near(potential: HostPotential, mode: LocalMode, random: np.random.Generator) -> Vector:
    """A draw of its Gaussian, drawn in as far as the true posterior bends away from that."""
    noise = random.standard_normal(len(mode.gaussian.centre)).astype(potential.dtype)
    highest = mode.potential + _NEGLIGIBLE + float(noise @ noise)
    centre = mode.gaussian.centre
    return potential.towards(centre, centre + mode.gaussian.scaled(noise, 0.5), highest)


def _new_mode(
    potential: HostPotential, start: Vector, known: list[LocalMode], rank: int
) -> LocalMode | None:
    """Hyperparameters are held at first, or a noise scale would grow to excuse the misfit."""
    held = whitened.hyperparameters(potential.problem)
    for free in [~held] * bool(held.any()) + [np.ones_like(held)]:
        start = _descended(potential, start, free, rank)
        if any(_belongs(potential, start, mode) for mode in known):
            return None
    gaussian = Approximation(start, *directions_of(potential.sensitivity(start), rank))
    return LocalMode(gaussian, potential(start)[0])


def _descended(
    potential: HostPotential, position: Vector, free: Bool[np.ndarray, " dimension"], rank: int
) -> Vector:
    def objective(position: Vector) -> tuple[float, Vector]:
        value, gradient = potential(position)
        return value, gradient * free

    for _ in range(_DESCENTS):
        directions = directions_of(potential.sensitivity(position) * free, rank)
        position, gain = descend(objective, position, Approximation(position, *directions), _STEPS)
        if gain < 1 + _SETTLED * len(directions[1]):
            break
    return position


def _surveyed(potential: HostPotential, random: np.random.Generator) -> list[Vector]:
    """A start in every basin that a dense sample shows, where there are few enough unknowns."""
    if (dimension := whitened.dimension(potential.problem)) > _SURVEYED_DIMENSION:
        return []
    points = starts.survey(random, _SURVEY_POINTS, dimension)
    return [*points[starts.local_minima(points, potential.at_many(points))[:_MOST_SURVEYED]]]


def _starts(first: list[Vector], random: np.random.Generator, dimension: int) -> Iterator[Vector]:
    yield from first
    while True:
        yield from starts.stratified(random, _STRATA, dimension)


def _that_matter(modes: list[LocalMode]) -> list[LocalMode]:
    ordered = sorted(modes, key=lambda mode: -mode.log_mass)
    # Laplace's estimate is the less sure, the more directions it integrates over.
    least = ordered[0].log_mass - _NEGLIGIBLE - np.sqrt(len(ordered[0].gaussian.curvature))
    kept = [mode for mode in ordered if mode.log_mass > least]
    surplus = sum(np.exp(mode.log_mass - kept[0].log_mass) for mode in kept[MOST_MODES:])
    return kept if surplus > _SPARE_MASS else kept[:MOST_MODES]


def _belongs(potential: HostPotential, centre: Vector, mode: LocalMode) -> bool:
    """Whether a descent that has come to `centre` has come to this mode."""
    squared = np.sum(mode.gaussian.scaled(centre - mode.gaussian.centre, -0.5) ** 2)
    if squared < _NEAR:
        return True
    here, between = (potential(z)[0] for z in (centre, (centre + mode.gaussian.centre) / 2))
    is_close = squared < _NEAR * (1 + len(mode.gaussian.curvature))
    return bool(is_close and between < max(here, mode.potential) + _LOW_RIDGE)
