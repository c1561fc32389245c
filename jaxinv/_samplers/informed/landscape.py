"""The posterior of the white noise, as functions that NumPy code on the host can call."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxinv._problem import Model, Problem
from jaxinv._samplers.approximations.low_rank import Vector
from jaxinv._samplers.informed import whitened

_RETREATS, _RETREAT = 20, 0.7  # how often, and to what share, an offset is shortened
_POINTS_AT_ONCE = 32


class Landscape:
    """The negative log-posterior, for NumPy. Each lane has its own states of the other priors."""

    def __init__(self, problem: Problem, others: Sequence[PyTree]) -> None:
        self.problem, self.others = jax.tree.map(_on_device, problem), others
        self.dtype = jax.dtypes.canonicalize_dtype(float)
        self.hyperparameters = whitened.hyperparameters(problem)
        self.evaluations = 0
        # Taken apart once, since that costs more than a small problem's gradient.
        leaves, structure = jax.tree.flatten(self.problem)
        self._arrays, rest = eqx.partition(leaves, eqx.is_array)
        self._rest = (structure, tuple(rest))

    def model(self, position: Vector, lane: int) -> tuple[Model, Vector]:
        return jax.device_get(self._evaluated(position, lane))

    def potential(
        self, position: Vector, lane: int, anchor: Any = 0.0, beta: float = 1.0
    ) -> tuple[float, Vector]:
        """Value and gradient, for a prior centred on `anchor` and likelihood^`beta`."""
        model, on_device = self._evaluated(position, lane)
        offset, slope = position - anchor, np.asarray(on_device)
        if not np.isfinite(slope).all():
            return np.inf, offset
        value = np.sum(offset**2, dtype=float) / 2 - beta * float(model.log_likelihood)
        return float(value), offset - beta * slope

    def potentials(self, positions: Float[np.ndarray, "n dimension"]) -> Float[np.ndarray, " n"]:
        """The value alone, at many positions in lane 0."""
        self.evaluations += len(positions)
        levels = _log_likelihoods(self.problem, *self._point(positions, 0))
        return np.sum(positions**2, axis=1) / 2 - np.asarray(levels)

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

    def _evaluated(self, position: Vector, lane: int) -> tuple[Model, Array]:
        self.evaluations += 1
        return _model_and_slope(self._rest, self._arrays, *self._point(position, lane))

    def _point(self, position: Vector, lane: int) -> tuple[Any, PyTree]:
        return position.astype(self.dtype), self.others[lane % len(self.others)]


def _on_device(leaf: Any) -> Any:
    return jax.numpy.asarray(leaf) if eqx.is_array(leaf) else leaf


@eqx.filter_jit
def _log_likelihoods(problem: Problem, positions: Array, others: PyTree) -> Float[Array, " n"]:
    def one(position: Array) -> Array:
        return whitened.model_at(problem, position, others).log_likelihood

    return jax.lax.map(one, positions, batch_size=_POINTS_AT_ONCE)


@partial(jax.jit, static_argnums=0)
def _model_and_slope(
    rest: tuple[Any, tuple], arrays: list, position: Array, others: PyTree
) -> tuple[Model, Array]:
    structure, leaves = rest
    problem = jax.tree.unflatten(structure, eqx.combine(arrays, list(leaves)))
    return whitened.model_and_slope(problem, position, others)


_sensitivity = eqx.filter_jit(whitened.sensitivity)
