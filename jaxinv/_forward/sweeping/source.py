"""The times at the corners of the cell that holds each source, from which the sweeps start."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._forward.operator import take
from jaxinv._forward.survey import ON_EDGE
from jaxinv._forward.sweeping.medium import Medium, face
from jaxinv._forward.sweeping.stencil import Steps, corner_offsets, root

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
    ways: Float[np.ndarray, "ndim corners sources"]
    """In cells, with each axis pointing towards the corner."""
    falls: Float[np.ndarray, "corners sources"]
    """Of the cell's top, likewise. 0 unless the grid is draped."""


def source_cells(
    shape: tuple[int, ...],
    cells: Int[np.ndarray, "sources ndim"],
    positions: Float[np.ndarray, "sources ndim"],
    falls: Float[np.ndarray, " sources"],
) -> SourceCells:
    """Work out the geometry of each source's cell, on the host."""
    ndim = len(shape)
    axis = np.arange(ndim)[:, None, None]
    high, within = corner_offsets(ndim).T[..., None], (positions - cells).T[:, None]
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
    falls = falls * (2 * high[0] - 1) * (2 * high[-1] - 1)
    return SourceCells(np.stack(parts), np.abs(halfway), np.abs(high - within), falls)


def _lengths(cells: SourceCells, steps: Steps) -> tuple[Array, Array, Array]:
    """To each corner; and by axis, to the face that holds it and then along that face."""
    across = [way * step for way, step in zip(cells.ways, steps, strict=True)]
    fall = cells.falls * steps[0]
    down, side = across[0] + fall * cells.ways[-1], jnp.sqrt(fall**2 + steps[-1] ** 2)
    squares = [down**2, *(part**2 for part in across[1:])]
    if len(steps) == 2:
        along = [cells.ways[1] * side + across[0] * fall / side, down]
        across[0] *= steps[1] / side
    else:
        along = [root(sum(squares[:axis] + squares[axis + 1 :]), jnp) for axis in range(len(steps))]
    return jnp.maximum(root(sum(squares), jnp), ON_EDGE), jnp.stack(across), jnp.stack(along)


def start_of(medium: Medium, cells: SourceCells, steps: Steps) -> Start:
    """The direct wave or, where the next cell is much faster, the head wave along their face."""
    media, (radius, across, along) = medium.shape[-1], _lengths(cells, steps)
    centre, on_face, on_way, next_centre, on_next_face = take(
        medium.ravel(), cells.parts * media + np.arange(media)
    )
    slowness = centre[0] + sum(on_way * cells.halfway)
    beyond = next_centre + on_next_face
    sine = jnp.where(beyond < jnp.inf, beyond, 0) / (centre + on_face)  # of the critical angle
    refracted = (sine > 0) & (sine < jnp.minimum(along / radius, 1 - 1e-6))
    sine = jnp.where(refracted, sine, 0)
    head = across * jnp.sqrt(1 - sine**2) + along * sine
    times = slowness * reduce(jnp.minimum, jnp.where(refracted, head, radius))
    return Start(times, _CAP * reduce(jnp.minimum, times / radius))
