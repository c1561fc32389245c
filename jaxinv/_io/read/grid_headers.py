"""The grid that a table's header states, in the formats of GSLIB, SGeMS and geone.

Each lists one cell to a row, with y northward and z upward.
"""

import math
import re
from collections.abc import Sequence
from itertools import starmap, takewhile, zip_longest
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError
from jaxinv._io.read.extents import Extent
from jaxinv._io.read.numerals import number
from jaxinv._io.read.stored import Direction, Stored, of_long_axes
from jaxinv._io.read.tables import Table
from jaxinv._io.read.text import read_text

GSLIB_DEPTH = "z is depth"  # ends the title of a file whose z does not point up
_HEADER_BYTES = 8192
_COUNT = r"([0-9]{1,9})"
_THREE = rf"{_COUNT}[\s,;]+{_COUNT}[\s,;]+{_COUNT}(?![\w.])"
_GEONE_KEY = re.compile(r'^[ \t"]*#\s*([nso][xyz]|sorting)[ \t,;]+([\w.+-]+)', re.MULTILINE)
_UPWARD: tuple[Direction, ...] = ("up", "up", "right")
_X_FASTEST = "+x+y+z"


class StatedGrid(NamedTuple):
    shape: tuple[int, ...]
    """(nz, ny, nx)."""
    directions: tuple[Direction, ...] = _UPWARD
    """Of z, y and x; or none."""
    sorting: str = _X_FASTEST
    """The axes from the fastest to the slowest, each with the sign of its step."""
    extents: tuple[Extent, ...] = ()

    def fold(self, values: Float[np.ndarray, " cell"]) -> Stored:
        signs, names = self.sorting[-2::-2], self.sorting[::-2]  # the slowest first
        cells = values.reshape([self.shape["zyx".index(name)] for name in names])
        cells = np.flip(cells, tuple(axis for axis, sign in enumerate(signs) if sign == "-"))
        cells = cells.transpose([names.index(name) for name in "zyx"])
        directions = of_long_axes(self.directions, self.shape) if self.directions else ()
        return Stored(np.atleast_1d(np.squeeze(cells)), directions=directions, extents=self.extents)


def stated_grid(table: Table, shape: tuple[int, ...] = ()) -> StatedGrid | None:
    """`shape` is the one that is needed, which a GSLIB file of no stated size is taken to have."""
    return _of_gslib(table, shape) if table.preamble else _of_geone(table)


def _of_gslib(table: Table, needed: tuple[int, ...]) -> StatedGrid | None:
    title, count = (line[:500] for line in table.preamble)
    found = (
        re.match(rf"\s*\d+\s+{_THREE}", count)
        or re.match(rf"[#\s]*{_THREE}", title)
        or re.search(rf"{_COUNT} ?x ?{_COUNT} ?x ?{_COUNT}", title)
    )
    # After other words, three numbers may be a date: they are a shape only if they fit.
    shapes = [_shape(counts) for counts in re.findall(rf"(?=\b{_THREE})", title)]
    shapes += [needed] * (len(needed) == 3 and table.width == 1)
    fitting = (shape for shape in shapes if math.prod(shape) == table.values.size)
    shape = _shape(found.groups()) if found else next(fitting, None)
    if shape is None:
        return None
    extents = _after_the_size(found, count, shape) if found else ()
    if shape[0] == 1:  # SIPPI writes a section so, with depth as y
        return StatedGrid(shape, (), extents=extents)
    directions = ("down", *_UPWARD[1:]) if GSLIB_DEPTH in title else _UPWARD
    return StatedGrid(shape, directions, extents=extents)


def _after_the_size(size: re.Match[str], count: str, shape: tuple[int, ...]) -> tuple[Extent, ...]:
    """A title goes on with `sx sy sz [ox oy oz]`; GSLIB's line of the count has centres first."""
    words = re.findall(r"[^\s,;]+", size.string[size.end() :])
    numbers = list(takewhile(math.isfinite, map(_number, words)))
    if size.string != count:
        return _extents(shape, numbers[:3], numbers[3:]) if len(numbers) in (3, 6) else ()
    centres, steps = numbers[:3], numbers[3:6]
    edges = [centre - step / 2 for centre, step in zip(centres, steps, strict=False)]
    return _extents(shape, steps, edges) if len(steps) == 3 else ()


def _of_geone(table: Table) -> StatedGrid | None:
    """Comments such as `# NX 24` and `# SORTING +X+Y+Z`, above a row of names."""
    if table.row_word != "line":
        return None
    head = read_text(table.path, _HEADER_BYTES)
    keys = dict(_GEONE_KEY.findall(head.lower()))
    counts = [keys.get(f"n{axis}", "1") for axis in "xyz"]
    is_sized = keys.keys() & {"nx", "ny", "nz"} and (table.names or "sorting" in keys)
    if not is_sized or not re.match(_THREE, " ".join(counts)):
        return None
    sorting = keys.get("sorting", _X_FASTEST)
    sorting += "+z" * (len(sorting) == 4)
    if not re.fullmatch("([+-].){3}", sorting) or set(sorting[1::2]) != set("xyz"):
        raise InputError(
            f"{table.path}: SORTING must give each axis once with its sign, as +X+Y+Z does, and "
            f"not {keys['sorting'].upper():.40}."
        )
    steps = [_number(keys.get(f"s{axis}", "1")) for axis in "xyz"]
    edges = [_number(keys[f"o{axis}"]) if f"o{axis}" in keys else None for axis in "xyz"]
    shape = _shape(counts)
    return StatedGrid(shape, sorting=sorting, extents=_extents(shape, steps, edges))


def _extents(
    shape: tuple[int, ...], steps: Sequence[float], edges: Sequence[float | None]
) -> tuple[Extent, ...]:
    """`steps` and any `edges` are in the order x, y, z."""
    return tuple(starmap(Extent, zip_longest(shape[::-1], steps, edges)))[::-1]


def _number(word: str) -> float:
    return math.nan if (value := number(word)) is None else value


def _shape(counts: tuple[str, ...] | list[str]) -> tuple[int, ...]:
    return tuple(map(int, counts))[::-1]
