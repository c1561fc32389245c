"""The sensors of made-up surveys, as a source and a receiver for each pick."""

import numpy as np
from jaxtyping import Float

Sensors2D = Float[np.ndarray, "data 2"]


def crosshole(
    separation: float, depths: Float[np.ndarray, " sensor"], *, steepest: float = 50.0
) -> tuple[Sensors2D, Sensors2D]:
    """Two boreholes, at x = 0 and x = `separation`, with rays at most `steepest` degrees off level.

    Steeper rays are left out in practice too, since they run along the boreholes.
    """
    left = np.column_stack([np.zeros_like(depths), depths])
    sources, receivers = _every_pair(left, left + np.array([separation, 0]))
    rise = np.abs(receivers[:, 1] - sources[:, 1])
    kept = rise <= separation * np.tan(np.radians(steepest))
    return sources[kept], receivers[kept]


def surface_line(
    geophones: Float[np.ndarray, "sensor 2"], shot_every: int
) -> tuple[Sensors2D, Sensors2D]:
    """A shot at every few geophones, recorded by all the others."""
    sources, receivers = _every_pair(geophones[::shot_every], geophones)
    kept = (sources != receivers).any(axis=1)
    return sources[kept], receivers[kept]


def _every_pair(sources: np.ndarray, receivers: np.ndarray) -> tuple[Sensors2D, Sensors2D]:
    return np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))
