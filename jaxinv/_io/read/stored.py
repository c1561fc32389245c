"""A file's array, and which way its axes run beside the grid's."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxinv._io.read.extents import Extent
from jaxinv._io.read.packing import Packing

Direction = Literal["up", "down", "left", "right"]
"""The way that an index grows, as an array is seen on a map or a section."""

_AGAINST: dict[str, Direction] = {"x": "left", "y": "down", "z": "up"}  # y is north, z is depth


class Stored(NamedTuple):
    """A file's array, which is NaN where the file marks a cell as missing."""

    values: np.ndarray
    note: str = ""
    """How the values came from what the file holds, if they are not the same."""
    packing: Packing | None = None
    """What is still to be applied to the values."""
    grey_of_index: dict[int, int] | None = None
    """Of a grey palette of facies whose indices are in another order than its grey levels."""
    directions: tuple[Direction, ...] = ()
    """One for each axis of more than one cell; none if the format does not say where up is."""
    bands_last: bool = False
    """Whether the last axis counts the layers of a stack, which `directions` has first."""
    other_columns: dict[str, np.ndarray] | None = None
    """By name, those beside the chosen column of a table that states no grid."""
    extents: tuple[Extent, ...] = ()
    """What its header states of z, y and x, or of the last of those."""

    def unpacked(self) -> "Stored":
        if self.packing is None:
            return self
        values = self.values * self.packing.scale + self.packing.offset
        return self._replace(values=values, note=self.packing.describe(), packing=None)

    def laid_on(self, axes: Sequence[str]) -> "Stored":
        """With its cells in the order of a grid's `axes`, if it has as many as they are."""
        if not axes or len(self.directions) != len(axes):
            return self
        values = np.moveaxis(self.values, -1, 0) if self.bands_last else self.values
        long = [index for index, count in enumerate(values.shape) if count > 1]
        each = zip(long, axes, self.directions, strict=True)
        turned = {index: name for index, name, way in each if way == _AGAINST[name]}
        note = f"its order along {' and '.join(turned.values())} was reversed, to suit the grid"
        return self._replace(
            values=np.ascontiguousarray(np.flip(values, tuple(turned))),
            note="; ".join(filter(None, [self.note, note * bool(turned)])),
            directions=(),
        )


def of_long_axes(directions: Sequence[Direction], shape: Sequence[int]) -> tuple[Direction, ...]:
    return tuple(way for way, count in zip(directions, shape, strict=True) if count > 1)
