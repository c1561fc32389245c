"""The models that chains start from."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PRNGKeyArray, PyTree

from jaxinv._core.errors import InputError
from jaxinv._priors.base import Prior
from jaxinv._problem import Model, Problem
from jaxinv._samplers import nonphysical
from jaxinv._samplers.lanes import lane_keys, over_lanes, select

_START_TRIES = 100
_CATEGORY_TRIES = 10_000  # prior draws, in search of one category of a scalar
_MOVES_AWAY, _LEAST_STEP = 1000, 1e-3


def physical_models(key: PRNGKeyArray, problem: Problem, lanes: int) -> Model:
    """An independent prior draw for each lane, redrawn while it is not physical."""
    return starting_models(key, problem, np.arange(lanes), {}, np.zeros(lanes, bool))


def starting_models(
    key: PRNGKeyArray,
    problem: Problem,
    origins: Int[np.ndarray, " lanes"],
    given: dict[str, PyTree],
    takes_given: Bool[np.ndarray, " lanes"],
) -> Model:
    """Physical prior draws, of which lanes with the same origin share one.

    Origins take the categories of a scalar in turn. A chain may never leave its category, and by
    chance alone all could start in the commonest.

    Args:
        given: some priors' states in each lane, if it takes them. Any other lane that finds
            no physical draw starts there too, but first walks away through the prior.
    """
    models = _draw_physical(key, problem, origins, given, takes_given)
    if given and (failed := ~np.isfinite(models.log_likelihood)).any():
        at_start = _draw_physical(key, problem, origins, given, np.ones_like(takes_given))
        models = jax.vmap(select)(failed, _walked_away(key, problem, origins, at_start), models)
        models = jax.vmap(select)(takes_given, at_start, models)
    if not jnp.isfinite(models.log_likelihood).all():
        lane = jnp.argmin(models.log_likelihood)
        values, predicted = jax.tree.map(lambda x: x[lane], (models.values, models.predicted))
        why = nonphysical.explained(problem, problem.as_read(values), predicted)
        raise InputError(
            f"no physical starting model was found in {_START_TRIES} draws. In the last, {why}"
        )
    return models


@eqx.filter_jit
def _draw_physical(
    key: PRNGKeyArray, problem: Problem, origins: Any, given: dict, takes_given: Any
) -> Model:
    def one(problem: Problem, key: PRNGKeyArray, origin: Array, given: dict, takes: Array) -> Model:
        in_turn = _categories_in_turn(key, problem, origin)

        def attempt(count: Array | int) -> Model:
            states = problem.draw(jax.random.fold_in(key, count))
            # A category may have no physical model at all.
            insist = jnp.asarray(count < _START_TRIES // 2)
            states |= select(insist, in_turn, {name: states[name] for name in in_turn})
            states |= select(takes, given, {name: states[name] for name in given})
            return problem.evaluate(states)

        # Starting from a blank compiles the forward model once and not twice.
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, 0))
        return jax.lax.while_loop(
            lambda carry: ~jnp.isfinite(carry[0].log_likelihood) & (carry[1] < _START_TRIES),
            lambda carry: (attempt(carry[1]), carry[1] + 1),
            (blank._replace(log_likelihood=blank.log_likelihood - jnp.inf), 0),
        )[0]

    keys = lane_keys(key, len(origins))[origins]
    return over_lanes(one, problem, keys, origins, given, takes_given)


@eqx.filter_jit
def _walked_away(key: PRNGKeyArray, problem: Problem, origins: Any, models: Model) -> Model:
    """By Metropolis on the physical part of the prior, with steps of all sizes and no data."""

    def one(problem: Problem, key: PRNGKeyArray, model: Model) -> Model:
        def move(count: Array, model: Model) -> Model:
            sizing, moving = jax.random.split(jax.random.fold_in(key, count))
            steps = _LEAST_STEP ** jax.random.uniform(sizing, (len(problem.priors),))
            rows = zip(problem.priors.items(), lane_keys(moving, len(steps)), steps, strict=True)
            moved = problem.evaluate(
                {name: p.perturb(key, model.states[name], step) for (name, p), key, step in rows}
            )
            return select(jnp.isfinite(moved.log_likelihood), moved, model)

        return jax.lax.fori_loop(0, _MOVES_AWAY, move, model)

    keys = lane_keys(jax.random.fold_in(key, len(origins)), len(origins))[origins]
    return over_lanes(one, problem, keys, models)


def _categories_in_turn(key: PRNGKeyArray, problem: Problem, lane: Array) -> dict[str, PyTree]:
    """A state of each categorical scalar. Later ones shift, so that they do not pair up."""
    states, turn = {}, lane
    for name, prior in problem.priors.items():
        if prior.categories and not prior.shape and not prior.needs:
            wanted = jnp.array(prior.categories, float)[turn % len(prior.categories)]
            key = jax.random.fold_in(key, _START_TRIES)
            states[name] = _state_of_category(key, prior, wanted)
            turn += turn // len(prior.categories)
    return states


def _state_of_category(key: PRNGKeyArray, prior: Prior, wanted: Array) -> PyTree:
    def draw(count: Array) -> PyTree:
        return prior.draw(jax.random.fold_in(key, count))

    def misses(count: Array) -> Array:
        return (jnp.asarray(prior.value(draw(count)), float) != wanted) & (count < _CATEGORY_TRIES)

    return draw(jax.lax.while_loop(misses, lambda count: count + 1, jnp.zeros((), int)))
