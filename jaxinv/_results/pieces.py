"""Ways through a stream of draws that take the same memory however long the run is."""

import contextlib
import tempfile
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from jaxtyping import Float, Int

from jaxinv._store.folder import DTYPE, Stream

PIECE_VALUES = 2**19
SLAB_VALUES = 2**22  # larger, since each slab costs a seek for every draw
_NARROW = 512  # cells of a slab, below which those seeks cost more than a copy of the stream


def pieces(stream: Stream) -> Iterator[Float[np.ndarray, "chain draw *shape"]]:
    """Every cell, a few draws at a time."""
    rows = max(1, PIECE_VALUES // (stream.chains * stream.cells))
    for start in range(0, stream.draws, rows):
        yield stream.read_draws(start, start + rows)


def slabs(stream: Stream) -> Iterator[tuple[slice, Float[np.ndarray, "chain draw cell"]]]:
    """Every draw, a range of the flattened cells at a time."""
    width = max(1, SLAB_VALUES // max(1, stream.chains * stream.draws))
    ranges = [
        slice(start, min(start + width, stream.cells)) for start in range(0, stream.cells, width)
    ]
    with contextlib.ExitStack() as stack:
        copy = None
        for index, cells in enumerate(ranges):
            if index == 1 and width < _NARROW:  # not sooner, as a reader may want only the first
                with contextlib.suppress(OSError):  # with no room for it, seeking will do
                    file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
                    copy = _copied_by_slab(stream, ranges[1:], file)
            if copy is None:
                yield cells, stream.read_cells(cells.start, cells.stop)
                continue
            rows = np.fromfile(
                copy, DTYPE, stream.draws * stream.chains * (cells.stop - cells.start)
            )
            yield cells, rows.reshape(stream.draws, stream.chains, -1).swapaxes(0, 1)


def _copied_by_slab(stream: Stream, ranges: list[slice], file: BinaryIO) -> BinaryIO:
    """`file`, at its start, with these ranges of cells one after another."""
    rows, step = stream.draws * stream.chains, max(1, SLAB_VALUES // (stream.chains * stream.cells))
    for draw in range(0, stream.draws, step):
        piece = stream.read_draws(draw, draw + step).swapaxes(0, 1).reshape(-1, stream.cells)
        for cells in ranges:
            width, earlier = cells.stop - cells.start, cells.start - ranges[0].start
            file.seek((earlier * rows + draw * stream.chains * width) * DTYPE.itemsize)
            np.ascontiguousarray(piece[:, cells]).tofile(file)
    file.seek(0)
    return file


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
