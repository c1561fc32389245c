"""Random arrays that compile quickly, whatever their shape.

jaxlib 0.12 can take many minutes to compile a random array with several short axes, such as
8 × 8 × 9. Drawn as one row and then reshaped, it has the same values and takes under a second.
"""

import math

import jax
from jaxtyping import Array, Float, PRNGKeyArray


def normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "*shape"]:
    """Standard normal numbers."""
    return jax.random.normal(key, (math.prod(shape),)).reshape(shape)


def uniform(
    key: PRNGKeyArray, shape: tuple[int, ...], low: float = 0.0, high: float = 1.0
) -> Float[Array, "*shape"]:
    """Numbers spread evenly from `low` up to `high`."""
    return jax.random.uniform(key, (math.prod(shape),), float, low, high).reshape(shape)
