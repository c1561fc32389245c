"""Which sensors to solve from, and the tables for them. On the host.

Time is the same in both directions, so any set of sensors that touches every pair will do.
On a grid the two differ where the model is rough from cell to cell. So if most sensors must be
solved from anyway, as on a ring, all are, and a pair's time is the mean of its two ways.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv._core.errors import RowError, require_memory
from jaxinv._core.grid import Grid
from jaxinv._forward.survey import ON_EDGE, Pairs, touching_cells
from jaxinv._forward.sweeping import draped
from jaxinv._forward.sweeping.kernel import SOURCES_PER_BLOCK
from jaxinv._forward.sweeping.regions import regions_for
from jaxinv._forward.sweeping.source import SourceCells, source_cells
from jaxinv._forward.sweeping.stencil import Steps, corner_offsets, curvature_at

_VECTOR = SOURCES_PER_BLOCK  # on a CPU too, where a remainder would get no vector instructions
_MOST_PER_TILE = 32  # sources, so that it stays in cache
_MOST_SENSORS = 0.75  # as a share
_BYTES_PER_NODE = 40  # and source, for one chain with its gradient


class Geometry(NamedTuple):
    """What gives a tile's tables for other sides of a cell. Lengths are in cells."""

    sources: Float[Array, "ndim sources"]
    to_receivers: Float[Array, "ndim rounds 1 sources"]
    to_corners: Float[Array, "ndim rounds corners sources"]
    """From the source to the corners of each receiver's cell."""
    shares: Float[Array, "rounds corners sources"]
    """Of each corner, in a linear interpolation at the receiver."""


class Shots(NamedTuple):
    """The sources of one tile. Stacked, every array has an axis of tiles in front.

    A source's picks are dealt into rounds; spare places read the source's cell and are discarded.
    Nodes are flat indices into an array of a region's bordered nodes, and sources.
    """

    curvature: Float[Array, "*bordered sources"]
    source_cells: SourceCells
    source_nodes: Int[Array, "corners sources"]
    receiver_nodes: Int[Array, "rounds corners sources"]
    receiver_weights: Float[Array, "rounds corners sources"]
    geometry: Geometry | None
    """Only if the cells' height is an unknown."""
    origins: Int[Array, "ndim sources"]
    """The first cell of each source's region."""
    tops: draped.Tops | None
    """Only if the grid is draped."""

    @property
    def region(self) -> tuple[int, ...]:
        """The cells along each axis that are solved for one source."""
        return tuple(count - 3 for count in self.curvature.shape[-1 - self.origins.shape[-2] : -1])


