"""A Gaussian close to the posterior of the white noise, found on the host before sampling.

It is the prior but for the few directions that the data inform (Cui, Law and Marzouk 2016).
Gauss–Newton finds the mode; for hyperparameters, that of their marginal, since the joint mode is
far from typical. The curvature is averaged over draws around it, as bent rays differ among them.
How good the fit is affects speed alone, never the answer.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PyTree

from jaxinv._problem import Model, Problem
from jaxinv._samplers.approximations.descent import descend
from jaxinv._samplers.approximations.low_rank import Approximation, Vector, directions_of
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.informed.shear import Shear

_DRAWS = 4  # over which the curvature is averaged
_ROUNDS = 8  # of moving the hyperparameters towards their marginal mode
_NUDGE = 0.01  # of a hyperparameter's noise, for a finite difference
_SPRING = 20.0  # the precision that holds hyperparameters near where they were linearised
_STIFF = 0.1  # a direction is stiff if its curvature exceeds this times the root of the largest
_RETREATS, _RETREAT = 20, 0.7  # how often, and to what share, an offset is shortened
_POWER_RATIO = 4.0  # between the likelihood's powers in successive stages of a start
_FIRST_CURVATURE = 10  # about the largest that the first stage has
_STAGE_STEPS, _LAST_STAGE_STEPS = 8, 20
_MODE_DESCENTS, _MODE_STEPS = 30, 10  # the Jacobian is worked out again after each descent
_SETTLED = 0.1  # fall for each informed direction; small beside the spread of a draw's potential
_MARGINAL_STEPS = 30


class Landscape:
    """The negative log-posterior, for NumPy. Each lane has its own states of the other priors."""

    def __init__(self, problem: Problem, others: Sequence[PyTree]) -> None:
        self.problem, self.others = jax.tree.map(_on_device, problem), others
        self.dtype = jax.dtypes.canonicalize_dtype(float)
        self.evaluations = 0

    def model(self, position: Vector, lane: int) -> tuple[Model, Vector]:
        self.evaluations += 1
        return jax.device_get(_model_and_slope(self.problem, *self._point(position, lane)))

    def potential(
        self, position: Vector, lane: int, anchor: Any = 0.0, beta: float = 1.0
    ) -> tuple[float, Vector]:
        """Value and gradient, for a prior centred on `anchor` and likelihood^`beta`."""
        model, slope = self.model(position, lane)
        offset = position - anchor
        if not np.isfinite(slope).all():
            return np.inf, offset
        value = np.sum(offset**2, dtype=float) / 2 - beta * model.log_likelihood
        return float(value), offset - beta * slope

    def sensitivity(self, position: Vector, lane: int) -> Float[np.ndarray, "rows dimension"]:
        rows = np.asarray(_sensitivity(self.problem, *self._point(position, lane)))
        return rows if np.isfinite(rows).all() else np.nan_to_num(rows, posinf=0, neginf=0)

    def reachable(self, centre: Vector, offset: Vector, lane: int) -> Vector:
        """`offset`, shortened until the model at its end is physical."""
        for _ in range(_RETREATS):
            if np.isfinite(self.potential(centre + offset, lane)[0]):
                return offset
            offset = _RETREAT * offset
        return 0 * offset

    def _point(self, position: Vector, lane: int) -> tuple[Any, PyTree]:
        return position.astype(self.dtype), self.others[lane % len(self.others)]


def approximate(
    landscape: Landscape, start: Vector, random: np.random.Generator, rank: int
) -> tuple[Approximation, Shear, Approximation]:
    """The approximation of z, the shear, and that of u. `start` must be physical in lane 0."""
    hyperparameters = whitened.hyperparameters(landscape.problem)
    centre = _mode(landscape, start, ~hyperparameters, rank)
    rounds, gain = (_ROUNDS if hyperparameters.any() else 0), np.inf
    for left in reversed(range(rounds + 1)):
        jacobian = landscape.sensitivity(centre, 0)
        local = Approximation(centre, *directions_of([jacobian], rank))
        if not left or gain < 1:
            break
        centre, gain = _towards_marginal_mode(landscape, local, jacobian, hyperparameters)
    shear = _shear(landscape, local, jacobian)
    noise = random.standard_normal((_DRAWS // 2, len(start)), np.float32)
    offsets = _offsets(landscape, local, shear, noise)

    def sheared_jacobian(lane: int) -> np.ndarray:
        rows = landscape.sensitivity(centre + offsets[lane], lane)
        scales = whitened.row_scales(landscape.problem, landscape.model(centre, 0)[0].values)
        undone = (shear.gain * scales).astype(rows.dtype) @ rows
        undone -= (undone @ shear.stiff.T) @ shear.stiff
        return (rows - (rows @ shear.stiff.T) @ undone) * _DRAWS**-0.5

    directions = directions_of(map(sheared_jacobian, range(_DRAWS)), rank)
    return local, shear, Approximation(centre, *directions)


def dispersed_start(
    landscape: Landscape, fit: Approximation, random: np.random.Generator, lane: int
) -> Vector:
    """An independent prior draw, moved towards the data, so that chains can find different modes.

    Each is then thrown off by twice the posterior's spread in the informed directions.
    """
    draw, spread = random.standard_normal((2, len(fit.centre)), np.float32)
    hyperparameters = whitened.hyperparameters(landscape.problem)
    draw = np.where(hyperparameters, fit.centre + 2 * fit.scaled(draw, 0.5), draw)
    position = fit.centre + landscape.reachable(fit.centre, draw - fit.centre, lane)
    # Far from the data `fit` is a poor guide, so they are switched on gradually.
    stages = int(np.log1p(fit.curvature.max() / _FIRST_CURVATURE) / np.log(_POWER_RATIO))
    for stage in reversed(range(stages + 1)):
        objective = partial(landscape.potential, lane=lane, anchor=draw, beta=_POWER_RATIO**-stage)
        tempered = fit._replace(curvature=fit.curvature * _POWER_RATIO**-stage)
        position, _ = descend(
            objective, position, tempered, _STAGE_STEPS if stage else _LAST_STAGE_STEPS
        )
    throw = (2 / np.sqrt(1 + fit.curvature) * (fit.basis @ spread)) @ fit.basis
    return position + landscape.reachable(position, throw * ~hyperparameters, lane)


def _mode(landscape: Landscape, start: Vector, free: np.ndarray, rank: int) -> Vector:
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


def _shear(landscape: Landscape, local: Approximation, jacobian: np.ndarray) -> Shear:
    # Stiff directions must vary too little to bend the others; the rest, be too wide to be bent.
    count = max(1, np.sum(local.curvature > _STIFF * np.sqrt(local.curvature[0])))
    stiff, model = local.basis[:count], landscape.model(local.centre, 0)[0]
    gain = (stiff @ jacobian.T) / (1 + local.curvature[:count, None])
    gain /= whitened.row_scales(landscape.problem, model.values)
    return Shear(stiff, gain, stiff @ local.centre, model.predicted)


def _offsets(
    landscape: Landscape, local: Approximation, shear: Shear, noise: np.ndarray
) -> list[Vector]:
    """Steps from the centre to draws of the sheared approximation, in opposite pairs."""
    offsets = []
    for lane, offset in enumerate(
        sign * local.scaled(row, 0.5) for row in noise for sign in (1, -1)
    ):
        model = landscape.model(shear.floor(local.centre + offset), lane)[0]
        shift = np.asarray(_shift(shear, landscape.problem, model.predicted))
        offset = offset + np.nan_to_num(shift, posinf=0, neginf=0) @ shear.stiff
        offsets.append(landscape.reachable(local.centre, offset, lane))
    return offsets


def _towards_marginal_mode(
    landscape: Landscape, local: Approximation, jacobian: np.ndarray, hyperparameters: np.ndarray
) -> tuple[Vector, float]:
    """Descend the potential plus ½ log det(I + JᵀJ): the fields integrated out (Laplace).

    The determinant is linearised by finite differences, so a spring keeps the move short.
    """
    fields = directions_of([jacobian * ~hyperparameters], len(local.basis))[0].T

    def precision(rows: np.ndarray) -> np.ndarray:
        return np.eye(rows.shape[1]) + rows.T @ rows.astype(float)

    rows, tilt = jacobian @ fields, np.zeros_like(local.centre)
    here = precision(rows)
    for index in np.flatnonzero(hyperparameters):
        # The fields follow the hyperparameter, so as to keep fitting the data.
        follow = fields @ np.linalg.solve(here, rows.T @ jacobian[:, index])
        nudged = local.centre - _NUDGE * follow
        nudged[index] += _NUDGE
        there = precision(landscape.sensitivity(nudged, 0) @ fields)
        tilt[index] = (np.linalg.slogdet(there)[1] - np.linalg.slogdet(here)[1]) / (2 * _NUDGE)

    def objective(position: Vector) -> tuple[float, Vector]:
        value, gradient = landscape.potential(position, 0)
        moved = (position - local.centre) * hyperparameters
        return value + moved @ (tilt + _SPRING * moved / 2), gradient + tilt + _SPRING * moved

    return descend(objective, local.centre, local, _MARGINAL_STEPS)


def _on_device(leaf: Any) -> Any:
    return jax.numpy.asarray(leaf) if eqx.is_array(leaf) else leaf


_model_and_slope = eqx.filter_jit(whitened.model_and_slope)
_sensitivity = eqx.filter_jit(whitened.sensitivity)
_shift = eqx.filter_jit(Shear.shift)
