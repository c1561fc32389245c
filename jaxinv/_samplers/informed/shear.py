"""A change of variables that straightens the posterior's curved valley.

Well-determined quantities, such as the mean traveltime, depend to second order on poorly
determined ones, such as a lateral trend in velocity. The posterior is then a narrow, bent valley
that no Gaussian fits. So the sampler works on u, and the white noise is

    z = u + stiffᵀ shift(u),

where `shift` is one Gauss–Newton correction of the stiffest directions. It reads only the part of
u across those directions, so the map keeps volume, and the posterior of z stays exact.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from jaxinv._core.component import Values
from jaxinv._problem import Model, Problem
from jaxinv._samplers.informed.whitened import compared, decorrelated, model_and_slope, values_at


class Shear(NamedTuple):
    stiff: Any
    """Orthonormal rows, (stiff, dimension)."""
    gain: Any
    """Takes a change of the `decorrelated` data to the shift that undoes it, (stiff, rows)."""
    level: Any
    """The stiff coordinates of the point about which it was built."""
    predicted: dict[str, Any]
    """The data there, as they are `compared`."""
    in_use: Any = None
    """1 for each row that counts and else 0, where the rows of several modes lie end to end."""

    def along(self, amounts: Any) -> Any:
        """The vector that has these stiff coordinates."""
        return (amounts if self.in_use is None else amounts * self.in_use) @ self.stiff

    def floor(self, position: Any) -> Any:
        """The position with its stiff coordinates set to `level`. It is the same for z and u."""
        return position + self.along(self.level - self.stiff @ position)

    def shift(self, problem: Problem, predicted: Mapping[str, Any], values: Values) -> Any:
        """The shift along the stiff directions, given the model at the floor."""
        change = jax.tree.map(jnp.subtract, self.predicted, compared(problem, predicted, values))
        return self.gain @ decorrelated(problem, change)


class Sheared(NamedTuple):
    u: Float[Array, " dimension"]
    z: Float[Array, " dimension"]
    model: Model
    gradient: Float[Array, " dimension"]
    """The gradient of the log-posterior, with respect to u."""


def unsheared(
    problem: Problem, shear: Shear, u: Float[Array, " dimension"], others: Mapping[str, PyTree]
) -> Float[Array, " dimension"]:
    """z, without the gradient that `evaluate` gives."""
    return u + _offset(shear, _shift_at(problem, shear, others, shear.floor(u)))


def evaluate(
    problem: Problem,
    shear: Shear,
    position: Float[Array, " dimension"],
    is_z: Array,
    others: Mapping[str, PyTree],
    beta: Scalar,
) -> Sheared:
    """Everything at one point, given as z or as u."""
    shift, pull_back = jax.vjp(partial(_shift_at, problem, shear, others), shear.floor(position))
    offset = _offset(shear, shift)
    z, u = (
        jnp.where(is_z, position, position + offset),
        jnp.where(is_z, position - offset, position),
    )
    model, slope = model_and_slope(problem, z, others)
    gradient = beta * slope - z
    (through,) = pull_back(shear.stiff @ gradient * (1 if shear.in_use is None else shear.in_use))
    through = jnp.where(jnp.isfinite(through) & jnp.isfinite(shift).all(), through, 0)
    return Sheared(u, z, model, gradient + through - shear.along(shear.stiff @ through))


def _shift_at(problem: Problem, shear: Shear, others: Mapping[str, PyTree], floor: Array) -> Array:
    values = values_at(problem, floor, others)
    return shear.shift(problem, problem.predict(values), values)


def _offset(shear: Shear, shift: Float[Array, " stiff"]) -> Float[Array, " dimension"]:
    """The floor may be non-physical where z is not. No shift there is still a valid map."""
    return shear.along(jnp.where(jnp.isfinite(shift).all(), shift, 0))
