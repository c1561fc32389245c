"""The order in which cells are simulated, and the neighbours that each one is drawn from.

The path is random, coarse lattices first (Tran 1994), and the same for every realisation. So
neighbours are found once, on the host, and so are the cells that depend on each cell.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._core.errors import require_memory
from jaxinv._core.grid import Shape

Metric = Float[np.ndarray, "ndim ndim"]
"""Takes a lag in cells, in array order, to a vector whose length is the lag's distance."""

_BLOCK = 20_000  # cells whose neighbours are searched at once
_BLOCK_PARTS, _LEAST_BLOCK = 4, 8  # and no more than one part in so many of those before, plus this
_SPARE = 8  # neighbours that are asked of the tree, beyond twice those wanted
_RADIUS_GROWTH = 1.5
_JITTER = 1e-4  # cells
_AHEAD_OF_LATTICES = 64  # more than there can be lattices


class Anchors(NamedTuple):
    """Cells that head the path, so that all others are drawn knowing them."""

    hard: Int[np.ndarray, " hard"]
    soft: Int[np.ndarray, " soft"] = np.zeros(0, int)

    @property
    def cells(self) -> Int[np.ndarray, " anchors"]:
        return np.concatenate([self.hard, self.soft])


class Search(eqx.Module):
    """Where to look for the nearest known cells when the cells round a box are known too."""

    offsets: Int[np.ndarray, "candidates ndim"]
    """Every lag nearby, and sparser ones further out."""
    metric: Metric


class SimulationPath(eqx.Module):
    """Cells are flat indices, and the number of cells stands for none."""

    shape: Shape
    hard: int
    """The first so many cells of `order` hold hard data."""
    anchors: int
    order: Int[np.ndarray, " cells"]
    rank: Int[np.ndarray, " cells+1"]
    """The inverse of `order`."""
    level: Int[np.ndarray, " cells"]
    """The lattice that each cell is simulated on; its spacing is 2 to this power."""
    neighbours: Int[np.ndarray, "cells neighbours"]
    """Nearest first. Only those that are earlier on the path count in a realisation."""
    dependants: Int[np.ndarray, " links"]
    """The ranks of the later cells that have a cell as a neighbour, cell after cell."""
    first_dependant: Int[np.ndarray, " cells+1"]
    search: Search | None
    waves: Int[np.ndarray, "waves width"] | None
    """None until its prior is `prepared` on an accelerator. See `waves.py`."""

    def __init__(
        self,
        shape: Shape,
        anchors: Anchors,
        order: np.ndarray,
        level: np.ndarray,
        neighbours: np.ndarray,
        search: Search | None = None,
    ) -> None:
        self.shape, self.search, self.waves = shape, search, None
        self.hard, self.anchors = len(anchors.hard), len(anchors.cells)
        self.order, self.level = order.astype(np.int32), level.astype(np.int8)
        self.rank = np.append(np.argsort(order), len(order)).astype(np.int32)
        self.neighbours = neighbours
        own = np.broadcast_to(self.rank[:-1, None], neighbours.shape)
        linked = (self.rank[neighbours] < own) & (own >= self.hard)
        sources = neighbours[linked]
        self.dependants = np.append(own[linked][np.argsort(sources)], np.int32(0))  # never empty
        counts = np.bincount(sources, minlength=len(order))
        self.first_dependant = np.append(0, np.cumsum(counts)).astype(np.int32)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def earlier_neighbours(self, cell: Int[Array, ""]) -> Int[Array, " neighbours"]:
        neighbours, rank = jnp.asarray(self.neighbours)[cell], jnp.asarray(self.rank)
        return jnp.where(rank[neighbours] < rank[cell], neighbours, self.size)

    def lags(self, cell: Int[Array, ""], others: Int[Array, " n"]) -> Int[Array, "n ndim"]:
        return self.place(others) - self.place(cell)

    def place(self, cells: Int[Array, "*cells"]) -> Int[Array, "*cells ndim"]:
        rest = jax.lax.div(*jnp.broadcast_arrays(cells[..., None], strides(self.shape)))
        return jax.lax.rem(rest, jnp.broadcast_to(np.array(self.shape, np.int32), rest.shape))

    def candidates(self, cell: Int[Array, ""]) -> tuple[Int[Array, " m"], Float[Array, " m"]]:
        """The cells that `search` reaches and the anchors nearby, with their square distances."""
        assert self.search is not None
        lags = jnp.asarray(self.search.offsets)
        places = self.place(cell) + lags
        inside = ((places >= 0) & (places < np.array(self.shape))).all(axis=-1)
        cells = jnp.where(inside, (places * strides(self.shape)).sum(-1, dtype=np.int32), self.size)
        if self.anchors:
            near = self.neighbours[cell]
            cells = jnp.append(
                jnp.where(self.rank[cells] < self.anchors, self.size, cells),
                jnp.where(self.rank[near] < self.anchors, near, self.size),
            )
            lags = jnp.concatenate([lags, self.lags(cell, near)])
        return cells, ((lags[:, None] * self.search.metric).sum(axis=-1) ** 2).sum(axis=-1)


