"""A change of variables that straightens the posterior's curved valley.

Well-determined quantities, such as the mean traveltime, depend to second order on poorly
determined ones, such as a lateral trend in velocity. The posterior is then a narrow, bent valley
that no Gaussian fits. So the sampler works on u, and the white noise is

    z = u + stiffᵀ shift(u),

where `shift` is one Gauss–Newton correction of the stiffest directions. It reads only the part of
u across those directions, so the map keeps volume, and the posterior of z stays exact.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from jaxinv._problem import Model, Problem
from jaxinv._samplers.informed.whitened import model_and_slope, values_at, whitened_data


class Shear(NamedTuple):
    stiff: Any
    """Orthonormal rows, (stiff, dimension)."""
    gain: Any
    """Takes a change of the whitened data to the shift that undoes it, (stiff, rows)."""
    level: Any
    """The stiff coordinates of the point about which it was built."""
    predicted: dict[str, Any]
    """The data there."""

    def floor(self, position: Any) -> Any:
        """The position with its stiff coordinates set to `level`. It is the same for z and u."""
        return position + (self.level - self.stiff @ position) @ self.stiff

    def shift(self, problem: Problem, predicted: Mapping[str, Any]) -> Any:
        """The shift along the stiff directions, given the data predicted at the floor."""
        change = {name: self.predicted[name] - data for name, data in predicted.items()}
        return self.gain @ whitened_data(problem, change)


class Sheared(NamedTuple):
    u: Float[Array, " dimension"]
    z: Float[Array, " dimension"]
    model: Model
    gradient: Float[Array, " dimension"]
    """The gradient of the log-posterior, with respect to u."""


def evaluate(
    problem: Problem,
    shear: Shear,
    position: Float[Array, " dimension"],
    is_z: Array,
    others: Mapping[str, PyTree],
    beta: Scalar,
) -> Sheared:
    """Everything at one point, given as z or as u."""

    def shift_at(floor: Array) -> Array:
        return shear.shift(problem, problem.predict(values_at(problem, floor, others)))

    shift, pull_back = jax.vjp(shift_at, shear.floor(position))
    # The floor may be non-physical where z is not. No shift there is still a valid map.
    offset = jnp.where(jnp.isfinite(shift).all(), shift, 0) @ shear.stiff
    z, u = (
        jnp.where(is_z, position, position + offset),
        jnp.where(is_z, position - offset, position),
    )
    model, slope = model_and_slope(problem, z, others)
    gradient = beta * slope - z
    (through,) = pull_back(shear.stiff @ gradient)
    through = jnp.where(jnp.isfinite(through) & jnp.isfinite(shift).all(), through, 0)
    return Sheared(u, z, model, gradient + through - (shear.stiff @ through) @ shear.stiff)
