"""What kind of survey a layout of sensors is. Sensors are rows of (x, z) or (x, y, z)."""

import numpy as np
from jaxtyping import Bool, Float

SensorRows = Float[np.ndarray, "data axis"]

KINDS = {
    "surface": "surface refraction",
    "crosshole": "a crosshole survey",
    "vsp": "a vertical seismic profile",
    "downhole": "a downhole survey",
    "plan": "a survey in plan view",
}

_FEW_SENSORS = 4  # below which their neighbours say nothing of the survey
_SIDE_BY_SIDE = 0.7  # share of the sensors, from which a survey is on the surface
_MIDDLE = 0.2  # half the side of a ring's empty middle, as a share of its extent
_ONE_PLACE = 0.05  # the extent of a group of sensors, as a share of the survey's
_SHALLOW = 0.25  # share of a borehole's depth, above which the shots of a profile lie


def distances(sources: SensorRows, receivers: SensorRows) -> Float[np.ndarray, " data"]:
    return np.linalg.norm(receivers - sources, axis=1)


def apparent_velocity(distance: np.ndarray, times: np.ndarray) -> Float[np.ndarray, " data"]:
    """Straight distance over time; NaN unless both are above 0."""
    sound = (distance > 0) & (times > 0)
    return np.where(sound, distance / np.where(sound, times, 1), np.nan)


def sensors_of(*ends: SensorRows) -> Float[np.ndarray, "sensor axis"]:
    return np.unique(np.concatenate(ends), axis=0)


def shallow_end(sources: SensorRows, receivers: SensorRows) -> Float[np.ndarray, "sensor axis"]:
    """The sources or the receivers, whichever are on the surface above a borehole."""
    return sensors_of(min(sources, receivers, key=lambda at: at[:, -1].mean()))


def kind_of(sources: SensorRows, receivers: SensorRows) -> str:
    """One of `KINDS`, for sensors whose last coordinate is depth; so never `plan`."""
    size = np.ptp(sensors_of(sources, receivers), axis=0)
    for shots, hole in ((sources, receivers), (receivers, sources)):
        at_one_place = np.ptp(shots, axis=0).max() <= _ONE_PLACE * size[-1]
        is_upright = np.ptp(hole[:, :-1], axis=0).max() <= _ONE_PLACE * size[-1]
        is_above = shots[:, -1].max() <= hole[:, -1].min() + _ONE_PLACE * size[-1]
        if size[-1] and at_one_place and is_upright and is_above:
            return "downhole"
    for shots, hole in ((sources, receivers), (receivers, sources)):
        is_shallow = np.median(shots[:, -1]) < hole[:, -1].min() + _SHALLOW * size[-1]
        if is_shallow and lies_on_a_surface(shots) and _lies_in_boreholes(hole):
            return "vsp"
    return "surface" if lies_on_a_surface(sources, receivers) else "crosshole"


def lies_on_a_surface(*ends: SensorRows) -> bool:
    """Whether sensors stand beside their neighbours in plan, and not under them."""
    sensors = sensors_of(*ends)
    if len(sensors) < _FEW_SENSORS:
        return bool(np.ptp(sensors[:, -1]) <= _SHALLOW * np.ptp(sensors[:, :-1], axis=0).max())
    return bool(_is_beside_its_neighbour(sensors).mean() > _SIDE_BY_SIDE)


def surrounds_an_area(sensors: Float[np.ndarray, "sensor 2"]) -> bool:
    """Whether there are sensors on all four sides of an empty middle, as around a pillar."""
    size = np.ptp(sensors, axis=0)
    if not size.all():
        return False
    place = (sensors - sensors.min(axis=0)) / size - 0.5
    central = np.abs(place) <= _MIDDLE
    sides = [
        (central[:, axis] & (sign * place[:, 1 - axis] > _MIDDLE)).any()
        for axis in (0, 1)
        for sign in (-1, 1)
    ]
    return all(sides) and not central.all(axis=1).any() and not lies_on_a_surface(sensors)


def _lies_in_boreholes(positions: SensorRows) -> bool:
    sensors = sensors_of(positions)
    return len(sensors) > 1 and _is_beside_its_neighbour(sensors).mean() < 1 - _SIDE_BY_SIDE


def _is_beside_its_neighbour(sensors: SensorRows) -> Bool[np.ndarray, " sensor"]:
    from scipy.spatial import KDTree

    across, near = KDTree(sensors[:, :-1]).query(sensors[:, :-1], k=2)
    return np.abs(sensors[near, -1] - sensors[:, -1:]).max(axis=1) < across[:, 1]
