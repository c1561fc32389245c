"""Files in map coordinates, on a grid that is a section at some azimuth."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._checks.survey_kinds import distances
from jaxinv._core.errors import warn
from jaxinv._core.grid import Grid
from jaxinv._core.section import Section
from jaxinv._io.read.picks import Picks

_SHORTENING = 0.01  # RMS, as a share of the distances, from which a projection is warned of
_FAR_ASIDE = 0.1  # as a share of the section's length


def on_section(picks: Picks, section: Section) -> Picks:
    """Picks that were read with x and y, with the distance along the section in their place."""
    positions: dict[str, Any] = {
        name: section.project(at)
        for name in ("sources", "receivers", "points", "topography")
        if (at := getattr(picks, name)) is not None
    }
    return replace(picks, **positions, axes=picks.axes.replace("y", ""))


def shortening(picks: Picks, section: Section) -> float:
    """The RMS of what projection takes off the distances, over their median."""
    if picks.sources is None or picks.receivers is None:
        return 0.0
    true = distances(picks.sources, picks.receivers)
    lost = true - distances(section.project(picks.sources), section.project(picks.receivers))
    return float(np.sqrt(np.mean(lost**2)) / (np.median(true) or 1))


def warn_of_projection(picks: Picks, grid: Grid) -> None:
    assert grid.placement is not None
    if (share := shortening(picks, grid.placement)) > _SHORTENING:
        warn(
            f"{picks.path}: on grid.section the distances between its sensors are {share:.1%} "
            "too short, and velocities will be too low. Check the azimuth, or use a 3-D grid."
        )
    elif picks.points is not None:
        warn_of_far_points(picks.path, picks.points, grid)


def warn_of_far_points(path: Path, rows: Float[np.ndarray, "n columns"], grid: Grid) -> None:
    assert grid.placement is not None and grid.x is not None
    if (aside := grid.placement.aside(rows).max()) > _FAR_ASIDE * np.ptp(grid.x.extent):
        warn(f"{path}: points up to {aside:.3g} from grid.section were moved onto it.")
