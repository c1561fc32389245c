"""The stencil of a section whose cells follow the ground, and so are parallelograms.

Their sides stay upright, and each column is tilted as the surface above it is. The scheme is that
of `stencil`, but the far side of a cell is no longer at right angles to the way to its near end.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxinv._forward.sweeping.stencil import Corner, Steps, corners, greater, lesser, root

Tops = Float[Array, "bordered sources"]
"""How far the surface at each column of nodes lies below that at the source, in cells."""

Tilts = Float[Array, "5 1 padded sources"]
"""Of each column of cells: `Parallelogram.fall`, `side` and `per_side`, and the two diagonals."""

UPRIGHT, TILTED, DIAGONAL = corners(2)


class Parallelogram(NamedTuple):
    """A cell as one of its corners sees it, with both axes pointing into the cell."""

    fall: Any
    """Of the tilted side, away from that corner."""
    side: Any
    per_side: Any
    diagonal: Any
    steps: Steps

    @classmethod
    def read(cls, part: Any, signs: Sequence[Any], steps: Steps) -> "Parallelogram":
        """The one on the side `signs`. `part` reads a numbered part of the `Tilts` there."""
        sign = signs[0] * signs[1]
        return cls(sign * part(0), part(1), part(2), part(3 + ((1 - sign) >> 1)), steps)

    @property
    def lengths(self) -> dict[Corner, Any]:
        return {UPRIGHT: self.steps[0], TILTED: self.side, DIAGONAL: self.diagonal}

    def far_side(self, corner: Corner) -> tuple[Any, Any, Any, Any]:
        """That from `corner` to the diagonal's end.

        Returns:
            Its line's distance; how far along that line it begins; its length, and the inverse.
        """
        height, width = self.steps
        if corner == TILTED:
            return width, self.fall, height, 1 / height
        share = height * self.per_side
        return width * share, self.fall * share, self.side, self.per_side


def tilts_of(tops: Any, steps: Steps, xp: ModuleType = jnp) -> Tilts:
    height, width = steps
    fall = xp.diff(tops, axis=0) * height
    side, *diagonals = (xp.sqrt((fall + more) ** 2 + width**2) for more in (0, height, -height))
    return xp.stack([fall, side, 1 / side, *diagonals])[:, None]


def arrivals(
    times: Mapping[Corner, Array],
    slowness: Array,
    faces: Sequence[Any],
    bend: Array,
    cell: Parallelogram,
) -> Iterator[tuple[Array, list[Any]]]:
    """As `stencil.arrivals`."""
    total, lengths = slowness + bend, cell.lengths
    for axis, corner in enumerate((UPRIGHT, TILTED)):
        if corner not in times:
            continue
        near = times[corner] + lengths[corner] * (faces[1 - axis] - bend)
        distance, start, length, per_length = cell.far_side(corner)
        slope = (near - (times[DIAGONAL] - cell.diagonal * bend)) * per_length
        short = slope * cell.diagonal < total * (start + length)
        slope = greater(slope, total * (cell.fall * cell.per_side))
        normal = jnp.sqrt(total * total - slope * slope)
        time = near + slope * start + distance * normal
        along = lesser(greater((distance * slope / normal - start) * per_length, 0), 1)
        foot = [jnp.where(short, along, 1)]
        foot.insert(axis, 1.0)  # type: ignore[arg-type]
        yield jnp.where(short, time, times[DIAGONAL] + cell.diagonal * slowness), foot


def curvature_at(offsets: Sequence[Any], tops: Any, steps: Steps, xp: ModuleType) -> Any:
    """As `stencil.curvature_at`, for offsets with their signs. Any cell may face the source."""
    (height, width), tilts = steps, tilts_of(tops, steps, xp)
    node = (offsets[0] + tops[1:-1]) * height, offsets[1] * width
    least, slack = np.inf, 1e-7 if xp is np else 1e-5
    for signs, corner in itertools.product(itertools.product((-1, 1), repeat=2), (UPRIGHT, TILTED)):
        columns = tilts[:, :, 1:] if signs[1] > 0 else tilts[:, :, :-1]
        cell = Parallelogram.read(columns.__getitem__, signs, steps)
        here = signs[0] * node[0], signs[1] * node[1]
        near, far = (
            (height, 0) if corner == UPRIGHT else (cell.fall, width),
            (height + cell.fall, width),
        )
        distance, start, length, per_length = cell.far_side(corner)
        slope = _nearer(here, near, far, xp) * per_length
        normal = (_nearer(here, (0, 0), near, xp) - slope * start) / distance
        growth = (cell.diagonal - cell.lengths[corner]) * per_length
        normal_growth = (cell.lengths[corner] - growth * start) / distance
        square, linear = (
            growth**2 + normal_growth**2 - 1,
            slope * growth + normal * normal_growth - 1,
        )
        beta = (root(linear**2 - square * (slope**2 + normal**2 - 1), xp) - linear) / square
        normal += beta * normal_growth
        along = distance * (slope + beta * growth) - start * normal
        inside = (normal > 0) & (along >= -slack) & (along <= length * normal + slack)
        least = xp.where(inside & (beta < least), beta, least)
    return xp.where(xp.isfinite(least) & (least > 0), least, 0)


def _nearer(node: Sequence[Any], a: Sequence[Any], b: Sequence[Any], xp: ModuleType) -> Any:
    """How much nearer the source node + b is than node + a, with no long distances subtracted."""
    radii = (root((node[0] + at[0]) ** 2 + (node[1] + at[1]) ** 2, xp) for at in (a, b))
    squares = sum((p - q) * (2 * n + p + q) for n, p, q in zip(node, a, b, strict=True))
    return squares / sum(radii)
