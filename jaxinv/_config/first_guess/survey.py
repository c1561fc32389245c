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
    shallow_end,
    surrounds_an_area,
)
from jaxinv._config.map_coordinates import on_section, shortening
from jaxinv._config.surface import surface_through
from jaxinv._core.errors import InputError, choice
from jaxinv._core.section import Section
from jaxinv._io.read.picks import Picks

_SLOWEST = 10  # m/s: below any wave in soil, and above any in rock that is timed in ms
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
    surface: Float[np.ndarray, "point axis"] | None = None
    """If the file lists topography."""

    @property
    def distance(self) -> Float[np.ndarray, " data"]:
        return distances(self.sources, self.receivers)

    @property
    def shallow_end(self) -> Float[np.ndarray, "sensor axis"]:
        return shallow_end(self.sources, self.receivers)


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
    _require_errors(picks)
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
    used = [picks.axes.index(axis) for axis in axes]
    ends, surface = ends[..., used], None
    if picks.topography is not None and kind != "plan":
        surface = surface_through(picks.topography[:, used], *ends)
    sources, receivers = ends[:, sound]
    has_std = picks.std is not None and picks.std.any()
    std = picks.std[sound] if picks.std is not None and has_std else None
    kind = kind or kind_of(sources, receivers)
    times, sensors = picks.value[sound], sensors_of(*ends)
    survey = Survey(kind, axes, sources, receivers, times, std, sensors, picks.units, None, surface)
    _require_seconds(picks, float(np.median(survey.distance / times)))
    return survey


def _require_errors(picks: Picks) -> None:
    """Zeros throughout stand for no errors. Among others, they would make a pick exact."""
    if picks.std is not None and picks.std.any() and picks.std.min() <= 0:
        raise InputError(
            f"{picks.place(int(picks.std.argmin()))}: this pick has an error of "
            f"{picks.std.min():g}. Give it one above 0, or remove the row."
        )


def _require_seconds(picks: Picks, velocity: float) -> None:
    """A format whose times are in seconds is often filled with others."""
    if picks.units == ("m", "s") and not picks.stated_units[1] and velocity < _SLOWEST:
        raise InputError(
            f"{picks.path} states no unit for its times. In seconds, as is usual in its format, "
            f"they give a velocity of {velocity:.2g} m/s, which is too slow for any ground. Give "
            "their unit, as in --time-unit ms."
        )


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
