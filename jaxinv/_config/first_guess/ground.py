"""The ground that a survey's times suggest: its trend, its variability, and how deep rays go."""

import math
from typing import NamedTuple

import numpy as np

from jaxinv._checks.trend import Trend, buried_trend, deepest_ray, surface_trend, uniform_trend
from jaxinv._config.first_guess.survey import Survey

# The bounds of the prior's std of log velocity. A trend hides layers that the times hardly show.
_LOG_STD = {"surface": (0.316, 0.316), "downhole": (0.2, 0.316), "vsp": (0.1, 0.316)}
_LOG_STD_BETWEEN_SENSORS = (0.05, 0.5)
_SEISMIC, _FASTEST_ROCK = 1000, 8000  # m/s. A velocity between them is taken to be in that unit
_RARE, _LEAST_NARROWED = 2.33, 0.1  # the normal score of 99%; the least std that rock may force
_EXPLAINED = 0.5  # a trend between boreholes must leave no more than this share of the scatter
_STRAIGHT_BELOW = 0.1  # the scatter of log apparent velocity up to which rays hardly bend
_BELOW_THE_RAYS = 1.25  # the grid's depth over that of the trend's deepest ray
_DEPTH_SHARES = (0.2, 0.5)  # of the longest offset: the bounds of a surface survey's depth


class Ground(NamedTuple):
    trend: Trend
    """With depth from the surface, or else from the shallowest sensor."""
    log_std: float
    depth: float
    """To which the grid must reach, measured likewise."""
    unevenness: float
    """The scatter of log apparent velocity."""


def bends_rays(survey: Survey, ground: Ground, noise: float) -> bool:
    """Between sensors, bending gains a share of the time that is of second order in contrasts."""
    if survey.kind not in ("crosshole", "plan"):
        return True
    if survey.surface is not None and survey.surface[:, -1].max() > survey.sensors[:, -1].min():
        return True  # a straight path may run through the air
    gain = 2 * ground.unevenness**2 * np.median(survey.times)
    return bool(ground.unevenness > _STRAIGHT_BELOW or gain > noise)


def guess_ground(survey: Survey) -> Ground:
    distance, times = survey.distance, survey.times
    across = np.linalg.norm((survey.receivers - survey.sources)[:, :-1], axis=1)
    first, second = (_depths(survey, at) for at in (survey.sources, survey.receivers))
    trend = uniform = uniform_trend(distance, times)
    if survey.kind == "surface":
        trend = surface_trend(distance, times)
    elif survey.kind != "plan":
        sloping = buried_trend(distance, first, second, times)
        explains = _LOG_STD_BETWEEN_SENSORS[0] / 2 < uniform.scatter > sloping.scatter / _EXPLAINED
        trend = sloping if explains or survey.kind != "crosshole" else uniform
    depth = deepest_ray(trend, across, first, second)
    if survey.kind == "surface":
        depth = np.clip(_BELOW_THE_RAYS * depth, *np.multiply(_DEPTH_SHARES, distance.max()))
    # Rays average over the field, so it varies more than their times do.
    log_std = np.clip(2 * trend.scatter, *_LOG_STD.get(survey.kind, _LOG_STD_BETWEEN_SENSORS))
    fastest = trend.velocity(np.array([0, depth])).max()
    if _SEISMIC < fastest < _FASTEST_ROCK:
        log_std = min(log_std, max(math.log(_FASTEST_ROCK / fastest) / _RARE, _LEAST_NARROWED))
    return Ground(trend, float(log_std), float(depth), uniform.scatter)


def _depths(survey: Survey, positions: np.ndarray) -> np.ndarray:
    if survey.kind == "surface":
        return np.zeros(len(positions))
    if survey.kind != "vsp":
        return positions[:, -1] - survey.sensors[:, -1].min()
    from scipy.spatial import KDTree

    surface = survey.shallow_end
    nearest = KDTree(surface[:, :-1]).query(positions[:, :-1])[1]
    return np.maximum(positions[:, -1] - surface[nearest, -1], 0)
