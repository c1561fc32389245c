"""Linear data in few directions, which is all that a guide sees.

It keeps those along which examples of the posterior vary most.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxinv._jax.matvec import dot
from jaxinv._jax.random import normal
from jaxinv._samplers.guided import slopes
from jaxinv._samplers.guided.packed import Units, facies_of
from jaxinv._samplers.guided.task import PackedDraws, Task
from jaxinv._samplers.sizes import data_in_use

MOST_DIRECTIONS = 2048

_LEFT_OUT = 15.0  # ½ Σ λ² of the directions that are left out, were the cells independent
_FEWEST_DIRECTIONS = 64
_UNSEEN = 0.02  # the variance that any cell is given beside that of the examples


class Linearised(NamedTuple):
    """`observed` = `columns`ᵀ × each cell's level + standard normal noise."""

    units: Units
    columns: Float[Array, "cells directions"]
    observed: Float[Array, " directions"]

    def reduced(
        self, key: PRNGKeyArray, levels: Float[Array, "cells n"], count: int
    ) -> "Linearised":
        if count == len(self.observed):
            return self
        basis = main_directions(key, self.columns.T, self.observed, levels, count)
        return Linearised(self.units, dot(self.columns, basis), dot(self.observed, basis))


def directions_for(task: Task) -> int:
    """How many directions a guide needs. On the host."""
    most = min(data_in_use(task.problem), task.prior.path.size + 1, MOST_DIRECTIONS)
    is_known = facies_of(task.prior) is not None and task.is_differentiable
    if most <= _FEWEST_DIRECTIONS or not is_known or task.has_noise_unknowns:
        return most
    rows = np.asarray(_rows_of_a_uniform_field(task), float)
    powers = np.linalg.eigvalsh(rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows)
    needed = int((np.cumsum(powers**2) / 2 > _LEFT_OUT).sum())
    return min(most, _FEWEST_DIRECTIONS * (1 + math.ceil(needed / _FEWEST_DIRECTIONS - 0.5)))


@eqx.filter_jit
def _rows_of_a_uniform_field(task: Task) -> Float[Array, "data cells"]:
    packing, facies, noise = task.packing, facies_of(task.prior), jnp.zeros(task.size)
    assert facies is not None
    uniform = PackedDraws(jnp.zeros((1, packing.words), jnp.uint32), noise[None])
    table = slopes.units_of(task, uniform.fields.T, noise)
    table -= facies.marginal @ table
    units = table / jnp.sqrt(facies.marginal @ table**2).clip(1e-20)
    jacobians = slopes.mean_jacobians(task, uniform)
    return slopes.by_level(task, jacobians, units, packing.value(uniform.fields[0]), noise)


def main_directions(
    key: PRNGKeyArray, rows: Array, observed: Array, levels: Array, count: int
) -> Float[Array, "data count"]:
    """By subspace iteration. The last is that of the mean residual.

    With it, the data that are left out move no cell. They only restrain large changes.
    """
    centre = levels.mean(axis=1)
    varied = dot(rows, levels - centre[:, None]) / math.sqrt(levels.shape[1])
    residual = observed - dot(rows, centre)

    def turned(_: Array, basis: Array) -> Array:
        basis = dot(varied, dot(varied.T, basis)) + _UNSEEN * dot(rows, dot(rows.T, basis))
        return jnp.linalg.qr(basis.at[:, -1].set(residual))[0]

    return jax.lax.fori_loop(0, 3, turned, normal(key, (len(rows), count)))
