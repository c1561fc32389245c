"""The tables of `shots` again, in traced code, for cells whose height is an unknown.

An elliptical medium is an isotropic one whose depths are divided by the ratio of its velocities.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._forward.survey import ON_EDGE
from jaxinv._forward.sweeping.shots import Shots, curvature
from jaxinv._forward.sweeping.stencil import Steps, root

Height = Float[Array, "*sources"]
"""A factor on the cells' height: one for all sources, or one for each."""


def at_height(steps: Steps, height: Height | None) -> Steps:
    return steps if height is None else (steps[0] * height, *steps[1:])


def stretched(steps: Steps, shots: Shots, height: Height | None) -> tuple[Steps, Shots]:
    if height is None:
        return steps, shots
    assert shots.geometry is not None
    geometry, steps = shots.geometry, at_height(steps, height)
    nodes = [count - 2 for count in shots.curvature.shape[:-1]]
    beta = curvature(nodes, geometry.sources, shots.tops, steps, jnp)
    beta = beta.ravel().at[shots.source_nodes].set(0).reshape(beta.shape)

    def radius(cells: Array) -> Array:
        return root(sum((along * step) ** 2 for along, step in zip(cells, steps, strict=True)), jnp)

    weights = geometry.shares * radius(geometry.to_receivers)
    weights /= jnp.maximum(radius(geometry.to_corners), ON_EDGE)
    return steps, shots._replace(curvature=beta, receiver_weights=weights)
