"""Work done a batch at a time, and the records of a batch of independent draws."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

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


def in_batches(function: Callable[[Array], PyTree], count: int, size: int) -> PyTree:
    """`function` of 0 … `count` − 1. The last batch is padded, so that it compiles once."""
    size = min(size, count)
    found = jax.lax.map(function, jnp.arange(size * math.ceil(count / size)), batch_size=size)
    return jax.tree.map(lambda leaf: leaf[:count], found)
