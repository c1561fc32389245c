"""Choosing particles by their weights."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray


def systematic(key: PRNGKeyArray, weights: Float[Array, " n"], count: int) -> Int[Array, " count"]:
    """Indices in proportion to the weights, in order."""
    edges = jnp.cumsum(weights)
    points = (jnp.arange(count) + jax.random.uniform(key)) / count * edges[-1]
    chosen = jnp.minimum(jnp.searchsorted(edges, points, side="right"), len(weights) - 1)
    # Rounding in the sum must never pick one with no weight.
    return jnp.where(weights[chosen] > 0, chosen, weights.argmax())
