"""The times at the corners of the cell that holds each source, from which the sweeps start."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._forward.operator import take
from jaxinv._forward.survey import ON_EDGE
from jaxinv._forward.sweeping.medium import Medium, face
from jaxinv._forward.sweeping.stencil import Steps, corner_offsets

_CAP = 1.25  # times the source's slowness; above 1, so that a uniform medium is not on the kink


class Start(NamedTuple):
    times: Float[Array, "corners sources"]
    cap: Float[Array, " sources"]
    """The most slowness that the correction for a front's curvature may use."""


class SourceCells(NamedTuple):
    """The way from each source to each corner of its cell, and to the faces that meet there."""

    parts: Int[np.ndarray, "5 ndim corners sources"]
    """Flat indices into the medium, in the order in which `start_of` unpacks them."""
    halfway: Float[np.ndarray, "ndim corners sources"]
    """The middle of the way, in half cells from the centre."""
    radius: Float[np.ndarray, "corners sources"]
    across: Float[np.ndarray, "ndim corners sources"]
    along: Float[np.ndarray, "ndim corners sources"]


def source_cells(
    shape: tuple[int, ...],
    steps: Steps,
    cells: Int[np.ndarray, "sources ndim"],
    positions: Float[np.ndarray, "sources ndim"],
) -> SourceCells:
    """Work out the geometry of each source's cell, on the host."""
    ndim = len(shape)
    axis = np.arange(ndim)[:, None, None]
    high, within = corner_offsets(ndim).T[..., None], (positions - cells).T[:, None]
    across = np.abs(high - within) * np.array(steps)[axis]
    radius = np.linalg.norm(across, axis=0)
    halfway = within + high - 1

    def index(part: np.ndarray | int, beyond: bool) -> np.ndarray:
        cell = [cells[:, k] + 1 + beyond * (axis == k) * (2 * high - 1) for k in range(ndim)]
        return np.ravel_multi_index((part, *cell), (1 + 2 * ndim, *np.add(shape, 2)))

    parts = [
        index(0, beyond=False),
        index(face(axis, high), beyond=False),
        index(face(axis, halfway > 0), beyond=False),
        index(0, beyond=True),
        index(face(axis, 1 - high), beyond=True),
    ]
    along = np.sqrt(np.maximum(radius**2 - across**2, 0))
    return SourceCells(np.stack(parts), np.abs(halfway), np.maximum(radius, ON_EDGE), across, along)


def start_of(medium: Medium, cells: SourceCells) -> Start:
    """The direct wave or, where the next cell is much faster, the head wave along their face."""
    media = medium.shape[-1]
    centre, on_face, on_way, next_centre, on_next_face = take(
        medium.ravel(), cells.parts * media + np.arange(media)
    )
    slowness = centre[0] + sum(on_way * cells.halfway)
    beyond = next_centre + on_next_face
    sine = jnp.where(beyond < jnp.inf, beyond, 0) / (centre + on_face)  # of the critical angle
    refracted = (sine > 0) & (sine < jnp.minimum(cells.along / cells.radius, 1 - 1e-6))
    sine = jnp.where(refracted, sine, 0)
    head = cells.across * jnp.sqrt(1 - sine**2) + cells.along * sine
    times = slowness * reduce(jnp.minimum, jnp.where(refracted, head, cells.radius))
    return Start(times, _CAP * reduce(jnp.minimum, times / cells.radius))
