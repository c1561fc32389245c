"""The layouts of a table of picks, and the refusal of those that would be misread."""

from collections.abc import Collection, Mapping

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._io.read.columns import POINT_ROLES, SENSOR_ROLES, words_of
from jaxinv._io.read.point_columns import named_axes, numeric_columns, speaks_of_height
from jaxinv._io.read.stations import station_columns
from jaxinv._io.read.tables import Table

# Two columns look like times and their std if these hold.
_TIME_OVER_STD, _CORRELATION_WITH_DISTANCE = 5, 0.5
_MOST_REPEATS = 4  # picks to a pair of x, from which their sensors are taken to differ in depth


def columns_advice(table: Table) -> str:
    header = ", ".join(table.names)[:200]
    return (
        (f"The header reads: {header}. " if header else f"No header names all {table.width}. ")
        + "Say which is which, as in "
        + "columns = { sx = 1, sz = 2, rx = 3, rz = 4, value = 5, std = 6 }."
    )


def with_depth_of_log(table: Table, found: Mapping[str, int]) -> dict[str, int]:
    """Without sensors, z is found as in any log, so a vertical depth comes first."""
    depth = named_axes(table).get("z")
    if depth is None or depth in found.values() or found.keys() & set(SENSOR_ROLES):
        return dict(found)
    return {**found, "z": depth}


def without_stray_points(found: Mapping[str, int], given: Collection[str]) -> dict[str, int]:
    """Beside the sensors, a lone `depth` or `y` is no coordinate of anything that is modelled."""
    axes = {role[-1] for role in found if role in SENSOR_ROLES}
    if not axes or (len(axes) > 1 and axes <= found.keys()):
        return dict(found)
    return {role: at for role, at in found.items() if role not in POINT_ROLES or role in given}


def is_level_line(table: Table, found: Mapping[str, int], given: Collection[str]) -> bool:
    """Whether the sensors have x alone. Refused if the file holds their heights in some way."""
    if found.keys() & SENSOR_ROLES != {"sx", "rx"}:
        return False
    unused = [index for index in numeric_columns(table) if index not in found.values()]
    if not unused or {"sx", "rx"} <= set(given):
        return True
    names = [table.names[index] for index in unused]
    named = [name for name in names if speaks_of_height(words_of(name))]
    pairs = np.unique(table.values[:, [found["sx"], found["rx"]]], axis=0)
    if named or _MOST_REPEATS * len(pairs) <= len(table.lines):
        raise InputError(
            f"{table.path} has no column sz or rz, but '{(named or names)[0]}' may hold heights or "
            f"depths. {columns_advice(table)} For a level line, give sx and rx alone."
        )
    return True


def refuse_stations(table: Table, found: Mapping[str, int]) -> None:
    stations = station_columns(table)
    if len(stations) == 2 and not found.keys() & {"sx", "sy", "sz", *POINT_ROLES}:
        first, second = (table.names[index] for index in stations.values())
        raise InputError(
            f"{table.path}: '{first}' and '{second}' seem to be stations. Give the tables of their "
            "positions as sources and receivers (--sources, --receivers). If they are distances "
            "along a line, give columns = { sx = ..., rx = ... }."
        )


def downhole_columns(table: Table, found: Mapping[str, int]) -> dict[str, int]:
    """The depth is the receiver's."""
    coordinates = [role for role in found if role in SENSOR_ROLES + POINT_ROLES]
    if coordinates not in (["z"], ["rz"]):
        raise InputError(
            f"{table.path}: offset is for a table of depths and times, with no other coordinate. "
            "Remove it, or give columns = { z = 1, value = 2 }."
        )
    return {"rz" if role == "z" else role: index for role, index in found.items()}


def refuse_section_under_3d_header(table: Table, found: Mapping[str, int]) -> None:
    """SIPPI writes x, z, x, z, time and std under the header Sx Sy Sz Rx Ry Rz."""
    if tuple(found) != SENSOR_ROLES or table.width != 6 or len(table.lines) < 3:
        return
    if not (np.abs(table.values) < 1e100).all():
        return
    sx, sz, rx, rz, time, std = table.values.T
    distance = np.hypot(rx - sx, rz - sz)
    plausible = (
        (std > 0).all() and (_TIME_OVER_STD * std < time).all() and distance.std() * time.std() > 0
    )
    if plausible and np.corrcoef(distance, time)[0, 1] > _CORRELATION_WITH_DISTANCE:
        raise InputError(
            f"{table.path}: the header names six coordinates, but the fifth column grows with "
            "distance like a traveltime, and the sixth looks like its std. "
            f"{columns_advice(table)}"
        )
