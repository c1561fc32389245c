"""The data as a linear function of each cell's level, which is all that a guide sees.

It is fitted about some examples of the posterior, and keeps only the directions in the data along
which the examples vary most.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxinv._jax.batches import in_batches
from jaxinv._jax.lapack import cholesky, solve_factored
from jaxinv._jax.random import normal
from jaxinv._samplers.guided.packed import Packed, Units, facies_of
from jaxinv._samplers.guided.task import Scalars, Task, is_linear
from jaxinv._samplers.sizes import data_in_use

BATCH = 16
"""Models whose data are predicted at once."""

_JACOBIANS, _PREDICTIONS = 16, 128  # of examples, for a forward model that is not linear
_LEFT_OUT = 15.0  # ½ Σ λ² of the directions that are left out, were the cells independent
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 64, 2048
_UNSEEN = 0.02  # the variance that any cell is given beside that of the examples
_LEAST_ROBUST_WEIGHT = 0.01
_RIDGE = 1e-3  # of the examples' mean square, in a regression


class Linearised(NamedTuple):
    """`observed` = `columns`ᵀ × each cell's level + standard normal noise."""

    units: Units
    columns: Float[Array, "cells directions"]
    observed: Float[Array, " directions"]
    projection: Float[Array, "directions data"] | None
    """From the problem's own scaled residuals to these. None if the problem is linear."""


def dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def directions_for(task: Task) -> int:
    """How many directions a guide needs. On the host."""
    problem, facies = task.problem, facies_of(task.packing.prior)
    most = min(data_in_use(problem), task.packing.prior.path.size + 1)
    if most <= _FEWEST_DIRECTIONS or facies is None or task.scalars or not is_linear(problem):
        return min(most, _MOST_DIRECTIONS)
    rows = np.asarray(_rows_of_a_uniform_field(task), float)
    powers = np.linalg.eigvalsh(rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows)
    needed = int((np.cumsum(powers**2) / 2 > _LEFT_OUT).sum())
    return min(most, _FEWEST_DIRECTIONS * (1 + math.ceil(needed / _FEWEST_DIRECTIONS - 0.5)))


def units_of(task: Task, draws: Packed) -> Units:
    """Those in which the levels of these prior draws have a mean of 0 and a variance of 1."""
    cells = jnp.arange(task.packing.prior.path.size)
    unscaled = task.packing.read_levels(jnp.array([0.0, 1.0]), draws, cells)
    return jnp.array([unscaled.mean(), jnp.where(jnp.ptp(unscaled) > 0, unscaled.std(), 1)])


def linearised(
    key: PRNGKeyArray,
    task: Task,
    units: Units,
    examples: Packed,
    scalars: Scalars,
    directions: int,
) -> Linearised:
    """About `examples` that are in random order.

    All that the line misses is counted as noise, though a look-ahead may foresee some of it. A
    guide that counted less would all but rule out the slow cells that rays go round.
    """
    packing, problem, linear = task.packing, task.problem, is_linear(task.problem)
    levels = packing.read_levels(units, examples, jnp.arange(packing.prior.path.size))
    differentiable = all(dataset.forward.differentiable for dataset in problem.data.values())
    count = 1 if linear else min(_PREDICTIONS, levels.shape[1])
    count = count if differentiable else levels.shape[1]

    def residual(example: Array) -> Array:
        return task.residual(task.predict(packing.value(examples[:, example])), scalars)

    residuals = in_batches(residual, count, BATCH).T
    physical = jnp.isfinite(residuals).all(axis=0)
    shares = physical / physical.sum()
    residuals, tried = jnp.where(physical, residuals, 0), levels[:, :count]
    mean, centre = dot(residuals, shares), dot(tried, shares)
    falls, rises = (mean[:, None] - residuals) * physical, (tried - centre[:, None]) * physical

    if not differentiable:
        rows = _regressed(falls, rises)
    else:
        used = examples[:, : min(_JACOBIANS, count)]

        def add(total: Array, words: Array) -> tuple[Array, None]:
            return total + _rows(task, units, packing.value(words), scalars), None

        rows = jax.lax.scan(add, jnp.zeros((len(mean), len(centre))), used.T)[0] / used.shape[1]
        if not linear:  # from the tangent's slope to that between the examples
            along = dot(rows, rises)
            rows *= ((falls * along).sum(axis=1) / (along**2).sum(axis=1).clip(1e-20))[:, None]

    observed, errors = mean + dot(rows, centre), falls - dot(rows, rises)
    if linear and directions == len(observed):
        return Linearised(units, rows.T, observed, None)
    robust = _robust_weights(task, mean, dot(falls**2, shares))
    if directions < len(observed):
        basis = _main_directions(key, robust[:, None] * rows, robust * observed, levels, directions)
        projection = basis.T * robust
    else:
        projection = jnp.diag(robust)
    if not linear:
        errors = dot(projection, errors)
        lower = cholesky(jnp.eye(directions) + dot(errors * shares, errors.T))
        projection = jax.scipy.linalg.solve_triangular(lower, projection, lower=True)
    rows, observed = dot(projection, rows), dot(projection, observed)
    return Linearised(units, rows.T, observed, None if linear else projection)


def _robust_weights(task: Task, means: Array, variances: Array) -> Float[Array, " data"]:
    """A factor on each scaled residual: 1, unless the noise's tails forgive the examples' miss."""
    misses = jnp.sqrt(1 + means**2 / (1 + variances))
    return jnp.sqrt(jax.grad(task.penalty)(misses) / misses).clip(_LEAST_ROBUST_WEIGHT, 1)


def _rows(task: Task, units: Units, field: Array, scalars: Scalars) -> Float[Array, "data cells"]:
    """How far each scaled residual falls as each level rises, at this field."""
    packing, problem = task.packing, task.problem
    level = packing.level_of(units, field.ravel())
    slopes = jax.jvp(lambda level: packing.value_of(units, level), (level,), (level * 0 + 1,))[1]
    parts = []
    for key, noise in problem.likelihoods.items():
        jacobian = problem.jacobian(key, {task.name: field.astype(float)})[task.name]
        jacobian = jacobian.reshape(len(jacobian), -1) * slopes
        if noise.log:
            jacobian /= problem.predict_one(key, {task.name: field.astype(float)})[:, None]
        parts.append(noise.whiten(jnp.where(jnp.isfinite(jacobian), jacobian, 0), scalars))
    return jnp.concatenate(parts)


@eqx.filter_jit
def _rows_of_a_uniform_field(task: Task) -> Float[Array, "data cells"]:
    prior, facies = task.packing.prior, facies_of(task.packing.prior)
    assert facies is not None
    unscaled = task.packing.level_of(jnp.array([0.0, 1.0]), jnp.array(facies.values, float))
    centre = facies.marginal @ unscaled
    units = jnp.array([centre, jnp.sqrt(facies.marginal @ (unscaled - centre) ** 2)])
    return _rows(task, units, task.packing.value_of(units, jnp.zeros(prior.shape)), {})


def _regressed(
    falls: Float[Array, "data examples"], rises: Float[Array, "cells examples"]
) -> Float[Array, "data cells"]:
    """For a forward model with no Jacobian: the least slopes that explain the examples."""
    gram = dot(rises.T, rises)
    gram += _RIDGE * gram.diagonal().mean() * jnp.eye(len(gram))
    return dot(solve_factored(cholesky(gram), falls.T).T, rises.T)


def _main_directions(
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
