"""A Gaussian close to one mode of the white noise's posterior, found on the host before sampling.

It is the prior but for the few directions that the data inform (Cui, Law and Marzouk 2016).
Gauss–Newton finds the mode; for hyperparameters, that of their marginal, since the joint mode is
far from typical. The curvature is averaged over draws around it, as bent rays differ among them.
How good the fit is affects speed alone, never the answer.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxinv._samplers.approximations.descent import descend
from jaxinv._samplers.approximations.low_rank import Approximation, Vector, directions_of
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.informed.landscape import Landscape
from jaxinv._samplers.informed.shear import Shear

_DRAWS = 4  # over which the curvature is averaged
_ROUNDS = 12  # of moving the hyperparameters towards their marginal mode
_NUDGE = 0.01  # of a hyperparameter's noise, for a finite difference
_SPRING, _SLACKEST = (
    20.0,
    1.0,
)  # the precision that holds hyperparameters where they were linearised
_SPRING_CHANGE = 4  # the factor by which it slackens after a fall, and tightens after a rise
_ARRIVED = 0.5  # the fall in the marginal potential, below which the search ends
_STIFF = 0.1  # a direction is stiff if its curvature exceeds this times the root of the largest
_MODE_DESCENTS, _MODE_STEPS = 30, 10  # the Jacobian is worked out again after each descent
_SETTLED = 0.1  # fall for each informed direction; small beside the spread of a draw's potential
_MARGINAL_STEPS = 30


class Peak(NamedTuple):
    """What is known of one mode."""

    local: Approximation
    """The Gaussian of the curvature at its centre."""
    jacobian: Float[np.ndarray, "rows dimension"]
    potential: float

    @property
    def log_mass(self) -> float:
        """Laplace's estimate, up to a constant that all modes share."""
        return -self.potential - float(np.log1p(self.local.curvature).sum()) / 2


def find_mode(
    landscape: Landscape,
    start: Vector,
    rank: int,
    is_known: Callable[[Vector], bool],
) -> Peak | None:
    """The mode below `start`, which is physical in lane 0. None if the way leads to a known one."""
    centre = _descended(landscape, start, ~landscape.hyperparameters, rank)
    if is_known(centre):
        return None
    return released(landscape, _mode_at(landscape, centre, rank), rank, is_known)


def held_mode(landscape: Landscape, start: Vector, rank: int) -> Peak:
    """The mode below `start`, with the hyperparameters held where they are."""
    return _mode_at(landscape, _descended(landscape, start, ~landscape.hyperparameters, rank), rank)


def released(
    landscape: Landscape,
    mode: Peak,
    rank: int,
    is_known: Callable[[Vector], bool] = lambda centre: False,
) -> Peak | None:
    """A `held_mode`, once its hyperparameters have gone to the mode of their marginal."""
    hyperparameters, spring = landscape.hyperparameters, _SPRING
    if not hyperparameters.any():
        return mode
    height, tilt = _marginal(landscape, mode, hyperparameters)
    for _ in range(_ROUNDS):
        centre, gain = _tilted_descent(landscape, mode.local, tilt, spring * hyperparameters)
        if is_known(centre):
            return None
        if gain >= _ARRIVED:
            moved = _mode_at(landscape, centre, rank)
            new_height, new_tilt = _marginal(landscape, moved, hyperparameters)
            if new_height > height:
                spring *= _SPRING_CHANGE
                continue
            mode, height, tilt = moved, new_height, new_tilt
        elif spring <= _SLACKEST or spring > _SPRING:
            break
        spring = max(spring / _SPRING_CHANGE, _SLACKEST)
    return mode


