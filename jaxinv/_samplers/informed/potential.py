"""The posterior of the white noise, as functions that NumPy code on the host can call."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxinv._problem import Problem
from jaxinv._samplers.approximations.low_rank import Vector
from jaxinv._samplers.informed import whitened

_RETREATS, _RETREAT = 20, 0.7  # how often, and to what share, an offset is shortened
_POINTS_AT_ONCE = 32


class HostPotential:
    """The negative log-posterior, where gradients reach every prior."""

    def __init__(self, problem: Problem) -> None:
        self.problem = jax.tree.map(_on_device, problem)
        self.dtype = jax.dtypes.canonicalize_dtype(float)
        self.evaluations = 0
        # Taken apart once, since that costs more than a small problem's gradient.
        leaves, structure = jax.tree.flatten(self.problem)
        self._arrays, rest = eqx.partition(leaves, eqx.is_array)
        self._rest = (structure, tuple(rest))

    def __call__(self, position: Vector) -> tuple[float, Vector]:
        """Value and gradient."""
        self.evaluations += 1
        level, slope = map(
            np.asarray, _with_slope(self._rest, self._arrays, position.astype(self.dtype))
        )
        if not np.isfinite(slope).all():
            return np.inf, position
        return float(np.sum(position**2, dtype=float) / 2 - level), position - slope

    def at_many(self, positions: Float[np.ndarray, "n dimension"]) -> Float[np.ndarray, " n"]:
        """The value alone."""
        self.evaluations += len(positions)
        levels = _log_likelihoods(self.problem, positions.astype(self.dtype))
        return np.sum(positions**2, axis=1) / 2 - np.asarray(levels)

    def sensitivity(self, position: Vector) -> Float[np.ndarray, "rows dimension"]:
        self.evaluations += 1
        rows = np.asarray(_sensitivity(self.problem, position.astype(self.dtype), {}))
        return rows if np.isfinite(rows).all() else np.nan_to_num(rows, posinf=0, neginf=0)

    def towards(self, start: Vector, goal: Vector, highest: float = np.inf) -> Vector:
        """`goal`, moved back towards `start` until the value there is below `highest`."""
        for _ in range(_RETREATS):
            if self(goal)[0] < highest:
                return goal
            goal = start + _RETREAT * (goal - start)
        return start


def _on_device(leaf: Any) -> Any:
    return jax.numpy.asarray(leaf) if eqx.is_array(leaf) else leaf


@eqx.filter_jit
def _log_likelihoods(problem: Problem, positions: Any) -> Float[Array, " n"]:
    def one(position: Array) -> Array:
        return whitened.model_at(problem, position, {}).log_likelihood

    return jax.lax.map(one, positions, batch_size=_POINTS_AT_ONCE)


@partial(jax.jit, static_argnums=0)
def _with_slope(rest: tuple[Any, tuple], arrays: list, position: Array) -> tuple[Array, Array]:
    structure, leaves = rest
    problem = jax.tree.unflatten(structure, eqx.combine(arrays, list(leaves)))
    level = jax.value_and_grad(lambda z: whitened.model_at(problem, z, {}).log_likelihood)
    return level(position)


_sensitivity: Any = eqx.filter_jit(whitened.sensitivity)
