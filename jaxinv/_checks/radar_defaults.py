"""The default width of fat rays is that of radar in metres and nanoseconds, and suits no other."""

import numpy as np

from jaxinv._checks.survey_kinds import apparent_velocity, distances
from jaxinv._component import arguments
from jaxinv._errors import InputError
from jaxinv._forward.fat_ray import RADAR_VELOCITY, FatRay
from jaxinv._problem import Problem

_FACTOR = 10  # from that velocity, beyond which a survey is surely another


def require_radar_for_defaults(problem: Problem) -> None:
    for name, dataset in problem.data.items():
        rays, given = dataset.forward, arguments(dataset.forward)
        if not isinstance(rays, FatRay) or dataset.value is None:
            continue
        speeds = apparent_velocity(distances(rays.sources, rays.receivers), dataset.value)
        if given is None or given.get("frequency") or np.isnan(speeds).all():
            continue
        if not 1 / _FACTOR < (speed := np.nanmedian(speeds)) / RADAR_VELOCITY < _FACTOR:
            raise InputError(
                f"data.{name}: the default frequency of fat rays is for radar in metres and "
                f"nanoseconds, but these picks have velocities near {speed:.3g}. Give frequency, "
                "in the inverse of the times' unit, and reference_velocity."
            )
