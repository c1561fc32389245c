"""A user's picks as a survey of some kind, on the axes that its grid will have."""

import math
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxinv._checks.survey_kinds import (
    KINDS,
    SensorRows,
    distances,
    kind_of,
    sensors_of,
    surrounds_an_area,
)
from jaxinv._config.map_coordinates import on_section, shortening
from jaxinv._errors import InputError, choice
from jaxinv._io.read.picks import Picks
from jaxinv._section import Section

_NARROW = 0.1  # how far sensors may be from a section, as a share of the survey's size
_SHORTENING = 0.005  # and by what share it may shorten their distances


@dataclass(frozen=True)
class Survey:
    """The picks that have a distance and a time above 0."""

    kind: str
    axes: str
    sources: SensorRows
    receivers: SensorRows
    times: Float[np.ndarray, " data"]
    std: Float[np.ndarray, " data"] | None
    sensors: Float[np.ndarray, "sensor axis"]
    """Those of all picks."""
    units: tuple[str, str] = ("", "")
    """Of lengths and of times; empty where the file does not tell."""
    section: Section | None = None

    @property
    def distance(self) -> Float[np.ndarray, " data"]:
        return distances(self.sources, self.receivers)

    @property
    def shallow_end(self) -> Float[np.ndarray, "sensor axis"]:
        """The sources or the receivers, whichever are on the surface above a borehole."""
        return sensors_of(min(self.sources, self.receivers, key=lambda at: at[:, -1].mean()))


def survey_of(picks: Picks, kind: str | None) -> Survey:
    """`kind` is the user's word for it, if any."""
    kind = None if kind is None else choice("survey", kind, KINDS)
    if picks.sources is None or picks.receivers is None or picks.value is None:
        raise InputError(
            f"{picks.path} needs columns for sources, receivers and times, but only "
            f"{', '.join(picks.columns)} were found. Name them, as in "
            "--columns sx=1,sz=2,rx=3,rz=4,value=5."
        )
    sound = (distances(picks.sources, picks.receivers) > 0) & (picks.value > 0)
    if sound.mean() < 0.5:
        raise InputError(
            f"{picks.path}: most picks have no distance or no time above 0. Check its columns."
        )
    ends = np.stack([picks.sources, picks.receivers])
    if kind != "plan" and picks.axes == "xyz" and (section := _section(picks, sensors_of(*ends))):
        return replace(survey_of(on_section(picks, section), kind), section=section)
    moves = dict(zip(picks.axes, np.ptp(ends, axis=(0, 1)) > 0, strict=True))
    is_level_area = moves.get("x") and moves.get("y") and not moves.get("z")
    if kind is None and is_level_area:
        is_plan = "z" not in moves or surrounds_an_area(sensors_of(*ends)[:, :2])
        kind = "plan" if is_plan else None
    if kind == "plan" and not is_level_area:
        raise InputError(
            f"{picks.path}: a plan view needs sensors that differ in x and y, and not in z. Name "
            "the columns, as in --columns sx=1,sy=2,rx=3,ry=4,value=5."
        )
    across = "".join(axis for axis in "xy" if moves.get(axis)) or picks.axes[0]
    axes = "xy" if kind == "plan" else across + "z"
    if across == "z" or not set(axes) <= moves.keys():
        raise InputError(
            f"{picks.path}: the sensors need two coordinates, such as x and z. For a level line, "
            "add columns sz and rz of zeros."
        )
    ends = ends[..., [picks.axes.index(axis) for axis in axes]]
    sources, receivers = ends[:, sound]
    has_std = picks.std is not None and picks.std.any()
    std = picks.std[sound] if picks.std is not None and has_std else None
    kind = kind or kind_of(sources, receivers)
    times, sensors = picks.value[sound], sensors_of(*ends)
    return Survey(kind, axes, sources, receivers, times, std, sensors, picks.units)


def _section(picks: Picks, sensors: Float[np.ndarray, "sensor 3"]) -> Section | None:
    """The vertical plane that holds the sensors, if there is one and it is along no axis."""
    plan = sensors[:, :2] - sensors[:, :2].mean(axis=0)
    if not np.ptp(sensors[:, :2], axis=0).all():
        return None
    direction = np.linalg.eigh(plan.T @ plan)[1][:, -1]
    azimuth = round(math.degrees(math.atan2(*direction)) % 180, 3)
    middle = Section(sensors[:, 0].mean(), sensors[:, 1].mean(), azimuth)
    easting, northing = middle.on_map(middle.project(sensors)[:, 0].min()).round(3)
    section = Section(easting, northing, azimuth)
    is_narrow = (
        section.aside(sensors).max() <= _NARROW * np.ptp(section.project(sensors), axis=0).max()
    )
    return section if is_narrow and shortening(picks, section) <= _SHORTENING else None
