"""Counting the replicates of a data event, 32 patterns to a machine word.

A row of bits says which patterns have a given facies at a given lag. The replicates of an event
are the AND of its neighbours' rows. A missing cell is in no facies' row, so it never matches.
"""

import functools
import operator
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

from jaxinv._priors.training_image import MISSING, TrainingImage

WORD = 32
ALL = np.uint32(2**WORD - 1)

Bitset = UInt32[Array, " words"]


def pack(flags: Bool[np.ndarray, "*rows patterns"]) -> UInt32[np.ndarray, "*rows words"]:
    """Pattern i becomes bit i % 32 of word i // 32."""
    flags = np.pad(flags, [(0, 0)] * (flags.ndim - 1) + [(0, -flags.shape[-1] % WORD)])
    return np.ascontiguousarray(np.packbits(flags, axis=-1, bitorder="little")).view("<u4")


def replicates(
    row: Callable[[Array], Bitset],
    keys: Int[Array, " neighbours"],
    start: Bitset,
    count: Callable[[Bitset], Array],
    least: int,
) -> Bitset:
    """The patterns of `start` that match the most neighbours while `least` or more still do.

    The furthest neighbours are dropped first, and their number is found by bisection. `keys`
    name the neighbours' rows, nearest first; key 0 must name a row of all patterns.
    """
    halves = 2 ** np.arange(len(keys).bit_length())[::-1]
    keys = jnp.pad(keys, (0, int(halves.sum()) - len(keys)))
    matching, kept = start, jnp.zeros((), jnp.int32)
    for half in halves.tolist():
        part = jax.lax.dynamic_slice(keys, (kept,), (half,), allow_negative_indices=False)
        fewer = functools.reduce(operator.and_, (row(part[i]) for i in range(half)), matching)
        enough = count(fewer) >= least
        matching, kept = jnp.where(enough, fewer, matching), jnp.where(enough, kept + half, kept)
    return matching


def bits_in(rows: UInt32[Array, "*rows words"]) -> Int[Array, "*rows words"]:
    return jax.lax.population_count(rows).astype(jnp.int32)


class PatternTable(eqx.Module):
    """The different patterns of a template, on one or more lattices.

    The patterns of a word share their centre's facies and a weight, which is a power of 2. A
    pattern is listed once for each bit of its count.
    """

    rows: UInt32[np.ndarray, "lattices rows words"]
    """All patterns; then for each lag, a row for each facies."""
    weights: Int[np.ndarray, "lattices facies words"]

    def __init__(self, lattices: list[tuple[TrainingImage, np.ndarray, np.ndarray]]) -> None:
        """For each an image, a template, and the flat positions on which patterns are centred."""
        tables = [_counted(*lattice) for lattice in lattices]
        words = max(rows.shape[1] for rows, _ in tables)
        self.rows, self.weights = (
            np.stack([np.pad(part, ((0, 0), (0, words - part.shape[1]))) for part in parts])
            for parts in zip(*tables, strict=True)
        )

    def counts(
        self, lattice: Array, found: Array, facies: Array, least: int
    ) -> Int[Array, " facies"]:
        """How often each facies is at the centre of the event's replicates."""
        weights = self.weights[lattice]
        rows = self.rows.reshape(-1, self.rows.shape[-1])
        first = lattice.astype(jnp.int32) * self.rows.shape[1]

        def row(key: Array) -> Bitset:
            return jax.lax.dynamic_index_in_dim(
                rows, first + key, keepdims=False, allow_negative_indices=False
            )

        def count(matching: Bitset) -> Array:
            return jnp.dot(weights, bits_in(matching))

        keys = jnp.where(found, self._keys(facies), 0)
        everything = jnp.full(rows.shape[1], ALL)
        return count(replicates(row, keys, everything, lambda bits: count(bits).sum(), least))

    def counts_on_host(
        self, lattice: int, found: np.ndarray, facies: np.ndarray, least: int
    ) -> Int[np.ndarray, " facies"]:
        rows = self.rows[lattice]
        matching, counts = rows[0], self.weights[lattice] @ np.bitwise_count(rows[0])
        for key in self._keys(facies)[found]:
            matching = matching & rows[key]
            fewer = self.weights[lattice] @ np.bitwise_count(matching)
            if fewer.sum() < least:
                break
            counts = fewer
        return counts

    def _keys(self, facies: Array | np.ndarray) -> Array | np.ndarray:
        return facies + (1 + self.weights.shape[1] * np.arange(len(facies), dtype=np.int32))


def _counted(
    image: TrainingImage, template: np.ndarray, positions: np.ndarray
) -> tuple[UInt32[np.ndarray, "rows words"], Int[np.ndarray, "facies words"]]:
    count, half = len(image.codes or ()), np.abs(template).max(axis=0)
    padded = np.pad(image.cells, np.column_stack([half, half]), constant_values=MISSING)
    centres = np.column_stack(np.unravel_index(positions, image.cells.shape)) + half
    lags = [0 * half, *template]
    patterns = np.column_stack([padded[tuple((centres + lag).T)] for lag in lags])
    whole = patterns.view(np.dtype((np.void, len(lags)))).ravel()
    _, first, counts = np.unique(whole, return_index=True, return_counts=True)
    patterns = patterns[first]

    blocks, weights = [], []
    for facies in range(count):
        for bit in range(int(counts.max()).bit_length()):
            block = patterns[(patterns[:, 0] == facies) & (counts >> bit & 1 == 1)]
            blocks.append(np.pad(block, ((0, -len(block) % WORD), (0, 0)), constant_values=MISSING))
            weights += [2**bit * (np.arange(count) == facies)] * (len(blocks[-1]) // WORD)
    centre, *others = np.concatenate(blocks).T
    rows = [pack(other == np.arange(count)[:, None]) for other in others]
    return np.vstack([pack(centre != MISSING), *rows]), np.array(weights, np.int32).T
