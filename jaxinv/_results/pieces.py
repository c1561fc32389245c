"""Ways through a stream of draws that take the same memory however long the run is."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from jaxinv._results.folder import Stream

PIECE_VALUES = 2**19
SLAB_VALUES = 2**22  # larger, since each slab costs a seek for every draw


def pieces(stream: Stream) -> Iterator[Float[np.ndarray, "chain draw *shape"]]:
    """Every cell, a few draws at a time."""
    rows = max(1, PIECE_VALUES // (stream.chains * stream.cells))
    for start in range(0, stream.draws, rows):
        yield stream.read_draws(start, start + rows)


def slabs(stream: Stream) -> Iterator[tuple[slice, Float[np.ndarray, "chain draw cell"]]]:
    """Every draw, a range of the flattened cells at a time."""
    width = max(1, SLAB_VALUES // max(1, stream.chains * stream.draws))
    for start in range(0, stream.cells, width):
        stop = min(start + width, stream.cells)
        yield slice(start, stop), stream.read_cells(start, stop)


def one_draw(stream: Stream, chain: int, draw: int) -> Float[np.ndarray, "*shape"]:
    return stream.read_draws(draw, draw + 1)[chain, 0].copy()


def spread(stream: Stream, count: int) -> Float[np.ndarray, "count *shape"]:
    """At most `count` draws that are as independent as can be: chains in turn, far apart."""
    total = stream.chains * stream.draws
    count = min(count, total)
    per_chain = -(-count // stream.chains)
    chosen = np.empty((count, *stream.shape), np.float32)
    for turn in range(per_chain):
        draw = stream.draws - 1 - turn * stream.draws // per_chain
        room = chosen[turn * stream.chains : (turn + 1) * stream.chains]
        room[:] = stream.read_draws(draw, draw + 1)[: len(room), 0]
    return chosen


def thinned(
    stream: Stream, most: int
) -> tuple[Int[np.ndarray, " kept"], Float[np.ndarray, "chain kept *shape"]]:
    """At most `most` draws of each chain, evenly spaced from first to last, and their positions."""
    kept = np.linspace(0, stream.draws - 1, min(most, stream.draws)).round().astype(int)
    parts, start = [np.empty((stream.chains, 0, *stream.shape), np.float32)], 0
    for piece in pieces(stream):
        stop = start + piece.shape[1]
        parts.append(piece[:, kept[(kept >= start) & (kept < stop)] - start])
        start = stop
    return kept, np.concatenate(parts, axis=1)


def some_cells(
    stream: Stream, cells: Int[np.ndarray, "*cells"], step: int
) -> Float[np.ndarray, "chain kept *cells"]:
    """Every `step`-th draw of these flattened cells."""
    parts, start = [], 0
    for piece in pieces(stream):
        flat = piece.reshape(*piece.shape[:2], -1)
        parts.append(flat[:, -start % step :: step, cells])
        start += piece.shape[1]
    return np.concatenate(parts, axis=1)
