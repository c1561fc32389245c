"""Where a run's sources and receivers are, and which of them lie in boreholes."""

from collections import Counter

import numpy as np
from jaxtyping import Float, Int

from jaxinv._core.grid import Grid
from jaxinv._store.folder import RunFolder

SensorPoints = Float[np.ndarray, "n ndim"]
Spot = tuple[float, ...]
"""A point less its depth."""

_FEWEST = 3  # sensors of a borehole
_STEEP = 2  # its length over its drift in plan, at the least


class Sensors:
    """Those of all data sets that have any on the grid."""

    def __init__(self, folder: RunFolder) -> None:
        self._grid, ndim = folder.grid, folder.grid.ndim if folder.grid else 0
        pairs = [pair for name in folder.manifest.data if (pair := ends_of(folder, name))]
        self._ends = [
            np.concatenate([np.empty((0, ndim)), *(pair[end] for pair in pairs)]) for end in (0, 1)
        ]

    @property
    def distinct(self) -> list[SensorPoints]:
        """Sources, then receivers; or nothing."""
        return [np.unique(points, axis=0) for points in self._ends if len(points)]

    @property
    def boreholes(self) -> list[Spot]:
        grid = self._grid
        if grid is None or grid.z is None or grid.ndim < 2:
            return []
        found: list[Spot] = []
        for points in self.distinct:  # apart, as shots on the surface may lead up to a borehole
            for place in _boreholes(grid, points):
                if all(np.abs(np.subtract(place, p)).max() > max(grid.steps[1:]) for p in found):
                    found.append(place)
        return sorted(found)

    def panels(self, most: int) -> list[tuple[Spot, ...]]:
        """The pairs of boreholes that the most data join."""
        holes = self.boreholes
        if len(holes) < 2:
            return []
        nearest = np.sort([_nearest(holes, points) for points in self._ends], axis=0)
        counts = Counter((int(a), int(b)) for a, b in nearest.T if a != b)
        return sorted((holes[a], holes[b]) for (a, b), _ in counts.most_common(most))


def ends_of(folder: RunFolder, name: str) -> tuple[SensorPoints, SensorPoints] | None:
    """Each datum's source and receiver, if they are points inside the grid."""
    sources, receivers = (folder.fixed(group, name) for group in ("sources", "receivers"))
    if sources is None or receivers is None or folder.grid is None:
        return None
    edges = np.array([*folder.grid.bounds.values()])[::-1]
    slack = np.ptp(edges, axis=1) / 1000 + folder.grid.draped * folder.grid.steps[0]
    for points in (sources, receivers):
        if points.shape[1:] != (len(edges),):
            return None
        if ((points < edges[:, 0] - slack) | (points > edges[:, 1] + slack)).any():
            return None
    return sources, receivers


def _boreholes(grid: Grid, points: SensorPoints) -> list[Spot]:
    from scipy.ndimage import label

    columns = tuple(
        np.clip((points[:, -1 - index] - axis.extent[0]) // axis.step, 0, axis.count - 1).astype(
            int
        )
        for index, axis in enumerate(grid.axes.values())
    )[1:]
    plan = np.zeros(grid.shape[1:], bool)
    plan[columns] = True
    group = label(plan, np.ones((3,) * plan.ndim))[0][columns]
    found = []
    for index in np.flatnonzero(np.bincount(group) >= _FEWEST):
        size = np.ptp(members := points[group == index], axis=0)
        if size[-1] > _STEEP * size[:-1].max():
            found.append(tuple(np.median(members[:, :-1], axis=0).tolist()))
    return found


def _nearest(holes: list[Spot], points: SensorPoints) -> Int[np.ndarray, " n"]:
    from scipy.spatial import KDTree

    return KDTree(holes).query(points[:, :-1])[1]
