"""Where to cut a patch from a window, given how the window differs from the model.

Each rule sees only that difference, so it would cut the same patch if the two changed places.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, ScalarLike

from jaxinv._priors.graph_cut.min_cut import UNCUTTABLE, Capacity, Mask, min_cut, neighbour

_LEVELS = 127  # of difference, from none to the largest in the window
_LEAST_SOURCE = 10  # cells, as in Zahner et al. (2016)


def patch_between(difference: Float[Array, "*shape"], inside: Mask, outside: Mask) -> Mask:
    """The patch with the least visible seam, of all that hold `inside` and avoid `outside`."""
    return min_cut(_capacity(_levels(difference)), inside & ~outside, outside)


def patch_of_components(
    key: PRNGKeyArray, difference: Float[Array, "*shape"], step: ScalarLike
) -> Mask:
    """The patch of Zahner et al. (2016, section 2.5), which parts two bodies of high difference.

    The paper has no step. Here the first body covers at most that share of the grid, if any does.
    """
    levels = _levels(difference)
    bodies = label(levels >= jnp.maximum(levels.mean(), 1))
    areas = jnp.zeros(bodies.size + 1, int).at[bodies].add(1)[:-1]
    large = areas >= jnp.minimum(_LEAST_SOURCE, areas.max())
    limit = jnp.maximum(step * bodies.size, jnp.where(large, areas, bodies.size).min())
    first = jax.random.choice(key, bodies.size, p=(large & (areas <= limit)).astype(float))
    others = (areas > 0).at[first].set(False)
    second = jnp.where(others, jnp.abs(areas - areas[first]), bodies.size).argmin()

    # The paper's two frames act as one node, which a cut passes on either side but never splits.
    # So a seam pays for running along the grid's edge, and tends to close on itself.
    padding = [(int(count > 1),) * 2 for count in bodies.shape]
    inner = tuple(slice(1, -1) if count > 1 else slice(None) for count in bodies.shape)
    frame = jnp.pad(jnp.zeros(bodies.shape, bool), padding, constant_values=True)
    in_frame = jnp.stack([frame & neighbour(frame, axis, 1, False) for axis in range(frame.ndim)])
    capacity = _capacity(jnp.pad(levels, padding, constant_values=levels.min()))
    side = min_cut(
        jnp.where(in_frame, UNCUTTABLE, capacity),
        jnp.pad(bodies == first, padding),
        jnp.pad((bodies == second) & others.any(), padding),
    )[inner]
    return jnp.where(side.mean() > 0.5, ~side, side) | ~others.any()


def label(mask: Mask) -> Int[Array, "*shape"]:
    """The lowest flat index in each cell's connected body; the grid's size outside the mask."""
    size = mask.size

    def merge(carry: tuple) -> tuple:
        labels = lowest = carry[0]
        for axis, way in np.ndindex(mask.ndim, 2):
            lowest = jnp.minimum(lowest, neighbour(labels, axis, 2 * way - 1, size))
        # Passing the news to the cell that a label names, and back, crosses a body in few rounds.
        roots = jnp.append(labels, size).at[labels].min(jnp.where(mask, lowest, size))
        merged = roots[roots[roots[labels]]]
        return merged, (merged != labels).any()

    start = jnp.where(mask, jnp.arange(size).reshape(mask.shape), size)
    return jax.lax.while_loop(lambda carry: carry[1], merge, (start, jnp.array(True)))[0]


def _levels(difference: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    largest = difference.max()
    return jnp.round(_LEVELS * difference / jnp.where(largest > 0, largest, 1)).astype(jnp.int32)


def _capacity(levels: Int[Array, "*shape"]) -> Capacity:
    """A seam between two cells costs the sum of their differences."""
    return jnp.stack([levels + neighbour(levels, axis, 1, 0) for axis in range(levels.ndim)])
