"""Traveltimes along straight lines."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import RowError, require_memory
from jaxinv._core.grid import Grid
from jaxinv._forward.operator import Operator
from jaxinv._forward.survey import ON_EDGE, Pairs, touching_cells
from jaxinv._forward.traveltime import FixedRays

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CROSSINGS_AT_ONCE = 200_000  # bounds the memory of the set-up
BYTES_PER_ENTRY = 80  # the matrix and its transpose, on the host and on the device


class StraightRay(FixedRays):
    """Each time is the sum of slowness times the exact length of a straight ray in each cell.

    It is the fastest traveltime model, and a good one where velocity varies by less than about 10%.

    Args:
        grid: The grid of the problem.
        sources: The source of each datum, as rows of (x, y, z) less absent axes.
        receivers: The receiver of each datum, likewise.
        velocity: The name of the prior or derived value, if it is a velocity.
        slowness: That name, if it is a slowness. Give one of the two.
        anisotropy: Vertical over horizontal velocity, as a number or the name of a scalar prior. It
            is elliptical, and the field is then the horizontal velocity or slowness.

    Example:
        >>> level = jaxinv.StraightRay(grid, [(0, 1.5)], [(6, 1.5)], velocity="velocity")
        >>> print(level({"velocity": np.full(grid.shape, 0.125)}))
        [48.]
    """

    operator: Operator

    def __init__(
        self,
        grid: Grid,
        sources: Numbers,
        receivers: Numbers,
        *,
        velocity: str | None = None,
        slowness: str | None = None,
        anisotropy: float | str = 1.0,
    ) -> None:
        pairs = self._set_up(grid, sources, receivers, velocity, slowness, anisotropy)
        self.operator = Operator(ray_lengths(grid, pairs))


def ray_lengths(grid: Grid, pairs: Pairs) -> "csr_array":
    """The length of each straight ray in each cell. Refuses a ray that passes through air.

    A ray along an edge is shared equally between the ground cells on either side.
    """
    from scipy.sparse import csr_array, vstack

    starts, stops = pairs.sensors[pairs.ends.T]
    require_memory(
        f"{len(starts):,} rays on this grid",
        BYTES_PER_ENTRY * np.abs(stops - starts).sum(),
        "Use larger cells or fewer picks.",
    )
    distance = np.linalg.norm((stops - starts) * grid.steps, axis=1)
    ground = ~grid.air
    blocks, aloft = [], []
    count = max(1, _CROSSINGS_AT_ONCE // sum(grid.shape))
    for first in range(0, len(starts), count):
        block = slice(first, first + count)
        ray, middle, share = _segments(grid.shape, starts[block], stops[block])
        cells, is_ground = touching_cells(ground, middle)
        sharing = is_ground.sum(axis=1)
        # A sliver of air, where a ray grazes a corner, is rounding.
        span = np.abs(stops - starts)[block].max(axis=1)[ray] * share
        aloft.append(first + ray[(sharing == 0) & (span > 10 * ON_EDGE)])
        segment, corner = np.nonzero(is_ground)
        length = (share * distance[block][ray])[segment] / sharing[segment]
        column = np.ravel_multi_index(tuple(cells[segment, corner].T), grid.shape)
        shape = (len(distance[block]), grid.size)
        blocks.append(csr_array((length, (ray[segment], column)), shape=shape))
    if len(through_air := np.concatenate(aloft)):
        raise RowError(
            pairs.first_datum(through_air),
            "the straight line from its source to its receiver passes through the air above "
            'grid.surface. Use the forward type "eikonal", whose paths stay in the ground.',
        )
    return csr_array(vstack(blocks))


def _segments(
    shape: tuple[int, ...],
    starts: Float[np.ndarray, "rays ndim"],
    stops: Float[np.ndarray, "rays ndim"],
) -> tuple[np.ndarray, Float[np.ndarray, "segments ndim"], Float[np.ndarray, " segments"]]:
    """Cut rays at every cell edge (Siddon 1985): each piece's ray, middle and share of the ray."""
    travel = stops - starts
    cuts = [np.tile([0.0, 1.0], (len(starts), 1))]
    for axis, count in enumerate(shape):
        along = travel[:, axis, None]
        edges = np.arange(1, count) - starts[:, axis, None]
        cuts.append(np.divide(edges, along, out=np.zeros_like(edges), where=along != 0))
    fractions = np.sort(np.clip(np.concatenate(cuts, axis=1), 0, 1), axis=1)
    shares = np.diff(fractions, axis=1)
    ray, piece = np.nonzero(shares)
    middle = fractions[ray, piece] + shares[ray, piece] / 2
    return ray, starts[ray] + middle[:, None] * travel[ray], shares[ray, piece]