def plan_shots(
    grid: Grid, pairs: Pairs, steps: Steps, stretches: bool, margins: list[float]
) -> tuple[Shots, Int[np.ndarray, "ways pairs"]]:
    """The stacked tiles, and each pair's flat indices in (tiles, rounds, sources)."""
    cells = _ground_cells(grid, pairs)
    origin, target = oriented(pairs.ends)
    if len(np.unique(origin)) >= _MOST_SENSORS * len(pairs.sensors):
        origin, target = np.append(origin, target), np.append(target, origin)
    sources, shot = np.unique(origin, return_inverse=True)
    tiles = -(-len(sources) // _MOST_PER_TILE)
    per_tile = -(-len(sources) // (tiles * _VECTOR)) * _VECTOR
    shape, origins = regions_for(grid, pairs.sensors[[origin, target]], shot, steps, margins)
    bordered = tuple(count + 3 for count in shape)
    require_memory(
        f"the eikonal solver, for {len(sources):,} sources on this grid,",
        _BYTES_PER_NODE * tiles * per_tile * np.prod(bordered, dtype=float),
        "Use larger cells.",
    )
    sources = np.resize(sources, tiles * per_tile)  # the last tile is filled up with repeats
    origins = np.resize(origins, (len(sources), grid.ndim))
    own_cells, own_places = cells[sources] - origins, pairs.sensors[sources] - origins
    order = np.argsort(shot, kind="stable")
    turn = np.empty_like(shot)
    turn[order] = np.arange(len(shot)) - np.searchsorted(shot[order], shot[order])
    receivers = np.tile(sources, (int(turn.max()) + 1, 1))
    receivers[turn, shot] = target

    offsets = corner_offsets(grid.ndim)
    in_tile = np.arange(len(sources)) % per_tile

    def nodes(sensors: np.ndarray) -> Int[np.ndarray, "... corners shots"]:
        corners = (cells[sensors] - origins)[..., None, :, :] + offsets[:, None] + 1
        flat = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), bordered)
        return flat * per_tile + in_tile

    def radius(way: np.ndarray) -> np.ndarray:
        return np.linalg.norm(way * steps, axis=-1)

    # Time over distance is smooth even beside the source, so that is what is interpolated.
    within = pairs.sensors - cells
    shares = np.abs(1 - offsets[:, None] - within[receivers][:, None]).prod(axis=-1)
    places = _levelled(grid, pairs.sensors)
    to_receivers = places[receivers][:, None] - places[sources]
    to_corners = _levelled(grid, cells[receivers][:, None] + offsets[:, None]) - places[sources]
    weights = shares * radius(to_receivers) / np.maximum(radius(to_corners), ON_EDGE)
    ways = (np.moveaxis(way, -1, 0) for way in (own_places, to_receivers, to_corners))
    geometry = Geometry._make([*ways, shares]) if stretches else None

    tops, falls = None, np.zeros(len(sources))
    if grid.draped:
        tops = _top_at(grid, origins[:, 1] + np.arange(-1, bordered[1] - 1)[:, None])
        tops -= _top_at(grid, pairs.sensors[sources, 1])
        falls = np.diff(tops, axis=0)[own_cells[:, 1] + 1, np.arange(len(sources))]

    beta = np.zeros((*bordered, len(sources)), np.float32)  # a small correction: enough digits
    for index, (cell, position) in enumerate(zip(own_cells, own_places, strict=True)):
        own = None if tops is None else tops[:, [index]]
        beta[..., [index]] = curvature(np.add(shape, 1).tolist(), position, own, steps, np)
        beta[(*(cell + offsets + 1).T, index)] = 0

    near = source_cells(grid.shape, cells[sources], pairs.sensors[sources], falls)
    reads = nodes(sources), nodes(receivers), weights
    flat = Shots._make([beta, near, *reads, geometry, origins.T, tops])
    stacked = jax.tree.map(lambda array: np.stack(np.split(array, tiles, axis=-1)), flat)
    place = np.ravel_multi_index(
        (shot // per_tile, turn, shot % per_tile), (tiles, len(receivers), per_tile)
    )
    return stacked, place.reshape(-1, len(pairs.ends))


def curvature(nodes: Sequence[int], sources: Any, tops: Any, steps: Steps, xp: ModuleType) -> Any:
    """β at the bordered nodes, for sources at these positions in cells."""
    indices = xp.indices((*nodes, 1), sparse=True)[:-1]
    offsets = [index - at for index, at in zip(indices, sources, strict=True)]
    if tops is None:
        beta = curvature_at([abs(offset) for offset in offsets], steps, xp)
    else:
        beta = draped.curvature_at(offsets, tops, steps, xp)
    return xp.pad(beta, [(1, 1)] * len(nodes) + [(0, 0)])


def _top_at(grid: Grid, across: np.ndarray) -> np.ndarray:
    """The z of a draped grid's top, which is straight over each cell. Both are in cells."""
    return np.interp(across, np.arange(grid.shape[1] + 1), grid.corners[0, :, 1] / grid.steps[0])


def _levelled(grid: Grid, positions: Float[np.ndarray, "*n ndim"]) -> Float[np.ndarray, "*n ndim"]:
    """Positions in cells, as they would be counted in level ones."""
    return positions + _top_at(grid, positions[..., 1:]) * [1, 0] if grid.draped else positions


def _ground_cells(grid: Grid, pairs: Pairs) -> Int[np.ndarray, "sensors ndim"]:
    """A cell of ground that holds each sensor. Refuses a pair that no path joins."""
    ground = ~grid.air
    candidates, is_ground = touching_cells(ground, pairs.sensors)
    cells = candidates[np.arange(len(candidates)), is_ground.argmax(axis=1)]
    if not ground[-1].all():
        from scipy.ndimage import label

        part = label(ground, np.ones((3,) * grid.ndim))[0][tuple(cells.T)][pairs.ends]
        if len(apart := np.flatnonzero(part[:, 0] != part[:, 1])):
            raise RowError(
                pairs.first_datum(apart),
                "the surface dips below the grid between its source and its receiver, so no path "
                "joins them. Extend grid.z.",
                concerns_depth=True,
            )
    return cells


def oriented(ends: Int[np.ndarray, "pairs 2"]) -> tuple[np.ndarray, np.ndarray]:
    """Each pair as (solved from, read at), with as few sensors to solve from as can be found.

    That is the sources, the receivers or, where a survey was shot from both sides, some of each.
    """
    sides = [np.isin(np.arange(ends.max() + 1), side) for side in ends.T]
    chosen = min([*sides, _greedy_cover(ends)], key=np.sum)
    origin, target = np.where(chosen[ends[:, :1]], ends, ends[:, ::-1]).T
    return origin, target


def _greedy_cover(ends: Int[np.ndarray, "pairs 2"]) -> Bool[np.ndarray, " sensors"]:
    chosen = np.zeros(ends.max() + 1, bool)
    while len(ends):
        busiest = np.bincount(ends.ravel()).argmax()
        chosen[busiest] = True
        ends = ends[(ends != busiest).all(axis=1)]
    return chosen
