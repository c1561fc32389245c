"""The derivative of the converged times, by the adjoint of the discrete equations.

At the fixed point each node's time is a weighted mean of the times round its foot, plus the time
from there. So a receiver's weight flows back along the feet to the source, by the same sweeps, and
the derivative in a cell is the flow through it times the length of path. Nothing is unrolled.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._forward.operator import take
from jaxinv._forward.sweeping.draped import Parallelogram, tilts_of
from jaxinv._forward.sweeping.kernel import SOURCES_PER_BLOCK, Block, Piece, iterated
from jaxinv._forward.sweeping.lines import Line, Nodes, node_counts, scattered, sweep
from jaxinv._forward.sweeping.medium import Medium, face
from jaxinv._forward.sweeping.shots import Shots
from jaxinv._forward.sweeping.solver import NodeTables, Settings, ways
from jaxinv._forward.sweeping.source import Start
from jaxinv._forward.sweeping.stencil import corner_offsets, corners, distance, lesser, weight
from jaxinv._jax.kernels import ADJOINT, may_use

Feet = tuple[Nodes, ...]
"""The step from each node to its foot, in cells by axis; 0 where the wave starts or never comes.

Elsewhere no component is quite 0, so that their signs name the cell.
"""

_HAIR = 1e-15  # cells
_ROUNDING = 1e-6  # of a node's flow; a smaller change is none


def feet_of(settings: Settings, medium: Medium, start: Start, shots: Shots, times: Nodes) -> Feet:
    given = scattered(times, shots.source_nodes, start.times, jnp.inf)
    nodes, ndim = node_counts(times), len(settings.steps)
    ways_to = partial(ways, settings, NodeTables.of(settings, medium, start, shots), times)
    filled = partial(_filled, nodes, settings.all_lines_at_once)
    if settings.is_a_plane:
        return _feet_in_a_plane(ways_to, filled, given)

    def try_cell(line: Line, cell: Array, state: tuple[Array, Feet]) -> tuple[Array, Feet]:
        best, foot = state
        signs = _signs_of(cell, ndim)
        for time, reach in ways_to(line, signs):
            foot = tuple(
                jnp.where(time < best, sign * (cells + _HAIR), old)
                for sign, cells, old in zip(signs, reach, foot, strict=True)
            )
            best = lesser(time, best)
        return best, foot

    def fill(line: Line, feet: Feet) -> Feet:
        state = line.of(given), (jnp.zeros_like(line.of(given)),) * ndim
        _, foot = jax.lax.fori_loop(0, 2**ndim, partial(try_cell, line), state)
        return tuple(map(line.written, feet, foot))

    return filled(fill, (jnp.zeros_like(times),) * ndim)


def _filled(nodes: tuple[int, ...], at_once: bool, fill: Callable[..., Any], blank: Any) -> Any:
    """What `fill(line, arrays)` makes of `blank` over all lines."""
    if at_once:
        return fill(Line(nodes, 0, 0, count=nodes[0]), blank)
    return jax.lax.fori_loop(0, nodes[0], lambda i, arrays: fill(Line(nodes, 0, i), arrays), blank)


def _feet_in_a_plane(
    ways_to: Callable[..., Iterator[tuple[Array, list]]], filled: Callable[..., Nodes], given: Nodes
) -> Feet:
    """XLA works out every way again for each array that it writes, so a foot is first one number.

    One of its two components is 1. Their difference, from −1 to 1, thus tells both, and each
    of the four cells has a stretch of four numbers to put that in. 0 stands for no foot.
    """

    def fill(line: Line, codes: Nodes) -> Nodes:
        best, code = line.of(given), jnp.zeros_like(line.of(given))
        for cell in range(4):
            for time, (down, across) in ways_to(line, _signs_of(cell, 2)):
                code = jnp.where(time < best, 4 * cell + 2 + (down - across), code)
                best = lesser(time, best)
        return line.written(codes, code)

    codes = filled(fill, jnp.zeros_like(given))
    cell = (codes / 4).astype(jnp.int32)
    difference = codes - (4 * cell + 2)
    reach = (lesser(1 + difference, 1), lesser(1 - difference, 1))
    return tuple(
        jnp.where(codes > 0, sign * (cells + _HAIR), 0)
        for sign, cells in zip(_signs_of(cell, 2), reach, strict=True)
    )


def _signs_of(cell: Any, ndim: int) -> list[Any]:
    """The side, along each axis, on which a node has the cell of this number."""
    return [2 * ((cell >> axis) & 1) - 1 for axis in range(ndim)]


def flow_back(
    settings: Settings, shots: Shots, feet: Feet, seeds: Float[Array, "rounds sources"]
) -> Nodes:
    """The derivative of Σ seeds × picks with respect to a delay at each node. NaN if unfinished."""
    shares = seeds[:, None] * shots.receiver_weights
    poured = scattered(feet[0], shots.receiver_nodes, shares, 0)
    # Not of the shares: that of a node on which the source lies is huge, and never moves.
    allowed = settings.tolerance * jnp.abs(seeds)
    sweeps = _flowed_by_kernel if may_use(ADJOINT) and settings.is_a_plane else _flowed
    flow, unfinished = sweeps(poured, feet, allowed, 2 * settings.max_iterations)
    return jnp.where(unfinished, jnp.nan, flow)


def _flowed(poured: Nodes, feet: Feet, allowed: Array, most: int) -> tuple[Nodes, Array]:
    """Sweep until no more than all that is `allowed` is still on its way, or say that more is."""
    nodes, allowed = node_counts(poured), allowed.sum()

    def iterate(state: tuple[Nodes, Array, Array]) -> tuple[Nodes, Array, Array]:
        flow = sweep(state[0], partial(_inflow, poured, feet))

        def add_line(index: Array, total: Array) -> Array:
            return total + _on_its_way(poured, feet, flow, Line(nodes, 0, index))

        nothing = jnp.zeros((1, *nodes[1:], flow.shape[-1]))
        return flow, state[1] + 1, jax.lax.fori_loop(0, nodes[0], add_line, nothing).sum() > allowed

    flow, _, unfinished = jax.lax.while_loop(
        lambda state: state[2] & (state[1] < most), iterate, (poured, jnp.array(0), jnp.array(True))
    )
    return flow, unfinished


def _flowed_by_kernel(poured: Nodes, feet: Feet, allowed: Array, most: int) -> tuple[Nodes, Array]:
    tables = {f"feet {axis}": part for axis, part in enumerate(feet)}
    tables |= {"poured": poured, "allowed": allowed.sum(axis=0)}

    def iterate(block: Block) -> Array:
        *feet, poured, allowed = block.tables.values()
        given = (poured, feet, block.array)
        block.swept(lambda piece: (_inflow(*given, piece), jnp.zeros(())))
        of_sources = allowed.at(block.source).sum() * (SOURCES_PER_BLOCK / len(block.source))
        return block.summed(partial(_on_its_way, *given)).sum() > of_sources

    return iterated(iterate, poured, tables, most)


def _inflow(poured: Any, feet: Sequence[Any], flow: Any, line: Line | Piece) -> Array:
    total = line.of(poured)
    for shift in itertools.product((-1, 0, 1), repeat=len(feet)):
        if corner := frozenset(axis for axis, by in enumerate(shift) if by):
            foot = [line.of(part, shift) * (-by or 1) for part, by in zip(feet, shift, strict=True)]
            total += weight(corner, foot) * line.of(flow, shift)
    return total


def _on_its_way(poured: Any, feet: Sequence[Any], flow: Any, line: Line | Piece) -> Array:
    there = line.of(flow)
    change = jnp.abs(_inflow(poured, feet, flow, line) - there)
    return jnp.where(change < _ROUNDING * jnp.abs(there), 0, change)


def sensitivity(
    settings: Settings,
    centres: Float[Array, "*padded sources"],
    start: Start,
    shots: Shots,
    feet: Feet,
    flow: Nodes,
) -> tuple[Medium, Start]:
    """The derivatives with respect to the medium, whose first part is `centres`, and the start."""
    steps, ndim = settings.steps, len(feet)
    tilts = None if shots.tops is None else tilts_of(shots.tops, steps)
    way = [part * step for part, step in zip(feet, steps, strict=True)]
    if tilts is not None:
        left, right = (jnp.pad(tilts[0, 0], [ends, (0, 0)]) for ends in ((1, 0), (0, 1)))
        way[0] += feet[1] * jnp.where(feet[1] > 0, right, left)
    length = jnp.sqrt(sum(part**2 for part in way))
    count = len(centres) if settings.all_lines_at_once else 1

    def of_line(on_cap: Array, index: Array | int) -> tuple[Array, list[Array]]:
        cells = Line(centres.shape[:-1], 0, index, count=count)
        totals = [jnp.zeros(())] * (2 * ndim + 2)
        for offsets in corner_offsets(ndim).tolist():
            at_corner = partial(cells.of, shift=[high - 1 for high in offsets])
            foot = [at_corner(feet[axis]) * (1 - 2 * high) for axis, high in enumerate(offsets)]
            crosses = reduce(lesser, foot) > 0
            if tilts is None:
                lengths = {c: distance(c, steps) for c in corners(ndim)}
            else:
                signs = [1 - 2 * high for high in offsets]
                lengths = Parallelogram.read(tilts.__getitem__, signs, steps).lengths
            paths = {c: weight(c, foot) * to_corner for c, to_corner in lengths.items()}
            bending = (at_corner(length) - sum(paths.values())) * at_corner(shots.curvature)
            per_flow: dict[int, Any] = {0: at_corner(length), -1: bending}
            for axis, high in enumerate(offsets):
                per_flow[face(axis, high)] = sum(paths[c] for c in paths if axis not in c)
            for i, value in per_flow.items():
                totals[i] = jnp.where(crosses, totals[i] + at_corner(flow) * value, totals[i])
        *parts, bending = totals
        capped = cells.of(centres, [-1] * ndim) >= start.cap
        parts[0] = jnp.where(capped, parts[0], parts[0] + bending)
        if centres.shape[-1] == 1:  # one model for all sources
            parts = [part.sum(axis=-1, keepdims=True) for part in parts]
        parts = parts if settings.all_lines_at_once else [part[0] for part in parts]
        return jnp.where(capped, on_cap + bending, on_cap), parts

    nothing = jnp.zeros((1, *centres.shape[1:-1], len(start.cap)))
    if settings.all_lines_at_once:
        on_cap, parts = of_line(nothing, 0)
    else:
        on_cap, parts = jax.lax.scan(of_line, nothing, jnp.arange(len(centres)))
    stays = take(feet[0].ravel(), shots.source_nodes) == 0
    on_times = jnp.where(stays, take(flow.ravel(), shots.source_nodes), 0)
    return jnp.stack(parts), Start(on_times, on_cap.sum(axis=tuple(range(ndim))))
