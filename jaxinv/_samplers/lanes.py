"""Mapping code for one chain over many, on one device or several.

A *lane* is one place on the axis that is mapped, and that devices share. It holds a chain of
`metropolis`, a temperature of `tempering`, an island of `smc` or a proposal of `rejection`.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec
from jaxtyping import Array, Bool, PRNGKeyArray, PyTree

AXIS = "lanes"


def over_lanes(function: Callable[..., PyTree], shared: PyTree, *batched: PyTree) -> PyTree:
    """`function(shared, *one lane of batched)` for every lane, split over the driver's devices.

    Traced arrays must come in through `shared` or `batched`, not by closure. Nothing crosses
    lanes inside; pool, swap or resample on the result, where arrays hold every lane.
    """
    arrays, static = eqx.partition(shared, eqx.is_array)

    def local(arrays: PyTree, *batched: PyTree) -> PyTree:
        # jaxlib 0.11.2 crashes if a `shard_map` reads an empty array from outside.
        arrays = jax.tree.map(lambda leaf: leaf if leaf.size else jnp.zeros_like(leaf), arrays)
        whole = eqx.combine(arrays, static)
        return jax.vmap(lambda *lane: function(whole, *lane))(*batched)

    if AXIS not in jax.sharding.get_abstract_mesh().axis_names:
        return local(arrays, *batched)
    split = PartitionSpec(AXIS)
    specs = (PartitionSpec(), *[split] * len(batched))
    return jax.shard_map(local, in_specs=specs, out_specs=split, check_vma=False)(arrays, *batched)


def gathered(tree: PyTree) -> PyTree:
    """A whole copy on every device, so that a sum over lanes rounds alike on any number of them."""
    if AXIS not in jax.sharding.get_abstract_mesh().axis_names:
        return tree
    return jax.lax.with_sharding_constraint(tree, PartitionSpec())


def lane_keys(key: PRNGKeyArray, lanes: int) -> PRNGKeyArray:
    """A key for each lane, which does not depend on how many lanes there are."""
    return jax.vmap(lambda lane: jax.random.fold_in(key, lane))(jnp.arange(lanes))


def select(condition: Bool[Array | np.ndarray, ""], chosen: PyTree, otherwise: PyTree) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
