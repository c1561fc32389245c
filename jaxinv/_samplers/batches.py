"""The records of a batch of independent draws."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Record


def record_of_batch(models: Model, keep: Bool[Array, " rows"]) -> Record:
    """A row for each model, in a single chain."""
    rows = jax.tree.map(lambda leaf: leaf[:, None], models)
    return Record(rows.values, rows.predicted, rows.log_likelihood, keep)


def blank_record(problem: Problem, rows: int) -> Record:
    """A batch of which nothing is kept."""
    return Record(
        {name: jnp.zeros((rows, 1, *prior.shape)) for name, prior in problem.priors.items()},
        {name: jnp.zeros((rows, 1, data.forward.size)) for name, data in problem.data.items()},
        jnp.zeros((rows, 1)),
        jnp.zeros(rows, bool),
    )
