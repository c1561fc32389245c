"""The lines and planes of a grid that figures show."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxinv._core.grid import Axis, Grid
from jaxinv._core.labels import Labels

MOST_ELONGATED = 10  # a taller map would be a line, so it is stretched and says so
_FLATTEST = 0.2  # height over width, below which the same is done
_NEAR = 1.5  # cells, within which a sensor is drawn on a slice


@dataclass(frozen=True)
class View:
    """A line or plane along the grid's axes."""

    grid: Grid
    shown: tuple[str, ...]
    """Its axes, in array order."""
    cell: tuple[int, ...]
    """One through which it passes."""
    labels: Labels = field(default_factory=Labels)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(self.grid.axes[name] for name in self.shown)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """What a frame must hold along each of `axes`."""
        is_draped = self.grid.draped and self.shown == self.grid.names
        return list(self.grid.bounds.values()) if is_draped else [a.extent for a in self.axes]

    def cut(self, values: Float[np.ndarray, "*shape"]) -> np.ndarray:
        """With NaN in the air."""
        return np.where(self._air[self._index], np.nan, values[self._index])

    def project(self, points: Float[np.ndarray, "n ndim"]) -> Float[np.ndarray, "near 2"]:
        """Those that lie on or near a plane, across and down. A plan shows all, as from above."""
        columns = dict(zip(self.grid.names[::-1], points.T, strict=True))
        near = np.ones(len(points), bool)
        for (name, axis), at in zip(self.grid.axes.items(), self.cell, strict=True):
            if name not in (*self.shown, "z"):
                near &= np.abs(columns[name] - axis.centres[at]) <= _NEAR * axis.step
        return np.column_stack([columns[name] for name in self.shown[::-1]])[near]

    @property
    def surface(self) -> Float[np.ndarray, "2 point"] | None:
        """The topography on a vertical plane, across and down."""
        if self.grid.surface is None or len(self.shown) < 2 or self.shown[0] != "z":
            return None
        if self.grid.ndim == 2:
            across, down = np.array(sorted(np.asarray(self.grid.surface).tolist())).T
            edges = self.axes[1].extent
            inner = across[(across > edges[0]) & (across < edges[1])]
            places = np.concatenate([edges[:1], inner, edges[1:]])
            return np.stack([places, np.interp(places, across, down)])
        top = (self.grid.centres[..., -1] - self.grid.depth)[self._index][0]
        return np.stack([self.axes[1].centres, top])

    @property
    def place(self) -> str:
        """Where a slice lies; empty for what is not one."""
        for (name, axis), at in zip(self.grid.axes.items(), self.cell, strict=True):
            if name not in self.shown and axis.count > 1:
                return f"at {self.labels.position(name, axis.centres[at])}"
        return ""

    @property
    def true_aspect(self) -> float:
        """Height over width."""
        if len(self.shown) == 1:
            return 1.5 if self.shown == ("z",) else 0.5
        down, across = np.ptp(self.bounds, axis=1)
        return float(down / across)

    @property
    def aspect(self) -> float:
        """As it is drawn. A flat section is exaggerated by a whole number."""
        exaggeration = math.ceil(_FLATTEST / self.true_aspect - 1e-9)
        return min(self.true_aspect * max(1, exaggeration), MOST_ELONGATED)

    @property
    def columns(self) -> int:
        """How many such panels suit the width of a page."""
        return 1 + int(np.searchsorted([0.48, 0.8, 1.3], self.aspect))

    @property
    def _index(self) -> tuple[slice | int | np.ndarray, ...]:
        pairs = zip(self.grid.names, self.cell, strict=True)
        return tuple(slice(None) if name in self.shown else at for name, at in pairs)

    @functools.cached_property
    def _air(self) -> np.ndarray:
        return self.grid.air


@dataclass(frozen=True)
class Between(View):
    """The vertical plane from one place (x, y) of a 3-D grid to another."""

    ends: tuple[tuple[float, ...], ...] = ()

    @property
    def axes(self) -> tuple[Axis, ...]:
        assert self.grid.z is not None
        length = math.dist(*self.ends)
        count = math.ceil(2 * length / min(self.grid.steps[1:]))
        return self.grid.z, Axis(length / count / 2, length / count, count)

    def project(self, points: Float[np.ndarray, "n ndim"]) -> Float[np.ndarray, "near 2"]:
        (east, north), plan = self._direction, points[:, :2] - self.ends[0]
        along, reach = plan @ self._direction, _NEAR * max(self.grid.steps[1:])
        within = np.clip(along, *self.axes[1].extent)
        near = np.hypot(plan @ [-north, east], along - within) <= reach
        return np.column_stack([within, points[:, 2]])[near]

    @property
    def place(self) -> str:
        return " to ".join(f"({x:.8g}, {y:.8g})" for x, y in np.round(self.ends, 2))

    @property
    def _direction(self) -> Float[np.ndarray, " 2"]:
        return np.subtract(self.ends[1], self.ends[0]) / math.dist(*self.ends)

    @property
    def _index(self) -> tuple[slice | int | np.ndarray, ...]:
        plan = self.ends[0] + self.axes[1].centres[:, None] * self._direction
        points = np.column_stack([plan, np.full(len(plan), self.axes[0].start)])
        _, rows, columns = np.unravel_index(self.grid.cell_of(points), self.grid.shape)
        return slice(None), rows, columns


def views_of(
    grid: Grid,
    labels: Labels,
    at: Sequence[float] | None = None,
    sections: Sequence[tuple[tuple[float, ...], ...]] = (),
) -> list[View]:
    """The grid itself; or in 3-D the three slices through `at`, by default through its middle.

    `sections` are pairs of places (x, y), whose planes are the default for the vertical slices.
    """
    cell = tuple(count // 2 for count in grid.shape)
    if at is not None:
        cell = tuple(map(int, np.unravel_index(grid.cell_of([np.ravel(at)])[0], grid.shape)))
    long = tuple(name for name, axis in grid.axes.items() if axis.count > 1) or grid.names[-1:]
    if len(long) < 3:
        return [View(grid, long, cell, labels)]
    upright = [View(grid, ("z", name), cell, labels) for name in "xy"]
    if sections and at is None:
        upright = [Between(grid, ("z", "distance"), cell, labels, ends) for ends in sections]
    return [*upright, View(grid, ("y", "x"), cell, labels)]
