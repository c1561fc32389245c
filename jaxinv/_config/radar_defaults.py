"""The default width of fat rays is that of radar in metres and nanoseconds, and suits no other."""

from collections.abc import Mapping

import numpy as np

from jaxinv._checks.prior_draws import prior_draws
from jaxinv._checks.survey_kinds import apparent_velocity, distances
from jaxinv._core.component import arguments
from jaxinv._core.errors import InputError
from jaxinv._forward.base import Forward
from jaxinv._forward.fat_ray import FatRay
from jaxinv._io.read.picks import Picks
from jaxinv._io.read.units import ratio
from jaxinv._problem import Problem

# In m/ns. Radar travels at 0.033 in water, at 0.17 in ice, and at about 0.2 in the driest ground.
_SLOWEST, _FASTEST = 0.025, 0.22


def require_radar_for_defaults(
    problem: Problem, name: str, rays: Forward, picks: Mapping[str, Picks]
) -> None:
    """`rays` are the forward model of the data set `name`, or its accurate one."""
    given = arguments(rays)
    if not isinstance(rays, FatRay) or given is None or given.get("frequency"):
        return
    if cause := _other_unit(problem, name, picks) or _other_velocity(problem, name, rays):
        raise InputError(
            f"data.{name}: the default frequency of fat rays is for radar in metres and "
            f"nanoseconds, but these data {cause}. Give frequency, in the inverse of the times' "
            "unit, and reference_velocity."
        )


def _other_unit(problem: Problem, name: str, picks: Mapping[str, Picks]) -> str | None:
    length, time = picks[name].stated_units if name in picks else (None, None)
    stated = {"m": problem.labels.length or length, "ns": problem.labels.unit(name) or time}
    others = (unit for radar, unit in stated.items() if ratio(unit, radar) not in (None, 1))
    return next((f"are in {unit}" for unit in others), None)


def _other_velocity(problem: Problem, name: str, rays: FatRay) -> str | None:
    """With no picks, a draw from the prior tells."""
    times = problem.data[name].value
    if times is None:
        model = {key: draws[0] for key, draws in prior_draws(problem, 1, 0).items()}
        times = np.asarray(rays(problem.inputs(name, model)))
    speeds = apparent_velocity(distances(rays.sources, rays.receivers), times)
    if np.isnan(speeds).all() or _SLOWEST < (speed := np.nanmedian(speeds)) < _FASTEST:
        return None
    return f"have velocities near {speed:.3g}"
