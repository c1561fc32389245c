"""The distances from a data event to each position in a window of the unrolled image.

It is laid out for XLA on a CPU, which vectorises neither one sum over all the neighbours nor a
plain reduction, and which shares any heavier pass among threads at more cost than gain.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, Shaped

FOLDS = 16
"""A window's length is a multiple of this."""

_GROUP = 2  # neighbours in one pass over the window


def window_at(row: Array, start: Array, length: int) -> Shaped[Array, " window"]:
    return jax.lax.dynamic_slice(row, (start,), (length,), allow_negative_indices=False)


def summed(
    mismatch: Callable[[Array, Array, Array], Array],
    row: Shaped[Array, " length"],
    starts: Int[Array, " neighbours"],
    values: Shaped[Array, " neighbours"],
    weights: Shaped[Array, " neighbours"],
    first: Shaped[Array, " window"],
) -> Shaped[Array, " window"]:
    """`first`, plus `mismatch(window, value, weight)` of each neighbour in turn."""
    starts, values, weights = (
        jnp.pad(each, (0, -len(each) % _GROUP)).reshape(-1, _GROUP)
        for each in (starts, values, weights)
    )

    def add(total: Array, group: tuple[Array, Array, Array]) -> tuple[Array, None]:
        for start, value, weight in zip(*group, strict=True):
            total += mismatch(window_at(row, start, len(first)), value, weight)
        return total, None

    return jax.lax.scan(add, first, (starts, values, weights))[0]


def least(window: Shaped[Array, " window"]) -> Shaped[Array, ""]:
    return _folded(jnp.minimum, window).min()


def counts_in(window: Int[Array, " window"], facies: int) -> Int[Array, " facies"]:
    def count(index: Array) -> Array:
        return _folded(jnp.add, (window == index).astype(jnp.int8)).sum(dtype=jnp.int32)

    return jax.lax.map(count, jnp.arange(facies, dtype=window.dtype))


def _folded(combine: Callable[[Array, Array], Array], window: Array) -> Array:
    """The window's `FOLDS` parts combined into one, which is then quick to reduce."""
    return functools.reduce(combine, jnp.split(window, FOLDS))
