"""The search for a posterior's modes, and the chains' starts among them. It runs on the host.

Chains that jump between the modes that were found would agree, and so hide any that was not. So
the search goes on until it has long found nothing new. If it cannot afford that, there are no
jumps, and chains in different modes are left to disagree.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxinv._samplers.approximations import starts
from jaxinv._samplers.approximations.descent import descend
from jaxinv._samplers.approximations.low_rank import Approximation, Vector
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.informed.landscape import Landscape
from jaxinv._samplers.informed.laplace import Peak, find_mode, released

MOST_MODES = 16

_STRATA = 8  # starts that cover every unknown's prior between them; the fewest of a whole search
_ENOUGH, _MOST_SEARCHES = 16, 200  # searches, if they are cheap
_PATIENCE = 3  # a search is whole after this many times the starts that found its last mode
_BUDGET = 2e7  # entries of a Jacobian, times searches
# Up to so many values of noise, the lowest point of each basin among so many draws is a start too.
_SURVEYED_DIMENSION, _SURVEY_POINTS, _MOST_SURVEYED = 8, 2048, 64
_NEGLIGIBLE = 10.0  # log mass below the heaviest, beside one for each root of an informed direction
_SPARE_MASS = 1e-3  # of the heaviest mode's, which may be left out to keep within MOST_MODES
_REACHES = (2, 1, 0.5, 0)  # standard deviations by which hyperparameters are thrown, tried in turn
# How far a start's log-likelihood may fall; the throw alone costs 2 for each direction.
_FALL_PER_DIRECTION, _EXTRA_DIRECTIONS = 4, 3
_NEAR = 4.0  # squared distance, in standard deviations, within which two centres are one mode
# The potential may rise by this much between two centres of one mode, and by more for each informed
# direction. Kinks in a field's traveltimes make many such dips, and jumps only hinder chains there.
_LOW_RIDGE, _RIDGE_PER_DIRECTION, _HIGHEST_RIDGE = 1.0, 0.05, 3.0
_POWER_RATIO = 4.0  # between the likelihood's powers in successive stages of a start
_FIRST_CURVATURE = 10  # about the largest that the first stage has
_STAGE_STEPS, _LAST_STAGE_STEPS, _SCOUT_STEPS = 8, 20, 100
_SAME_END = 3.0  # standard deviations of each scalar, within which two scouts ended alike


class Found(NamedTuple):
    modes: list[Peak]
    """Those that matter, heaviest first."""
    is_whole: bool
    """Whether more starts would be unlikely to find another that matters."""
    start_in_modes: bool
    """Whether there are several basins, so that a prior draw could lead to the wrong one."""


def find_modes(
    landscape: Landscape, centre: Vector, held: Peak, random: np.random.Generator, rank: int
) -> Found:
    """The modes below `centre` and below dispersed starts. The clock has no say in how many.

    Args:
        held: the `held_mode` below `centre`.
    """
    first = released(landscape, held, rank)
    assert first is not None
    modes, affordable = [first], min(int(_BUDGET / first.jacobian.size), _MOST_SEARCHES)
    scouts = None
    if affordable < _STRATA:
        if not whitened.scalars(landscape.problem).any():
            return Found(modes, False, False)
        scouts, affordable = _Scouts(landscape, first.local), _STRATA

    def is_known(centre: Vector) -> bool:
        return any(_belongs(landscape, centre, mode) for mode in modes)

    surveyed = _surveyed(landscape, random, len(centre))
    wanted = min(_ENOUGH, affordable) + len(surveyed)
    for count, draw in enumerate(_starts(surveyed, random, len(centre)), 1):
        start = centre + landscape.reachable(centre, draw.astype(centre.dtype) - centre, 0)
        end = scouts.new_end(start) if scouts else start
        if end is not None and (mode := find_mode(landscape, end, rank, is_known)) is not None:
            modes.append(mode)
            if any(mode is each for each in _that_matter(modes)):
                wanted = max(wanted, _PATIENCE * count)
        crowded = len(_that_matter(modes)) > MOST_MODES
        if crowded or count >= min(wanted, _PATIENCE * affordable):
            break
    # The modes were weighed with one chain's states of the blind priors, and no other's.
    unweighed = len(modes) > 1 and bool(landscape.others[0])
    is_whole, kept = not (crowded or unweighed or count < wanted), _that_matter(modes)
    return Found(kept, is_whole, len(modes if is_whole else kept) > 1 and not scouts)


def first_position(
    landscape: Landscape, found: Found, random: np.random.Generator, lane: int, draw: Vector
) -> Vector:
    """The chain's own prior `draw`, moved towards the data, and thrown off again.

    Chains take the modes in turn, so that they disagree unless they jump.
    The throw is twice the posterior's spread in the informed directions.
    """
    fit = found.modes[lane % len(found.modes)].local
    held, offset = landscape.hyperparameters, draw - fit.centre
    if found.start_in_modes:
        offset = fit.scaled(offset, 1)
    elif len(found.modes) > 1:
        held = whitened.scalars(landscape.problem)
    descent = partial(_towards_data, landscape, fit, lane, draw)
    spread = random.standard_normal(len(fit.curvature), np.float32)
    throw = ~held * ((2 / np.sqrt(1 + fit.curvature) * spread) @ fit.basis)

    def fitted(offset: Vector) -> Vector:
        position = fit.centre + landscape.reachable(fit.centre, offset, lane)
        return descent(position, held, gradually=not found.start_in_modes)

    def thrown(position: Vector) -> Vector:
        return position + landscape.reachable(position, throw, lane)

    def level(position: Vector) -> float:
        return float(landscape.model(position, lane)[0].log_likelihood)

    lowest = level(fit.centre) - _FALL_PER_DIRECTION * (len(spread) + _EXTRA_DIRECTIONS)
    if not held.any():
        position = fitted(offset)
        # A descent can stall far out, as at a uniform prior's bound, where a chain would stick too.
        stalled = found.is_whole and level(position) < lowest
        return thrown(fitted(fit.scaled(offset, 0.5)) if stalled else position)
    if not found.is_whole and len(found.modes) == 1:
        return thrown(descent(fitted(offset), np.zeros_like(held), gradually=False))
    # The search has started them all over their priors, and weighed what it found. Their spread
    # about a mode may be far from Gaussian, and a chain that starts too far out would stick there.
    for reach in _REACHES:
        position = thrown(fitted(np.where(held, reach * fit.scaled(draw, 0.5), offset)))
        if level(position) > lowest:
            break
    return position


class _Scouts:
    """Descents that need no Jacobian, which tell whether a start is worth a search of its own."""

    def __init__(self, landscape: Landscape, fit: Approximation) -> None:
        self.landscape, self.fit = landscape, fit
        self.scalars = whitened.scalars(landscape.problem)
        shrinkage = fit.curvature / (1 + fit.curvature) @ fit.basis[:, self.scalars] ** 2
        self.spread = np.sqrt(np.maximum(1 - shrinkage, np.finfo(shrinkage.dtype).eps))
        # A descent ends at the joint mode, which is not where the hyperparameters' marginal peaks.
        self.ends = [fit.centre[self.scalars], self._descended(fit.centre)[self.scalars]]

    def new_end(self, start: Vector) -> Vector | None:
        """Where the descent ends, unless the scalars are then near where they ended before."""
        held = self.landscape.hyperparameters
        fitted = _towards_data(self.landscape, self.fit, 0, start, start, held, gradually=True)
        end = self._descended(fitted)
        if (np.abs(end[self.scalars] - self.ends) < _SAME_END * self.spread).all(axis=1).any():
            return None
        self.ends.append(end[self.scalars])
        return end

    def _descended(self, start: Vector) -> Vector:
        return descend(partial(self.landscape.potential, lane=0), start, self.fit, _SCOUT_STEPS)[0]


def _towards_data(
    landscape: Landscape,
    fit: Approximation,
    lane: int,
    anchor: Vector,
    position: Vector,
    held: Bool[np.ndarray, " dimension"],
    *,
    gradually: bool,
) -> Vector:
    """Descend under a prior centred on `anchor`.

    Far from the data `fit` is a poor guide, so there they are switched on `gradually`. The
    hyperparameters should be `held` meanwhile, or a noise scale grows to excuse the misfit.
    """

    def objective(power: float, position: Vector) -> tuple[float, Vector]:
        value, gradient = landscape.potential(position, lane, anchor, power)
        return value, gradient * ~held

    stages = int(np.log1p(fit.curvature.max() / _FIRST_CURVATURE) / np.log(_POWER_RATIO))
    basis = fit.basis * ~held if held.any() else fit.basis
    for stage in reversed(range(stages * gradually + 1)):
        power, steps = _POWER_RATIO**-stage, _STAGE_STEPS if stage else _LAST_STAGE_STEPS
        tempered = Approximation(fit.centre, basis, power * fit.curvature)
        position, _ = descend(partial(objective, power), position, tempered, steps)
    return position


def _surveyed(landscape: Landscape, random: np.random.Generator, dimension: int) -> list[Vector]:
    """A start in every basin that a dense sample shows, where there are few enough unknowns."""
    if dimension > _SURVEYED_DIMENSION:
        return []
    points = starts.survey(random, _SURVEY_POINTS, dimension)
    return [*points[starts.local_minima(points, landscape.potentials(points))[:_MOST_SURVEYED]]]


def _starts(first: list[Vector], random: np.random.Generator, dimension: int) -> Iterator[Vector]:
    yield from first
    while True:
        yield from starts.stratified(random, _STRATA, dimension)


def _that_matter(modes: list[Peak]) -> list[Peak]:
    ordered = sorted(modes, key=lambda mode: -mode.log_mass)
    # Laplace's estimate is the less sure, the more directions it integrates over.
    least = ordered[0].log_mass - _NEGLIGIBLE - np.sqrt(len(ordered[0].local.curvature))
    kept = [mode for mode in ordered if mode.log_mass > least]
    surplus = sum(np.exp(mode.log_mass - kept[0].log_mass) for mode in kept[MOST_MODES:])
    return kept if surplus > _SPARE_MASS else kept[:MOST_MODES]


def _belongs(landscape: Landscape, centre: Vector, mode: Peak) -> bool:
    """Whether a descent that has come to `centre` has come to this mode."""
    squared = _squared_distance(mode.local, centre)
    if squared < _NEAR:
        return True
    if squared > _NEAR * (1 + len(mode.local.curvature)):
        return False
    here, between = (
        landscape.potential(z, 0)[0] for z in (centre, (centre + mode.local.centre) / 2)
    )
    ridge = min(_LOW_RIDGE + _RIDGE_PER_DIRECTION * len(mode.local.curvature), _HIGHEST_RIDGE)
    return between < max(here, mode.potential) + ridge


def _squared_distance(fit: Approximation, position: Vector) -> float:
    return float(np.sum(fit.scaled(position - fit.centre, -0.5) ** 2))
