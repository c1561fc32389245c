"""Sweeps along every axis, both ways, until the times stop falling.

This is the raster-scan form of fast sweeping (Zhao 2005; Weber et al. 2008): a sweep carries the
waves that travel within the diagonals of the cells from its own direction.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._forward.operator import take
from jaxinv._forward.sweeping.lines import Line, Nodes, scattered, sweep, towards
from jaxinv._forward.sweeping.medium import Medium, face
from jaxinv._forward.sweeping.shots import Shots
from jaxinv._forward.sweeping.source import Start
from jaxinv._forward.sweeping.stencil import Steps, arrivals, corners, lesser


@dataclass(frozen=True)
class Settings:
    steps: Steps
    """The cell's sides, in units of the shortest."""
    tolerance: float
    max_iterations: int


def solve(
    settings: Settings, medium: Medium, start: Start, shots: Shots
) -> tuple[Float[Array, "rounds sources"], Nodes]:
    """The picks, NaN if the sweeps did not converge, and the time at each node."""

    def update(times: Nodes, line: Line) -> Array:
        best = line.of(times)
        for signs in line.sides():
            for time, _ in ways(settings, medium, start, shots, times, line, signs):
                best = lesser(time, best)
        return best

    def iterate(state: tuple[Nodes, Array, Array]) -> tuple[Nodes, Array, Array]:
        before, count, _ = state
        times = sweep(before, update)
        # A node that is later than its source's last receiver cannot make any of them earlier.
        horizon = take(times.ravel(), shots.receiver_nodes).max(axis=(0, 1))
        falling = (times < before * (1 - settings.tolerance)) & (times <= horizon)
        return times, count + 1, jnp.where(falling, 1.0, 0.0).sum() > 0  # much faster than `any`

    times = scattered(shots.curvature, shots.source_nodes, start.times, jnp.inf)
    times, _, falling = jax.lax.while_loop(
        lambda state: state[2] & (state[1] < settings.max_iterations),
        iterate,
        (times, jnp.array(0), jnp.array(True)),
    )
    picks = sum((take(times.ravel(), shots.receiver_nodes) * shots.receiver_weights).swapaxes(0, 1))
    return jnp.where(falling, jnp.nan, picks), times


def ways(
    settings: Settings,
    medium: Medium,
    start: Start,
    shots: Shots,
    times: Nodes,
    line: Line,
    signs: Sequence[Any],
) -> Iterator[tuple[Array, list[Any]]]:
    """`arrivals` through the cell on the side `signs`. A sweep tries only the corners behind it."""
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
    bend = lesser(slowness, start.cap) * line.of(shots.curvature)
    return arrivals(known, slowness, faces, bend, settings.steps)
