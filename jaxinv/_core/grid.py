"""Axes and coordinates. Arrays are ordered (z, y, x); points are rows of (x, y, z)."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import InputError, RowError, array, at, flag, integer, number, size_text
from jaxinv._core.section import Section, section_from

MAX_CELLS = 100_000_000

_SIDES = {"x": ("left of", "right of"), "y": ("before", "beyond"), "z": ("above", "below")}
_EDGE_TOLERANCE = 1e-6  # cells; a point on the outer edge is inside, whatever the rounding
ROUNDING = 1e-3
"""The share of a cell by which two places may differ, and count as one."""
Shape = tuple[int, ...]
"""The number of cells along each axis, in array order."""


@dataclass(frozen=True)
class Axis:
    """An axis of a grid is a row of cells of equal width.

    Args:
        start: The centre of the first cell.
        step: The width of a cell.
        count: The number of cells.

    Example:
        >>> depth = jaxinv.Axis(0.25, 0.5, 20)  # the cells reach from 0 to 10
    """

    start: float
    step: float
    count: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", number("start", self.start))
        object.__setattr__(self, "step", number("step", self.step, above=0))
        object.__setattr__(self, "count", integer("count", self.count))

    @property
    def centres(self) -> Float[np.ndarray, " count"]:
        return self.start + self.step * np.arange(self.count)

    @property
    def extent(self) -> tuple[float, float]:
        """The outer edges of the first and last cells."""
        return self.start - self.step / 2, self.start + self.step * (self.count - 0.5)


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A regular grid on any of x, y and z holds the cells that all fields share.

    Arrays are ordered (z, y, x), and points are (x, y, z), both less absent axes.

    Args:
        x: The first horizontal axis.
        y: The second horizontal axis.
        z: The axis of depth, which is positive down.
        surface: The topography, as rows of (x, z) or (x, y, z). Cells wholly above it are air.
        section: The place on the map of a grid without y. Its keys `easting` and `northing` say
            where x = 0 is, and `azimuth` gives the direction of x in degrees clockwise from north.
        draped: Whether the cells of a section follow its surface, so that none is air. The axis z
            is then depth below the surface, and begins at 0. Points keep the site's own z.

    Example:
        >>> x, z = jaxinv.Axis(0.5, 1, 40), jaxinv.Axis(-1.5, 1, 12)
        >>> jaxinv.Grid(x=x, z=z, surface=[(0, 0), (20, -2), (40, 0)]).shape
        (12, 40)
    """

    x: Axis | None = None
    y: Axis | None = None
    z: Axis | None = None
    surface: Numbers | None = None
    section: Section | Mapping[str, float] | None = None
    draped: bool = False

    def __post_init__(self) -> None:
        if not self.axes:
            raise InputError("a grid needs at least one of the axes x, y and z.")
        for name, axis in self.axes.items():
            if not isinstance(axis, Axis):
                raise InputError(f"{name} must be an Axis(start, step, count), not {axis!r}.")
        if self.size > MAX_CELLS:
            raise InputError(
                f"{self.size:,} cells exceed the limit of {MAX_CELLS:,}; each chain would need "
                f"about {size_text(100 * self.size)} of memory. Use larger cells."
            )
        if self.surface is not None:
            points = array("surface", self.surface)
            if self.z is None or self.ndim < 2:
                raise InputError("a surface needs a grid with z and a horizontal axis.")
            if points.ndim != 2 or points.shape[1] != self.ndim or not len(points):
                raise InputError(f"surface must be rows of ({', '.join(self.names[::-1])}).")
            object.__setattr__(self, "surface", tuple(map(tuple, points.tolist())))
        if self.section is not None:
            if self.x is None or self.y is not None:
                raise InputError("a section needs a grid with x, and without y.")
            with at("section"):
                object.__setattr__(self, "section", section_from(self.section))
        if flag("draped", self.draped):
            self._require_drapable()

    def _require_drapable(self) -> None:
        if self.surface is None or self.ndim != 2:
            raise InputError(
                "draped is for a grid with a surface, z and one horizontal axis. Remove it."
            )
        if abs(self.axes["z"].extent[0]) > ROUNDING * self.steps[0]:
            raise InputError(
                "on a draped grid z is depth below the surface, so its first cell must begin at 0. "
                f"Set z.start to {self.steps[0] / 2:.10g}."
            )

    @property
    def placement(self) -> Section | None:
        """`section`, once it is checked."""
        return self.section if isinstance(self.section, Section) else None

    def to_json(self) -> dict[str, Any]:
        """`section` and `draped` are left out unless they are set, as stored runs have it."""
        return {k: v for k, v in asdict(self).items() if v or k not in ("section", "draped")}

    @property
    def axes(self) -> dict[str, Axis]:
        """The axes present, in array order."""
        every = {"z": self.z, "y": self.y, "x": self.x}
        return {name: axis for name, axis in every.items() if axis is not None}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a field is the number of cells along (z, y, x), less absent axes.

        Example:
            >>> grid.shape
            (4, 6)
        """
        return tuple(axis.count for axis in self.axes.values())

    @property
    def steps(self) -> tuple[float, ...]:
        return tuple(axis.step for axis in self.axes.values())

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def centres(self) -> Float[np.ndarray, "*shape ndim"]:
        """The centre of every cell, as a point."""
        mesh = np.meshgrid(*(axis.centres for axis in self.axes.values()), indexing="ij")
        return self._on_site(np.stack(mesh[::-1], axis=-1))

    @property
    def corners(self) -> Float[np.ndarray, "*corners ndim"]:
        """The corners of the cells, as points: along each axis, one more than there are cells."""
        edges = (np.linspace(*axis.extent, axis.count + 1) for axis in self.axes.values())
        return self._on_site(np.stack(np.meshgrid(*edges, indexing="ij")[::-1], axis=-1))

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest coordinate of the grid along each axis, in array order."""
        found = {name: axis.extent for name, axis in self.axes.items()}
        if self.draped:
            z, tops = self.corners[..., -1], self._surface_z(self.centres[0, :, :-1])
            found["z"] = float(min(z.min(), tops.min())), float(z.max())
        return found

    def _on_site(self, points: Float[np.ndarray, "*n ndim"], sign: int = 1) -> np.ndarray:
        """Points from their coordinates along the axes; or back, with a `sign` of −1."""
        if not self.draped:
            return points
        return points + sign * self._surface_z(points[..., :-1])[..., None] * [0, 1]

    @property
    def depth(self) -> Float[np.ndarray, "*shape"]:
        """Each centre's depth below the surface, or below the grid's top where there is none."""
        if self.z is None:
            raise InputError("depth needs a grid with a z axis.")
        centres = self.centres
        top = self.z.extent[0] if self.surface is None else self._surface_z(centres[0, ..., :-1])
        return centres[..., -1] - top

    @property
    def air(self) -> Bool[np.ndarray, "*shape"]:
        """Cells whose floor lies above the surface."""
        if self.surface is None:
            return np.zeros(self.shape, bool)
        return self.depth <= -self.steps[0] * (0.5 - _EDGE_TOLERANCE)

    def depth_of(self, points: Float[np.ndarray, "n ndim"]) -> Float[np.ndarray, " n"]:
        """`depth`, at any points."""
        assert self.z is not None
        top = self.z.extent[0] if self.surface is None else self._surface_z(points[:, :-1])
        return points[:, -1] - top

    def locate(self, points: Numbers, what: str = "point") -> Float[np.ndarray, "n ndim"]:
        """Positions in cells, in array order: cell i spans i to i + 1. Refuses a point outside.

        This is done in float64, so that map coordinates lose nothing in float32 afterwards.
        """
        points = array(f"{what}s", points)
        if points.ndim == 1 and self.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or points.shape[1] != self.ndim:
            raise InputError(
                f"{what}s must be rows of ({', '.join(self.names[::-1])}) to match the grid, "
                f"not an array of shape {points.shape}."
            )
        position = self._on_site(points, -1)[:, ::-1] - [a.extent[0] for a in self.axes.values()]
        position /= self.steps
        if self.draped:  # a surface is seldom known so well that it passes through every sensor
            position[(position[:, 0] < 0) & (position[:, 0] >= -1), 0] = 0
        outside = (position < -_EDGE_TOLERANCE) | (position > np.add(self.shape, _EDGE_TOLERANCE))
        if outside.any():
            row, column = np.argwhere(outside)[0]
            name, high = self.names[column], int(position[row, column] > 0)
            edge = f"{name} = {self.axes[name].extent[high]:.10g}"
            cause = f"{_SIDES[name][high]} the grid, which {('starts', 'ends')[high]} at {edge}"
            cause += " below the surface" * (self.draped and name == "z") + f". Extend grid.{name}."
            if self.draped and name == "z" and not high:
                cause = "more than a cell above the ground. Check grid.surface: z is positive down."
            place = f"{what} {tuple(points[row].tolist())}"
            raise RowError(int(row), f"{place} is {cause}", concerns_depth=name == "z")
        return np.clip(position, 0, self.shape)

    def cell_of(self, points: Numbers, what: str = "point") -> np.ndarray:
        """The flat index of the cell that holds each point."""
        index = np.minimum(self.locate(points, what).astype(int), np.subtract(self.shape, 1))
        return np.ravel_multi_index(tuple(index.T), self.shape)

    def _surface_z(self, across: Float[np.ndarray, "*plan axes"]) -> Float[np.ndarray, "*plan"]:
        from scipy.interpolate import griddata
        from scipy.spatial import QhullError

        points = np.array(self.surface)
        if self.ndim == 2:
            order = np.argsort(points[:, 0])
            return np.interp(across[..., 0], points[order, 0], points[order, 1])
        nearest = griddata(points[:, :2], points[:, 2], across, method="nearest")
        try:
            linear = griddata(points[:, :2], points[:, 2], across, method="linear")
        except QhullError:  # the points lie on one line
            return nearest
        return np.where(np.isnan(linear), nearest, linear)
