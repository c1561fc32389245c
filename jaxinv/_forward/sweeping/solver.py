"""Sweeps along every axis, both ways, until the times stop falling.

This is the raster-scan form of fast sweeping (Zhao 2005; Weber et al. 2008): a sweep carries the
waves that travel within the diagonals of the cells from its own direction.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxinv._forward.operator import take
from jaxinv._forward.sweeping import draped
from jaxinv._forward.sweeping.kernel import Block, Piece, iterated
from jaxinv._forward.sweeping.lines import Line, Nodes, scattered, sweep, towards
from jaxinv._forward.sweeping.medium import Medium, face
from jaxinv._forward.sweeping.shots import Shots
from jaxinv._forward.sweeping.source import Start
from jaxinv._forward.sweeping.stencil import Steps, arrivals, corners, lesser
from jaxinv._jax.kernels import EIKONAL, may_use


@dataclass(frozen=True)
class Settings:
    steps: Steps
    """The cell's sides, in units of the shortest."""
    tolerance: float
    max_iterations: int
    all_lines_at_once: bool = False
    """In the passes that are no sweeps. It suits an accelerator; a CPU keeps one line in cache."""

    @property
    def is_a_plane(self) -> bool:
        return len(self.steps) == 2


class NodeTables(NamedTuple):
    """What the update of a node reads beside the times: arrays, or a kernel's views of them."""

    medium: Any
    cap: Array
    curvature: Any
    tilts: Any
    """None unless the grid is draped."""

    @classmethod
    def of(cls, settings: Settings, medium: Medium, start: Start, shots: Shots) -> "NodeTables":
        tilts = None if shots.tops is None else draped.tilts_of(shots.tops, settings.steps)
        return cls(medium, start.cap, shots.curvature, tilts)


def solve(
    settings: Settings, medium: Medium, start: Start, shots: Shots
) -> tuple[Float[Array, "rounds sources"], Nodes]:
    """The picks, NaN if the sweeps did not converge, and the time at each node."""
    times = scattered(shots.curvature, shots.source_nodes, start.times, jnp.inf)
    sweeps = _swept_by_kernel if may_use(EIKONAL) and settings.is_a_plane else _swept
    times, falling = sweeps(settings, NodeTables.of(settings, medium, start, shots), shots, times)
    picks = sum((take(times.ravel(), shots.receiver_nodes) * shots.receiver_weights).swapaxes(0, 1))
    return jnp.where(falling, jnp.nan, picks), times


def _swept(
    settings: Settings, tables: NodeTables, shots: Shots, times: Nodes
) -> tuple[Nodes, Bool[Array, ""]]:
    """Also whether the times were still falling."""

    def iterate(state: tuple[Nodes, Array, Array]) -> tuple[Nodes, Array, Array]:
        before, count, _ = state
        times = sweep(before, partial(_earliest, settings, tables))
        # A node that is later than its source's last receiver cannot make any of them earlier.
        horizon = take(times.ravel(), shots.receiver_nodes).max(axis=(0, 1))
        falling = (times < before * (1 - settings.tolerance)) & (times <= horizon)
        return times, count + 1, jnp.where(falling, 1.0, 0.0).sum() > 0  # much faster than `any`

    times, _, falling = jax.lax.while_loop(
        lambda state: state[2] & (state[1] < settings.max_iterations),
        iterate,
        (times, jnp.array(0), jnp.array(True)),
    )
    return times, falling


def _swept_by_kernel(
    settings: Settings, tables: NodeTables, shots: Shots, times: Nodes
) -> tuple[Nodes, Bool[Array, ""]]:
    height, *widths = settings.steps
    receivers = shots.receiver_nodes.reshape(-1, len(tables.cap))
    given = {name: table for name, table in tables._asdict().items() if table is not None}
    given["receivers"] = receivers
    if not isinstance(height, float):
        given["height"] = jnp.atleast_1d(height)
    # It keeps no copy of the times, so each of a node's visits may take its part of the tolerance.
    least_fall = 1 - settings.tolerance / (2 * len(settings.steps))

    def iterate(block: Block) -> Array:
        read, source = block.tables, block.source
        cap, horizon = read["cap"].at(source), jnp.zeros(len(source))
        steps = (read["height"].at(source) if "height" in read else height, *widths)
        views = NodeTables(read["medium"], cap, read["curvature"], read.get("tilts"))

        def later(row: Array, horizon: Array) -> Array:
            return jnp.maximum(horizon, block.array.flat[read["receivers"].at(row, source)])

        horizon = jax.lax.fori_loop(np.int32(0), np.int32(len(receivers)), later, horizon)

        def update(piece: Piece) -> tuple[Array, Array]:
            time = _earliest(replace(settings, steps=steps), views, block.array, piece)
            falling = (time < piece.of(block.array) * least_fall) & (time <= horizon)
            return time, falling.astype(time.dtype)

        return block.swept(update).sum() > 0

    return iterated(iterate, times, given, settings.max_iterations)


def _earliest(settings: Settings, tables: NodeTables, times: Any, line: Line | Piece) -> Array:
    best = line.of(times)
    for signs in line.sides():
        for time, _ in ways(settings, tables, times, line, signs):
            best = lesser(time, best)
    return best


def ways(
    settings: Settings, tables: NodeTables, times: Any, line: Line | Piece, signs: Sequence[Any]
) -> Iterator[tuple[Array, list[Any]]]:
    """`arrivals` through the cell on the side `signs`. A sweep tries only the corners behind it."""
    medium, cap, curvature, tilts = tables
    slowness = line.cells(medium, 0, signs)
    swept = None if line.behind is None else line.axis
    faces = [
        None if axis == swept else line.cells(medium, face(axis, sign < 0), signs)
        for axis, sign in enumerate(signs)
    ]
    known = {
        corner: line.of(times, towards(corner, signs))
        for corner in corners(len(signs))
        if swept is None or swept in corner
    }
    bend = lesser(slowness, cap) * line.of(curvature)
    if tilts is None:
        return arrivals(known, slowness, faces, bend, settings.steps)
    part = partial(line.columns, tilts, sign=signs[1])
    cell = draped.Parallelogram.read(part, signs, settings.steps)
    return draped.arrivals(known, slowness, faces, bend, cell)
