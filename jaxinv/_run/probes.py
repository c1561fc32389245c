"""Running the user's own priors and forward models on a few fixed inputs."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr
from jaxtyping import Array, Float, PyTree

from jaxinv._core.component import Values
from jaxinv._core.errors import at
from jaxinv._forward.base import Forward
from jaxinv._forward.function import plain_failures
from jaxinv._priors.base import Prior
from jaxinv._problem import Problem

Rows = dict[str, Float[np.ndarray, "row *shape"]]
"""Several models: the values of each prior, by name."""

ROWS = 8
"""The models that a forward model is tried on. Few, since one may take minutes."""
_FIELD_WALKS, _SCALAR_WALKS = 4, 1000
_STEPS = (0.1, 0.6)


def responses(problem: Problem, dataset: str, values: Rows) -> Float[np.ndarray, "row data"]:
    forward, count = problem.data[dataset].forward, len(next(iter(values.values())))
    models = ({name: each[row] for name, each in values.items()} for row in range(count))
    rows = (problem.inputs(dataset, model) for model in models)
    with at(f"data.{dataset}"), plain_failures():
        return np.stack(
            [np.asarray(_response(forward, jax.tree.map(np.asarray, row))) for row in rows]
        )


def traced(problem: Problem, dataset: str, values: Rows) -> Jaxpr:
    """The code that gives one of the `responses`."""

    def respond(model: Values) -> Float[Array, " data"]:
        return _response(problem.data[dataset].forward, problem.inputs(dataset, model))

    with at(f"data.{dataset}"):
        return jax.make_jaxpr(respond)({name: rows[0] for name, rows in values.items()}).jaxpr


def walk(problem: Problem, name: str, drawn: Rows) -> Float[np.ndarray, "part row *shape"]:
    """Values after a few moves of a prior; then, if it has one, its log-density of them."""
    prior = problem.priors[name]
    count = _FIELD_WALKS if prior.shape else _SCALAR_WALKS
    given = {need: jnp.asarray(drawn[need][:count]) for need in prior.needs}
    return np.asarray(_walk(prior, given, count))


@eqx.filter_jit
def _response(forward: Forward, values: Values) -> Float[Array, " data"]:
    predicted = jnp.asarray(forward(values), float)
    if not forward.linear:
        return predicted
    # The linear sampler stores this for a model that is not physical.
    return jnp.where(jnp.isfinite(predicted).all(), predicted, forward.apply_linear(values))


@eqx.filter_jit
def _walk(prior: Prior, given: Values, count: int) -> Float[Array, "part row *shape"]:
    def move(state: PyTree, turn: tuple[Array, Array]) -> tuple[PyTree, None]:
        keys, step = turn
        state = prior.perturb(keys[0], state, step)
        return prior.refresh(prior.perturb_together(keys[1], keys[2], state, step)), None

    def one(row: tuple[Array, Values]) -> Array:
        key, given = row
        first, later = jax.random.split(key)
        turns = jax.random.split(later, (len(_STEPS), 3)), jnp.array(_STEPS)
        state = jax.lax.scan(move, prior.draw(first), turns)[0]
        value = jnp.asarray(prior.value(state, given) if given else prior.value(state), float)
        if not prior.has_density:
            return value[None]
        density = prior.log_density(value, given) if given else prior.log_density(value)
        return jnp.stack([value, jnp.broadcast_to(density, value.shape)])

    return jax.lax.map(one, (jax.random.split(jax.random.key(0), count), given)).swapaxes(0, 1)
