"""All the sweeps of a solve in a plane as one GPU kernel, where the plain loops launch thousands.

A block of threads takes a few sources through every line until they have converged. It meets at a
barrier before and after it writes a line, so no result depends on which thread is first. Blocks
share nothing that is written. The update of a node is the plain solver's own code.

In 3-D each launch has a whole plane to work on, and the plain loops are the faster.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv._forward.sweeping.lines import Line, Nodes, node_counts
from jaxinv._jax.kernels import Threads, in_place

SOURCES_PER_BLOCK = 8  # neighbours in memory, which one read fetches
_NODES_AT_ONCE = 64  # of a line, so that a block's registers hold them


class FlatArray(NamedTuple):
    """A flat array in the device's memory, and the shape that it stands for."""

    flat: Any
    shape: tuple[int, ...]

    def at(self, *indices: Any) -> Array:
        """Its entries, where an axis of length 1 serves every index."""
        return self.flat[self.place(*indices)]

    def place(self, *indices: Any) -> Int[Array, " threads"]:
        place = 0 * indices[-1]
        for index, count in zip(indices, self.shape, strict=True):
            place = place * count + index if count > 1 else place
        return place


class Piece(NamedTuple):
    """Some nodes of a line, with a block's sources. It reads flat arrays as a `Line` reads."""

    line: Line
    node: list[Int[Array, " threads"]]
    source: Int[Array, " threads"]
    is_real: Bool[Array, " threads"]
    """False past the line's end, where the last node is read again."""

    @property
    def axis(self) -> int:
        return self.line.axis

    @property
    def behind(self) -> Any:
        return self.line.behind

    def sides(self) -> Iterator[tuple[Any, ...]]:
        return self.line.sides()

    def of(self, table: FlatArray, shift: Sequence[Any] | None = None) -> Array:
        shift = shift or [0] * len(self.node)
        return table.at(*(1 + i + by for i, by in zip(self.node, shift, strict=True)), self.source)

    def cells(self, medium: FlatArray, part: Any, signs: Sequence[Any]) -> Array:
        cell = (i + ((1 + sign) >> 1) for i, sign in zip(self.node, signs, strict=True))
        return medium.at(part, *cell, self.source)

    def columns(self, table: FlatArray, part: Any, sign: Any) -> Array:
        return self.cells(table, part, (sign, sign))


class Block(NamedTuple):
    """What one block of threads can do to the array of nodes that it works on."""

    array: FlatArray
    source: Int[Array, " threads"]
    tables: dict[str, FlatArray]
    threads: Threads

    def swept(self, update: Callable[[Piece], tuple[Array, Array]]) -> Float[Array, " threads"]:
        """One `lines.sweep`. `update` gives new values, and a number of which this is the sum."""
        nodes, total = node_counts(self.array), jnp.zeros(len(self.source))
        for axis in reversed(range(len(nodes))):

            def line(step: Array, axis: int = axis) -> Line:
                last = nodes[axis] - 1
                behind = jnp.where(step >= last, np.int32(1), np.int32(-1))
                return Line(nodes, axis, last - jnp.abs(last - step - 1), behind)

            written = partial(self._written, update)
            total += self._summed(written, line, 2 * (nodes[axis] - 1))
        return total

    def summed(self, measure: Callable[[Piece], Array]) -> Float[Array, " threads"]:
        """Over all nodes."""
        nodes = node_counts(self.array)
        return self._summed(measure, lambda step: Line(nodes, 0, step), nodes[0])

    def _written(self, update: Callable[[Piece], tuple[Array, Array]], piece: Piece) -> Array:
        values, number = update(piece)
        place = self.array.place(*(1 + i for i in piece.node), self.source)
        self.threads.write(self.array.flat, place, values, piece.is_real)
        return number

    def _summed(
        self, measure: Callable[[Piece], Array], line: Callable[[Array], Line], lines: int
    ) -> Array:
        first = line(jnp.int32(0))
        size, at_once = first.nodes[1 - first.axis], len(self.source) // SOURCES_PER_BLOCK
        pieces = np.int32(math.ceil(size / at_once))

        def add(step: Array, total: Array) -> Array:
            step = step.astype(jnp.int32)
            here = line(jax.lax.div(step, pieces))
            index = jax.lax.rem(step, pieces) * at_once + jax.lax.div(
                jnp.arange(len(total), dtype=jnp.int32), np.int32(SOURCES_PER_BLOCK)
            )
            node: list[Any] = [jnp.minimum(index, size - 1)]
            node.insert(here.axis, here.number)
            piece = Piece(here, node, self.source, index < size)
            return total + jnp.where(piece.is_real, measure(piece), 0)

        return jax.lax.fori_loop(np.int32(0), lines * pieces, add, jnp.zeros(len(self.source)))


def iterated(
    iterate: Callable[[Block], Bool[Array, ""]],
    array: Nodes,
    tables: Mapping[str, Array],
    most: int,
) -> tuple[Nodes, Bool[Array, ""]]:
    """`array` once `iterate` finds nothing more to do, and whether `most` turns were too few."""
    blocks, nodes = array.shape[-1] // SOURCES_PER_BLOCK, node_counts(array)
    at_once = min(_NODES_AT_ONCE, 2 ** (max(nodes) - 1).bit_length())

    def sweeps(threads: Threads, changed: list[Any], given: list[Any]) -> None:
        flat, unfinished = changed
        thread = jnp.arange(at_once * SOURCES_PER_BLOCK, dtype=jnp.int32)
        source = threads.number * SOURCES_PER_BLOCK + (thread & (SOURCES_PER_BLOCK - 1))
        read = {n: FlatArray(each, tables[n].shape) for n, each in zip(tables, given, strict=True)}
        block = Block(FlatArray(flat, array.shape), source, read, threads)
        unfinished[threads.number] = jax.lax.while_loop(
            lambda state: (state[0] > 0) & (state[1] < most),
            lambda state: (iterate(block).astype(jnp.int32), state[1] + 1),
            (jnp.int32(1), jnp.int32(0)),
        )[0]

    read = [table.ravel() for table in tables.values()]
    found, unfinished = in_place(sweeps, blocks, [array, jnp.zeros(blocks, jnp.int32)], read)
    return found, unfinished.any()
