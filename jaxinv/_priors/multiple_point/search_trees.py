"""Search trees (Strebelle 2002) for a fixed path: the counts of a scan, worked out beforehand.

On a fixed path a cell always has the same earlier neighbours. Its tree splits the image's
positions by the facies at each of them in turn, nearest first. A branch ends when it has too few
replicates, or when they all agree on the centre. Cells whose nearest lags are the same share that
part of their trees. A look-up goes down several depths in one *stride*, as each read of the trees
costs far more than a read of a neighbour.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._jax.platforms import on_accelerator
from jaxinv._priors.sequential.loop import IN_BOUNDS
from jaxinv._priors.sequential.path import SimulationPath, strides
from jaxinv._priors.training_image import MISSING

_PAIRS_AT_ONCE = 2**21  # cells times positions, which bounds the memory of the set-up
_TRIAL_CELLS = 24  # whose trees show what all of them would cost
_MOST_WAYS = 16  # that one stride can go: the branches that fit a line of a CPU's cache
_STRIDES = 2  # between tests of whether all realisations have reached a leaf
_END = 0  # the shift that ends a cell's list, as no cell is its own neighbour


class ImageSearch(NamedTuple):
    """What a prior looks for in its training image."""

    path: SimulationPath
    images: Sequence[Int[np.ndarray, "*image"]]
    positions: Sequence[Int[np.ndarray, " positions"]]
    """The flat cells of each image that count as centres."""
    image_of: Int[np.ndarray, " cells"]
    reach: Int[np.ndarray, " ndim"]
    """The longest lag along each axis."""
    lags: Callable[[np.ndarray], Int[np.ndarray, "cells neighbours ndim"]]
    """Where in the image each neighbour of some cells is looked for."""
    facies: int
    min_replicates: int


class Cost(NamedTuple):
    visits: float
    """How often the set-up looks at a position of the image."""
    branches: float


class SearchTrees(eqx.Module):
    """The trees of all cells. One stride is `branches[starts[cell, stride] + node + way]`.

    The digits of `way` are the facies of that stride's neighbours.
    """

    slots: Int[np.ndarray, "cells strides depths"]
    """Which of its neighbours a cell asks about at each depth."""
    starts: Int[np.ndarray, "cells strides"]
    branches: Int[np.ndarray, " branches"]
    """The next node or, if negative, the complement of a column of `counts`."""
    counts: Float[np.ndarray, "facies leaves"]

    def __init__(self, search: ImageSearch) -> None:
        path, depths = search.path, _depths_per_stride(search.facies)
        shape = (path.size, path.neighbours.shape[1] // depths + 1)
        self.slots, self.starts = np.zeros((*shape, depths), np.int16), np.ones(shape, np.int32)
        # Branch 0 is for `look_up`. Those after it lead a hard datum's cell to an empty leaf.
        branches = [np.array([0, *[-1] * search.facies**depths], np.int32)]
        counts, first_branch, first_leaf = [np.zeros((1, search.facies))], len(branches[0]), 1
        for cells, slots, grown in _forests(search, path.order[path.hard :], _PAIRS_AT_ONCE):
            self.slots[cells], self.starts[cells] = slots, grown.starts + first_branch
            branches.append(grown.branches - np.int32(first_leaf) * (grown.branches < 0))
            counts.append(grown.counts)
            first_branch, first_leaf = (
                first_branch + len(branches[-1]),
                first_leaf + len(counts[-1]),
            )
        self.branches = np.concatenate(branches)
        self.counts = np.concatenate(counts).T.astype(np.float32, order="C")

    def look_up(
        self, cell: Int[Array, ""], facies_at: Callable[[Array], Array], shape: tuple[int, ...] = ()
    ) -> Float[Array, "facies *shape"]:
        """The counts of a cell in realisations of this `shape`, given its neighbours by slot."""
        slots, starts = jnp.asarray(self.slots)[cell], jnp.asarray(self.starts)[cell]
        branches, counts = jnp.asarray(self.branches), jnp.asarray(self.counts)

        together = _STRIDES if shape else 1

        def ways_from(first: Array) -> Array:
            """Of the next strides, a byte each. Apart from the trees, a CPU reads many at once."""
            ways = jnp.zeros(shape, jnp.int32)
            for later in range(together):
                for depth, slot in enumerate(slots.at[first + later].get(mode="clip")[::-1]):
                    ways += facies_at(slot).astype(jnp.int32) * (len(counts) ** depth << 8 * later)
            return ways

        def descend(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            first, node, ways = carry
            for later in range(together):
                branch = (
                    starts.at[first + later].get(mode="clip") + node + (ways >> 8 * later & 255)
                )
                # At a leaf this reads branch 0, which is 0. A CPU would mispredict a `where`.
                leaf = node >> 31
                node = branches.at[branch & ~leaf].get(**IN_BOUNDS) | node & leaf
            return first + together, node, ways_from(first + together)

        root = (jnp.int32(0), jnp.zeros(shape, jnp.int32), ways_from(jnp.int32(0)))
        if on_accelerator():  # where asking whether to go on costs more than going to the end
            turns = -(-len(starts) // together)
            leaf = ~reduce(lambda carry, _: descend(carry), range(turns), root)[1]
        else:
            leaf = ~jax.lax.while_loop(lambda carry: carry[1].max() >= 0, descend, root)[1]
        return counts.at[:, leaf].get(**IN_BOUNDS)


def cost_of(search: ImageSearch) -> Cost:
    """From a few cells. It errs on the high side, as they share less than all cells do."""
    free = search.path.order[search.path.hard :]
    tried = free[:: max(1, len(free) // _TRIAL_CELLS)]
    forests = [grown for _, _, grown in _forests(search, tried, _PAIRS_AT_ONCE // 8)]
    factor = len(free) / max(len(tried), 1)
    return Cost(
        factor * sum(grown.visits for grown in forests),
        factor * sum(len(grown.branches) for grown in forests),
    )


def _depths_per_stride(facies: int) -> int:
    return max(depths for depths in range(1, 5) if depths == 1 or facies**depths <= _MOST_WAYS)


class _Forest(NamedTuple):
    starts: Int[np.ndarray, "cells strides"]
    branches: Int[np.ndarray, " branches"]
    counts: Float[np.ndarray, "leaves facies"]
    visits: int


def _forests(
    search: ImageSearch, cells: np.ndarray, pairs: int
) -> Iterator[tuple[np.ndarray, np.ndarray, _Forest]]:
    """The trees of a few like cells at a time, with those cells and their `slots`."""
    for image in np.unique(search.image_of[cells]):
        yield from _forests_in(search, image, cells[search.image_of[cells] == image], pairs)


def _forests_in(
    search: ImageSearch, number: int, cells: np.ndarray, pairs: int
) -> Iterator[tuple[np.ndarray, np.ndarray, _Forest]]:
    image = search.images[number]
    path, margin = search.path, np.column_stack([search.reach] * 2)
    padded = np.pad(image, margin, constant_values=MISSING)
    row = np.where(padded == MISSING, search.facies, padded).astype(np.uint8).ravel()
    places = np.column_stack(np.unravel_index(search.positions[number], image.shape))
    positions = (places + search.reach) @ strides(padded.shape)

    found = path.rank[path.neighbours[cells]] < path.rank[cells, None]
    slots = np.argsort(~found, axis=1, kind="stable")
    shifts = np.where(found, search.lags(cells) @ strides(padded.shape), _END)
    depths = _depths_per_stride(search.facies)
    ends = ((0, 0), (0, depths - slots.shape[1] % depths))
    shifts = np.pad(np.take_along_axis(shifts, slots, axis=1), ends)
    slots = np.pad(slots, ends).reshape(len(cells), -1, depths)
    alike = np.lexsort((*shifts.T[::-1], path.level[cells]))
    for part in np.array_split(alike, min(len(cells), 1 + len(cells) * len(positions) // pairs)):
        grown = _grow(row, positions, shifts[part], search.facies, search.min_replicates)
        yield cells[part], slots[part], grown


def _grow(
    row: np.ndarray, positions: np.ndarray, shifts: np.ndarray, facies: int, least: int
) -> _Forest:
    """Trees for sorted rows of `shifts` along the flat image, all one depth at a time.

    A *tree* is shared by the cells whose shifts agree so far. `pattern` lists what is still
    undecided in each, tree after tree, and `node` says where in its tree each of those is. `ways`
    says where each way leads so far, from each node at which the present stride began.
    """
    positions, weights = _distinct_patterns(row, positions, np.unique(shifts))
    centres = row[positions]
    pattern, node = np.arange(len(positions)), np.zeros(len(positions), int)
    counts: np.ndarray = np.bincount(centres, weights, facies)[None]
    patterns_in, nodes_in = np.array([len(positions)]), np.array([1])
    tree_of, depths = np.zeros(len(shifts), int), _depths_per_stride(facies)
    starts, branches, leaves = np.zeros(shifts[:, ::depths].shape, np.int32), [], [np.eye(facies)]
    first_branch, first_leaf, visits = 0, facies, 0
    for depth, column in enumerate(shifts.T):
        if depth % depths == 0:
            if not len(counts):
                break
            ways, ways_in = _ranges(0 * nodes_in, nodes_in).astype(np.int32), nodes_in
        forks = np.append(True, (np.diff(tree_of) != 0) | (np.diff(column) != 0))
        parent, shift, tree_of = tree_of[forks], column[forks], np.cumsum(forks) - 1
        sizes, widths = np.where(shift == _END, 0, patterns_in[parent]), nodes_in[parent]
        taken, first_node = _ranges(_starts(patterns_in)[parent], sizes), _starts(widths)
        above = _ranges(_starts(nodes_in)[parent], widths)
        pattern, visits = pattern[taken], visits + len(taken)
        seen = row[positions[pattern] + np.repeat(shift, sizes)]
        child = (node[taken] + np.repeat(first_node, sizes)) * (facies + 1) + seen
        size = len(above) * (facies + 1) * facies
        below = np.bincount(child * facies + centres[pattern], weights[pattern], size)
        below = below.reshape(len(above), facies + 1, facies)
        below[:, facies] = 0  # a missing cell matches nothing
        total = below @ np.ones(facies)
        enough = total >= least
        agreed = enough & ((below > 0) @ np.ones(facies) == 1)
        inner = enough & ~agreed

        before = np.append(0, np.cumsum(inner))
        bounds = before[np.append(first_node, len(above)) * (facies + 1)]
        number = before[:-1].reshape(inner.shape) - np.repeat(bounds[:-1], widths)[:, None]
        leaf = np.where(agreed, (below > 0) @ np.arange(facies), first_leaf + above[:, None])
        onward = np.where(inner, number, ~leaf)[:, :facies].astype(np.int32)
        ways, ways_in = ways[_ranges(_starts(ways_in)[parent], ways_in[parent])], ways_in[parent]
        going = np.flatnonzero(ways >= 0)
        reached = ways[going] + np.repeat(first_node, ways_in)[going]
        ways, ways_in = np.repeat(ways, facies), ways_in * facies
        ways.reshape(-1, facies)[going] = onward[reached]
        if (depth + 1) % depths == 0:
            branches.append(np.where(ways < 0, ways, ways * facies**depths))
            starts[:, depth // depths] = first_branch + _starts(ways_in)[tree_of]
            first_branch += len(ways)
        leaves.append(counts)
        first_leaf += len(counts)

        undecided = np.flatnonzero(inner.ravel()[child])
        patterns_in = np.diff(np.searchsorted(undecided, np.append(0, np.cumsum(sizes))))
        pattern, node = pattern[undecided], number.ravel()[child[undecided]]
        counts, nodes_in = below[inner], np.diff(bounds)

    table, counts = np.concatenate(branches), np.concatenate(leaves)
    first, same = _distinct_rows(counts.astype(np.uint64).T)
    table[table < 0] = ~same[~table[table < 0]]
    return _Forest(starts, table, counts[first], visits)


def _distinct_patterns(
    row: np.ndarray, positions: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One position for each different pattern at these shifts, and how many have that pattern."""
    first, same = _distinct_rows(row[positions + shift] for shift in shifts)
    return positions[first], np.bincount(same).astype(float)


def _distinct_rows(columns: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, and the kind of each row."""
    key, kinds = np.zeros((), np.int64), 1
    for column in columns:
        values = int(column.max()) + 1
        if kinds * values >= 2**63:
            known, key = np.unique(key, return_inverse=True)
            kinds = len(known)
        key, kinds = key * values + column.astype(np.int64), kinds * values
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def _starts(lengths: np.ndarray) -> np.ndarray:
    return np.cumsum(lengths) - lengths


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Ranges of whole numbers, end to end."""
    return np.arange(lengths.sum()) + np.repeat(starts - _starts(lengths), lengths)
