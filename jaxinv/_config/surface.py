"""The ground's surface, from the sensors on it and from the topography that comes with picks."""

import numpy as np
from jaxtyping import Float

from jaxinv._checks.survey_kinds import SensorRows, kind_of, sensors_of, shallow_end

SurfacePoints = Float[np.ndarray, "point axis"]


def highest(*points: SurfacePoints) -> SurfacePoints:
    """Points that lie under another are down a borehole, and not on the surface."""
    rows = sensors_of(*points)  # by x, then y, then depth
    return rows[np.unique(rows[:, :-1], axis=0, return_index=True)[1]]


def surface_through(
    topography: SurfacePoints, sources: SensorRows, receivers: SensorRows
) -> SurfacePoints:
    """The topography, filled in by the sensors that stand on the ground."""
    kind = kind_of(sources, receivers)
    on_ground = {"surface": [sources, receivers], "vsp": [shallow_end(sources, receivers)]}
    points = highest(topography, *on_ground.get(kind, []))
    if points.shape[1] > 2:
        return points
    # Topography that is nearly as dense as the sensors needs no filling: those below it are buried.
    x, z = highest(topography).T
    plan = np.concatenate([sources, receivers])[:, 0]
    if 2 * np.sum((plan.min() <= x) & (x <= plan.max())) <= len(np.unique(plan)):
        return points
    return points[points[:, 1] <= np.interp(points[:, 0], x, z, np.inf, np.inf)]
