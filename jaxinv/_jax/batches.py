"""Work that is too large to do at once, done a batch at a time."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree


def in_batches(function: Callable[[Array], PyTree], count: int, size: int) -> PyTree:
    """`function` of 0 … `count` − 1. The last batch is padded, so that it compiles once."""
    size = min(size, count)
    found = jax.lax.map(function, jnp.arange(size * math.ceil(count / size)), batch_size=size)
    return jax.tree.map(lambda leaf: leaf[:count], found)
