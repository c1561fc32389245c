"""One sweep: the lines of nodes across an axis, each updated from the line before.

A whole line, for all sources, is one vector operation. Arrays of nodes end in an axis of sources,
and have a border one node wide, so that every node has all its neighbours.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxinv._forward.sweeping.stencil import Corner

Nodes = Float[Array, "*bordered sources"]


class Line(NamedTuple):
    """Cuts a line, and what lies beside it, out of whole arrays."""

    nodes: tuple[int, ...]
    """Their count along each axis, without the border."""
    axis: int
    number: Int[Array, ""] | int
    behind: Any = None
    """The side, −1 or 1, from which a sweep comes; None outside a sweep."""
    count: int = 1  # type: ignore[assignment]
    """Outside a sweep, this may stand for so many lines in a row."""

    def of(self, array: Array, shift: Sequence[Any] | None = None) -> Array:
        """The entries of an array of nodes that lie `shift` from this line's."""
        return self._cut(array, [1 + by for by in shift or [0] * len(self.nodes)])

    def cells(self, medium: Array, part: Any, signs: Sequence[Any]) -> Array:
        """One part of the medium, in the cell on the side `signs` of each node."""
        offsets = [(1 + sign) >> 1 for sign in signs]
        in_parts = self._replace(nodes=(1, *self.nodes), axis=self.axis + 1)
        return in_parts._cut(medium, [part, *offsets])[0]

    def columns(self, table: Array, part: Any, sign: Any) -> Array:
        """`cells`, in a plane, of a table that has only one row."""
        in_parts = self._replace(nodes=(1, 1, self.nodes[1]), axis=2 if self.axis else -1)
        return in_parts._cut(table, [part, 0, (1 + sign) >> 1])[0]

    def sides(self) -> Iterator[tuple[Any, ...]]:
        """The signs of each cell round a node, among those behind the line."""
        axes = range(len(self.nodes))
        return itertools.product(*([self.behind] if k == self.axis else [-1, 1] for k in axes))

    def written(self, array: Nodes, values: Array) -> Nodes:
        start = self._start([1] * len(self.nodes), array.ndim)
        return jax.lax.dynamic_update_slice(array, values, start, allow_negative_indices=False)

    def _cut(self, array: Array, offsets: list[Any]) -> Array:
        sizes = [self.count if k == self.axis else n for k, n in enumerate(self.nodes)]
        sizes += array.shape[len(sizes) :]
        start = self._start(offsets, array.ndim)
        return jax.lax.dynamic_slice(array, start, sizes, allow_negative_indices=False)

    def _start(self, offsets: list[Any], ndim: int) -> list[Any]:
        padded = offsets + [0] * (ndim - len(offsets))
        return [self.number + o if k == self.axis else o for k, o in enumerate(padded)]


def scattered(like: Nodes, nodes: Array, values: Array, elsewhere: float) -> Nodes:
    """An array with `values` at the flat indices `nodes`; the least of them, or their sum on 0."""
    flat = jnp.full(like.size, elsewhere, values.dtype).at[nodes]
    write = flat.min if elsewhere else flat.add
    return write(values, mode="promise_in_bounds", wrap_negative_indices=False).reshape(like.shape)


def node_counts(array: Any) -> tuple[int, ...]:
    return tuple(count - 2 for count in array.shape[:-1])


def towards(corner: Corner, signs: Sequence[Any]) -> list[Any]:
    """The shift to a corner of the cell on the side `signs`."""
    return [sign if axis in corner else 0 for axis, sign in enumerate(signs)]


def sweep(array: Nodes, update: Callable[[Nodes, Line], Array]) -> Nodes:
    """Replace each line in turn by `update`, there and back along every axis."""
    for axis in reversed(range(array.ndim - 1)):  # most surveys shoot sideways
        array = _there_and_back(array, axis, update)
    return array


def _there_and_back(array: Nodes, axis: int, update: Callable[[Nodes, Line], Array]) -> Nodes:
    nodes = node_counts(array)
    last = nodes[axis] - 1

    def line(step: Any) -> Line:
        behind = jnp.where(step > last, 1, -1)
        return Line(nodes, axis, last - jnp.abs(last - step), behind)

    # A line is written at the start of the next step. Were it written in the step that computes
    # it, XLA would fuse the two, see a write to the array that it reads, and copy the array.
    def advance(step: Array, state: tuple[Nodes, Array]) -> tuple[Nodes, Array]:
        array = line(step).written(*state)
        return array, update(array, line(step + 1))

    first = Line(nodes, axis, 0)
    return first.written(*jax.lax.fori_loop(0, 2 * last, advance, (array, first.of(array))))