def geometry(
    landscape: Landscape, mode: Peak, random: np.random.Generator, rank: int
) -> tuple[Shear, Approximation]:
    """The shear about a mode, and the approximation of u."""
    centre, (shear, gain) = mode.local.centre, _shear(landscape, mode.local, mode.jacobian)
    noise = random.standard_normal((_DRAWS // 2, len(centre)), np.float32)
    offsets = _offsets(landscape, mode.local, shear, noise)

    def sheared_jacobian(lane: int) -> np.ndarray:
        rows = landscape.sensitivity(centre + offsets[lane], lane)
        undone = gain.astype(rows.dtype) @ rows
        undone -= (undone @ shear.stiff.T) @ shear.stiff
        return (rows - (rows @ shear.stiff.T) @ undone) * _DRAWS**-0.5

    return shear, Approximation(centre, *directions_of(map(sheared_jacobian, range(_DRAWS)), rank))


def excess(landscape: Landscape, mode: Peak) -> float:
    """By how much draws of the sheared Gaussian have a higher potential than it says they have."""
    centre, (shear, _) = mode.local.centre, _shear(landscape, mode.local, mode.jacobian)
    noise = np.random.default_rng(0).standard_normal((_DRAWS, len(centre)), np.float32)
    offsets = _offsets(landscape, mode.local, shear, noise)
    found = np.array([landscape.potential(centre + offset, 0)[0] for offset in offsets])
    # The mean of each opposite pair, in which any slope at the centre cancels.
    rises = found.reshape(-1, 2).mean(axis=1) - mode.potential
    return float(np.median(rises - np.sum(noise**2, axis=1, dtype=float) / 2))


def _mode_at(landscape: Landscape, centre: Vector, rank: int) -> Peak:
    jacobian = landscape.sensitivity(centre, 0)
    local = Approximation(centre, *directions_of([jacobian], rank))
    return Peak(local, jacobian, landscape.potential(centre, 0)[0])


def _descended(landscape: Landscape, start: Vector, free: np.ndarray, rank: int) -> Vector:
    def objective(position: Vector) -> tuple[float, Vector]:
        value, gradient = landscape.potential(position, 0)
        return value, gradient * free

    position = start
    for _ in range(_MODE_DESCENTS):
        directions = directions_of([landscape.sensitivity(position, 0) * free], rank)
        position, gain = descend(
            objective, position, Approximation(position, *directions), _MODE_STEPS
        )
        if gain < 1 + _SETTLED * len(directions[1]):
            break
    return position


def _shear(
    landscape: Landscape, local: Approximation, jacobian: np.ndarray
) -> tuple[Shear, np.ndarray]:
    """The shear, and its gain for the rows of the Jacobian."""
    # Stiff directions must vary too little to bend the others; the rest, be too wide to be bent.
    count = max(1, np.sum(local.curvature > _STIFF * np.sqrt(local.curvature[0])))
    stiff, model = local.basis[:count], landscape.model(local.centre, 0)[0]
    gain = (stiff @ jacobian.T) / (1 + local.curvature[:count, None])
    stored = _for_decorrelated(landscape.problem, model.values, gain.astype(landscape.dtype))
    there = jax.device_get(whitened.compared(landscape.problem, model.predicted, model.values))
    return Shear(stiff, np.asarray(stored), stiff @ local.centre, there), gain


def _offsets(
    landscape: Landscape, local: Approximation, shear: Shear, noise: np.ndarray
) -> list[Vector]:
    """Steps from the centre to draws of the sheared approximation, in opposite pairs."""
    offsets = []
    for lane, offset in enumerate(
        sign * local.scaled(row, 0.5) for row in noise for sign in (1, -1)
    ):
        model = landscape.model(shear.floor(local.centre + offset), lane)[0]
        shift = np.asarray(_shift(shear, landscape.problem, model.predicted, model.values))
        offset = offset + np.nan_to_num(shift, posinf=0, neginf=0) @ shear.stiff
        offsets.append(landscape.reachable(local.centre, offset, lane))
    return offsets


def _marginal(
    landscape: Landscape, mode: Peak, hyperparameters: np.ndarray
) -> tuple[float, Vector]:
    """The potential plus ½ log det(I + JᵀJ), which integrates the fields out (Laplace).

    Also the slope of that determinant's term, by finite differences.
    """
    centre, jacobian = mode.local.centre, mode.jacobian
    fields = directions_of([jacobian * ~hyperparameters], len(mode.local.basis))[0].T

    def precision(rows: np.ndarray) -> np.ndarray:
        return np.eye(rows.shape[1]) + rows.T @ rows.astype(float)

    rows, tilt = jacobian @ fields, np.zeros_like(centre)
    here = precision(rows)
    log_determinant = np.linalg.slogdet(here)[1]
    for index in np.flatnonzero(hyperparameters):
        # The fields follow the hyperparameter, so as to keep fitting the data.
        follow = fields @ np.linalg.solve(here, rows.T @ jacobian[:, index])
        nudged = centre - _NUDGE * follow
        nudged[index] += _NUDGE
        there = precision(landscape.sensitivity(nudged, 0) @ fields)
        tilt[index] = (np.linalg.slogdet(there)[1] - log_determinant) / (2 * _NUDGE)
    return mode.potential + log_determinant / 2, tilt


def _tilted_descent(
    landscape: Landscape, local: Approximation, tilt: Vector, springs: Vector
) -> tuple[Vector, float]:
    """Descend the marginal potential. Its `tilt` holds only nearby, so springs keep moves short."""
    springs = springs.astype(tilt.dtype)

    def objective(position: Vector) -> tuple[float, Vector]:
        value, gradient = landscape.potential(position, 0)
        moved = position - local.centre
        return value + moved @ (tilt + springs * moved / 2), gradient + tilt + springs * moved

    return descend(objective, local.centre, local, _MARGINAL_STEPS)


_shift = eqx.filter_jit(Shear.shift)
_for_decorrelated = eqx.filter_jit(whitened.for_decorrelated)
