"""The linear Gaussian problem that is left once every scalar is known, solved in traced code.

The symbols are those of `data_space`: K = G C Gᵀ + I, where G holds the noise's unknowns too.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxinv._core.component import Values
from jaxinv._jax.batches import in_batches
from jaxinv._jax.lapack import cholesky, solve_factored, solve_lower
from jaxinv._priors.capabilities import StationaryField
from jaxinv._problem import Problem
from jaxinv._samplers.linear import data_space
from jaxinv._samplers.sizes import data_in_use

Map = Callable[[Any], Any]
_CELLS_PER_DATUM = 8  # up to which reading C off its one row beats two FFTs for each datum
_MOST_CELLS = 6000


class Solution(NamedTuple):
    log_density: Scalar
    """The log density of normal scores and data, less `Problem.log_constant`; −inf if invalid."""
    draws: Callable[[PRNGKeyArray], dict[str, Array]]
    """Gives every prior's value for each key, with the fields drawn from their posterior."""


def scalars_of(problem: Problem) -> list[str]:
    return [name for name in problem.order if not problem.priors[name].shape]


def solve(problem: Problem, scores: Float[Array, " scalars"]) -> Solution:
    priors: dict[str, Any] = problem.priors
    known: dict[str, Array] = {}
    for name, score in zip(scalars_of(problem), scores, strict=True):
        known[name] = problem.value_of(name, priors[name].from_noise(score), known)
    given = {name: problem.given(name, known) for name, prior in priors.items() if prior.shape}
    means, covariances = {}, {}
    for name in given:
        means[name], covariances[name] = _moments(priors[name], given[name])

    def misfit(fields: Values) -> Float[Array, " data"]:
        return data_space.residual(problem, known | dict(fields))

    matrix = jnp.eye(data_in_use(problem))
    for name, mean in means.items():
        _, forward = jax.linearize(lambda field, name=name: misfit(means | {name: field}), mean)
        matrix += _signal(problem, name, given[name], forward, covariances[name])
    lower = cholesky(matrix)
    residual, pull_back = jax.vjp(misfit, means)

    def unconditioned(key: PRNGKeyArray) -> tuple[Values, Float[Array, " data"]]:
        drawing, disturbing = jax.random.split(key)
        states = problem.draw(drawing)
        fields = {name: problem.value_of(name, states[name], known) for name in means}
        return fields, misfit(fields) + jax.random.normal(disturbing, residual.shape)

    def conditioned(fields: Values, weights: Float[Array, " data"]) -> dict[str, Array]:
        (loads,) = pull_back(-weights)
        return known | {name: fields[name] + covariances[name](loads[name]) for name in fields}

    def draws(keys: PRNGKeyArray) -> dict[str, Array]:
        fields, noisy = jax.vmap(unconditioned)(keys)
        return jax.vmap(conditioned)(fields, solve_factored(lower, noisy.T).T)

    whitened = solve_lower(lower, residual)
    density = -(whitened @ whitened + scores @ scores + len(scores) * math.log(2 * math.pi)) / 2
    density -= jnp.log(lower.diagonal()).sum()
    for likelihood in problem.likelihoods.values():
        density -= likelihood.log_volume(problem.as_read(known))
    return Solution(jnp.where(jnp.isfinite(density), density, -jnp.inf), draws)


def evaluations(problem: Problem) -> int:
    """How many times `solve` applies the forward models or their transposes."""
    count = data_in_use(problem)
    return sum(
        count + (math.prod(prior.shape) if _tabulates(problem, name) else count)
        for name, prior in problem.priors.items()
        if prior.shape
    )


def matrix_bytes(problem: Problem) -> int:
    """What `solve` holds at once, in float64."""
    count = data_in_use(problem)
    sizes = (math.prod(problem.priors[n].shape) for n in problem.priors if _tabulates(problem, n))
    return 8 * (4 * count**2 + 2 * count * max(sizes, default=0))


def _moments(prior: Any, given: Values) -> tuple[Float[Array, "*shape"], Map]:
    """A field's mean, and its covariance matrix as a function.

    Unlike `NoiseMoments` it linearises once, so that an unknown covariance is not factorised again
    for each batch of rows.
    """
    zeros = jnp.zeros(prior.noise_shape)
    mean, root = jax.linearize(lambda noise: prior.transform(noise, given or None), zeros)
    if isinstance(prior, StationaryField):  # for FFT-MA, two FFTs in place of four
        return mean, lambda field: prior.apply_covariance(field, given)
    return mean, lambda field: root(*jax.linear_transpose(root, zeros)(field))


def _tabulates(problem: Problem, name: str) -> bool:
    prior, most = problem.priors[name], min(_MOST_CELLS, _CELLS_PER_DATUM * data_in_use(problem))
    stationary = isinstance(prior, StationaryField) and not prior.is_conditioned
    return stationary and math.prod(prior.shape) <= most


def _signal(
    problem: Problem, name: str, given: Values, forward: Map, covariance: Map
) -> Float[Array, "data data"]:
    """G C Gᵀ of one field."""
    prior: Any = problem.priors[name]
    count, batch = data_in_use(problem), data_space.rows_at_once(problem)
    if _tabulates(problem, name):
        with_cell = prior.covariance_with(given)
        cross = in_batches(lambda cell: forward(with_cell(cell)), math.prod(prior.shape), batch)
        return in_batches(lambda row: forward(cross[:, row].reshape(prior.shape)), count, batch)
    backward = jax.linear_transpose(forward, jnp.zeros(prior.shape))
    return in_batches(
        lambda row: forward(covariance(*backward(jax.nn.one_hot(row, count)))), count, batch
    )