def strides(shape: Shape) -> Int[np.ndarray, " ndim"]:
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], np.int32)


def nearest_offsets(
    reach: np.ndarray, count: int, metric: Metric | None = None
) -> Int[np.ndarray, "count ndim"]:
    """The `count` shortest lags but 0, or all there are, within `reach` along each axis."""
    metric = np.eye(len(reach)) if metric is None else metric
    extent = np.linalg.norm(np.linalg.inv(metric), axis=1)  # of a ball of radius 1, by axis
    radius = 1 / extent.max()
    while True:
        half = np.minimum(np.ceil(radius * extent), reach).astype(int)
        lags = _places(tuple(2 * half + 1)) - half
        distance = np.linalg.norm(lags @ metric.T, axis=1)
        if (distance <= radius).sum() > count or (half == reach).all():
            return lags[np.argsort(distance, kind="stable")[1 : count + 1]].astype(np.int32)
        radius *= _RADIUS_GROWTH


def template_path(
    shape: Shape, anchors: Anchors, template: np.ndarray, levels: int
) -> SimulationPath:
    """Neighbours at the lags of a template, stretched to each lattice (Strebelle 2002).

    An anchor off a lattice stands in for its nearest node, which waits for a finer lattice.
    """
    _require_room(shape, len(template))
    places, size, held = _places(shape), math.prod(shape), anchors.cells
    level = _lattice_levels(places, levels)
    level[held] = 0
    neighbours = np.full((size, len(template)), size, np.int32)
    for lattice in reversed(range(levels)):
        spacing = 2**lattice
        nodes = np.minimum(np.round(places[held] / spacing), (np.array(shape) - 1) // spacing)
        nodes = spacing * nodes.astype(int)
        closest = np.argsort(np.linalg.norm(nodes - places[held], axis=1), kind="stable")
        taken, first = np.unique((nodes @ strides(shape))[closest], return_index=True)
        waiting = (level[taken] == lattice) & (lattice > 0)
        level[taken[waiting]] -= 1
        source = np.arange(size + 1)
        source[taken[waiting]] = held[closest[first[waiting]]]
        cells = np.flatnonzero(level == lattice)
        for slot, lag in enumerate(spacing * template):
            there = places[cells] + lag
            inside = ((there >= 0) & (there < shape)).all(axis=1)
            neighbours[cells, slot] = source[np.where(inside, there @ strides(shape), size)]
    return SimulationPath(shape, anchors, _random_order(anchors, level), level, neighbours)


def nearest_path(
    shape: Shape,
    anchors: Anchors,
    count: int,
    *,
    metric: Metric | None = None,
    levels: int | None = None,
    reach: np.ndarray | None = None,
) -> SimulationPath:
    """Neighbours that are the `count` nearest earlier cells, within `reach` along each axis."""
    from scipy.spatial import KDTree

    places, size = _places(shape), math.prod(shape)
    count = max(1, min(count, size - 1))
    _require_room(shape, count)
    metric = np.eye(len(shape)) if metric is None else metric
    levels = levels or max(shape).bit_length()
    reach = np.minimum(np.array(shape) - 1, size if reach is None else reach)
    level = _lattice_levels(places, levels)
    order, held = _random_order(anchors, level), len(anchors.cells)
    # The jitter breaks ties, which would otherwise fall as the tree happens to be built.
    points = (places[order] + np.random.default_rng(0).uniform(0, _JITTER, places.shape)) @ metric.T
    neighbours = np.full((size, count), size, np.int32)

    def earlier(ranks: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
        wanted = np.arange(min(2 * count + _SPARE, high - low)) + 1
        distance, found = KDTree(points[low:high]).query(points[ranks], wanted)
        lags = np.abs(places[order[found + low]] - places[order[ranks], None])
        usable = (found + low < ranks[:, None]) & (lags <= reach).all(axis=-1)
        return np.where(usable, distance, np.inf), found + low

    start = len(anchors.hard)
    while start < size:
        # Most of a tree's cells precede the whole block, so its nearest hold enough earlier ones.
        stop = min(size, start + min(start // _BLOCK_PARTS + _LEAST_BLOCK, _BLOCK))
        ranks = np.arange(start, stop)
        groups = [(0, min(held, stop)), (held, stop)]
        parts = [earlier(ranks, low, high) for low, high in groups if high > low]
        distance, found = (np.hstack(part) for part in zip(*parts, strict=True))
        # A dense log would fill the whole neighbourhood. Past half of it, anchors come last.
        surplus = (found < held) & (np.cumsum(distance < np.inf, axis=1) > (count + 1) // 2)
        best = np.lexsort((distance, surplus | (distance == np.inf)))[:, :count]
        distance, found = (np.take_along_axis(each, best, axis=1) for each in (distance, found))
        cells = np.where(distance < np.inf, order[found], size)
        cells = np.take_along_axis(cells, np.argsort(distance, axis=1), axis=1)
        neighbours[order[ranks], : cells.shape[1]] = cells
        start = stop

    ladder = [nearest_offsets(reach, 2 ** len(shape) * count, metric)]
    for spacing in 2 ** np.arange(1, levels):
        ladder.append(spacing * nearest_offsets(reach // spacing, 2 * count, metric))
    offsets = np.unique(np.concatenate(ladder), axis=0).astype(np.int32)
    offsets = np.pad(offsets, ((0, max(0, count - len(offsets))), (0, 0)), constant_values=size)
    return SimulationPath(shape, anchors, order, level, neighbours, Search(offsets, metric))


def _places(shape: Shape) -> Int[np.ndarray, "cells ndim"]:
    return np.indices(shape, np.int32).reshape(len(shape), -1).T


def _lattice_levels(places: np.ndarray, levels: int) -> Int[np.ndarray, " cells"]:
    """The coarsest lattice that each cell is a node of."""
    bits = np.bitwise_or.reduce(places, axis=1) | 2 ** (levels - 1)
    return np.log2(bits & -bits).astype(int)


def _random_order(anchors: Anchors, level: np.ndarray) -> Int[np.ndarray, " cells"]:
    priority = np.random.default_rng(0).random(len(level)) - level
    priority[anchors.soft] = priority[anchors.soft] % 1 - _AHEAD_OF_LATTICES
    priority[anchors.hard] = -np.inf
    return np.argsort(priority, kind="stable")


def _require_room(shape: Shape, count: int) -> None:
    size = math.prod(shape)
    links = size * count if size * count < 2**31 else math.inf  # their indices are int32
    cure = "Use fewer neighbours or larger cells."
    require_memory(f"{count} neighbours for each of {size:,} cells", min(30 * links, 1e15), cure)
