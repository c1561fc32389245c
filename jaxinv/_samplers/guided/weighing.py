"""From an island's particles to its evidence and its draws, by the problem's own likelihood."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar, UInt32

from jaxinv._jax.batches import in_batches
from jaxinv._problem import Problem
from jaxinv._samplers.guided.island import shares
from jaxinv._samplers.guided.linearised import unknown_scales
from jaxinv._samplers.guided.packed import FaciesPacking, Packed
from jaxinv._samplers.resampling import systematic

BATCH = 32  # models whose data are predicted at once

_CANDIDATES = 2048  # prior draws of an unknown noise scale, which an island averages over
_NO_WEIGHT = -1e30  # in place of −inf, whose differences are NaN


class PackedDraws(NamedTuple):
    """Equally weighted models."""

    fields: UInt32[Array, "draws words"]
    scales: dict[str, Float[Array, " draws"]]


def weigh(
    key: PRNGKeyArray,
    problem: Problem,
    name: str,
    packing: FaciesPacking,
    fields: Packed,
    log_weights: Float[Array, " particles"],
    count: int,
    rough: Bool[Array, ""],
) -> tuple[Scalar, PackedDraws]:
    """The island's log-evidence, less `Problem.log_constant`, and `count` draws in random order.

    `log_weights` make the particles draws of the prior.
    """
    choosing, shuffling, scaling = jax.random.split(key, 3)
    models, scales = fields.T, unknown_scales(problem)

    def misfits_of(particle: Array) -> dict[str, Scalar]:
        """Minus the log-likelihood of each data set, at a noise scale of 1."""
        values = {**dict.fromkeys(scales, jnp.ones(())), name: packing.value(models[particle])}
        predicted = problem.predict(values)
        return {key: -noise(predicted[key], values) for key, noise in problem.likelihoods.items()}

    misfits, trials = in_batches(misfits_of, len(models), BATCH), {}
    log_weights -= sum(misfits[key] for key, each in problem.likelihoods.items() if not each.scale)
    for index, scale in enumerate(scales):
        drawing, picking = jax.random.split(jax.random.fold_in(scaling, index))
        candidates, fits = _tried_scales(drawing, problem, scale, misfits)
        log_weights += logsumexp(fits, axis=1) - math.log(_CANDIDATES)
        picks = jax.vmap(lambda key, row: systematic(key, jax.nn.softmax(row), 1)[0])
        trials[scale] = candidates[picks(jax.random.split(picking, len(fits)), fits)]
    log_weights = jnp.where(log_weights > _NO_WEIGHT, log_weights, _NO_WEIGHT)
    chosen = jax.random.permutation(
        shuffling, systematic(choosing, shares(log_weights, rough), count)
    )
    draws = PackedDraws(models[chosen], {scale: each[chosen] for scale, each in trials.items()})
    return logsumexp(log_weights) - math.log(len(models)), draws


def _tried_scales(
    key: PRNGKeyArray, problem: Problem, scale: str, misfits: dict[str, Array]
) -> tuple[Float[Array, " candidates"], Float[Array, "particles candidates"]]:
    """Prior draws of a noise scale, and the log-likelihood of its data with each of them."""
    prior = problem.priors[scale]
    draw = jax.vmap(lambda key: problem.value_of(scale, prior.draw(key), {}))
    candidates = draw(jax.random.split(key, _CANDIDATES))
    fits = sum(
        -misfits[dataset][:, None] / candidates**noise.norm - noise.size * jnp.log(candidates)
        for dataset, noise in problem.likelihoods.items()
        if noise.scale == scale
    )
    return candidates, jnp.where(fits > _NO_WEIGHT, fits, _NO_WEIGHT)
