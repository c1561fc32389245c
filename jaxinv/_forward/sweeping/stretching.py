"""The tables of `shots` again, in traced code, for cells whose height is an unknown.

An elliptical medium is an isotropic one whose depths are divided by the ratio of its velocities.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._forward.survey import ON_EDGE
from jaxinv._forward.sweeping.shots import Shots
from jaxinv._forward.sweeping.source import SourceCells
from jaxinv._forward.sweeping.stencil import Steps, curvature_at, root

Height = Float[Array, "*sources"]
"""A factor on the cells' height: one for all sources, or one for each."""


def stretched(steps: Steps, shots: Shots, height: Height | None) -> tuple[Steps, Shots]:
    if height is None:
        return steps, shots
    assert shots.geometry is not None
    geometry, steps = shots.geometry, (steps[0] * height, *steps[1:])
    nodes = [count - 2 for count in shots.curvature.shape[:-1]]
    indices = jnp.indices((*nodes, 1), sparse=True)[:-1]
    offsets = [jnp.abs(index - at) for index, at in zip(indices, geometry.sources, strict=True)]
    beta = jnp.pad(curvature_at(offsets, steps, jnp), [(1, 1)] * len(nodes) + [(0, 0)])
    beta = beta.ravel().at[shots.source_nodes].set(0).reshape(beta.shape)

    def radius(cells: Array) -> Array:
        return root(sum((along * step) ** 2 for along, step in zip(cells, steps, strict=True)), jnp)

    weights = geometry.shares * radius(geometry.to_receivers)
    weights /= jnp.maximum(radius(geometry.to_corners), ON_EDGE)
    return steps, shots._replace(curvature=beta, receiver_weights=weights)


def stretched_cells(cells: SourceCells, height: Height | None) -> SourceCells:
    if height is None:
        return cells
    across = jnp.stack([cells.across[0] * height, *cells.across[1:]])
    squares = across**2
    others = [
        sum(squares[k] for k in range(len(across)) if k != axis) for axis in range(len(across))
    ]
    radius = jnp.maximum(root(squares.sum(axis=0), jnp), ON_EDGE)
    return SourceCells._make(
        [cells.parts, cells.halfway, radius, across, root(jnp.stack(others), jnp)]
    )
