"""A file of data, in any format, as sensors, values and their noise."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxinv._core.errors import InputError, choice, flag, number, size_text
from jaxinv._io.read.columns import POINT_ROLES, ROLES, SENSOR_ROLES, find_columns, points_up
from jaxinv._io.read.formats import format_of
from jaxinv._io.read.pick_columns import (
    columns_advice,
    downhole_columns,
    is_level_line,
    refuse_section_under_3d_header,
    refuse_stations,
    with_depth_of_log,
    without_stray_points,
)
from jaxinv._io.read.pick_values import rows_in_use, share_of_value, std_in
from jaxinv._io.read.seisimager import read_seisimager
from jaxinv._io.read.stations import with_positions
from jaxinv._io.read.survey_formats import read_gimli, read_reflex, read_sippi
from jaxinv._io.read.tables import Table, read_table
from jaxinv._io.read.text import split_part
from jaxinv._io.read.units import LENGTHS, TIMES, converted, first_length, symbol

MAX_PICKS = 2_000_000

_BYTES_PER_RAY = 2_400  # the indices and lengths of about 300 cells


@dataclass(frozen=True)
class Picks:
    """The rows of a data file that are in use. What the file lacks is None.

    Positions are rows of (x, y, z) less absent axes, with z as depth.
    """

    sources: Float[np.ndarray, "data axis"] | None
    receivers: Float[np.ndarray, "data axis"] | None
    points: Float[np.ndarray, "data axis"] | None
    value: Float[np.ndarray, " data"] | None
    std: Float[np.ndarray, " data"] | None
    axes: str
    columns: dict[str, int]
    """The position, from 1, of each column that was read."""
    kept: Bool[np.ndarray, " row"]
    """Which of the file's rows are not left out."""
    _table: Table
    upward: bool = False
    """Whether the file gave elevations."""
    stated_units: tuple[str | None, str | None] = (None, None)
    """Of the lengths and the values as they are here, if the file or the user states them."""
    relative_std: bool = False
    """Whether the file gave `std` as a share of the value."""
    topography: Float[np.ndarray, "point axis"] | None = None
    """Points of the surface, if the file lists any beside its sensors."""

    def __len__(self) -> int:
        return int(self.kept.sum())

    @property
    def path(self) -> Path:
        return self._table.path

    @property
    def lines(self) -> Int[np.ndarray, " data"]:
        """The number of each datum's line."""
        return self._table.lines[self.kept]

    @property
    def row_word(self) -> str:
        """What this kind of file calls a line."""
        return self._table.row_word

    @property
    def units(self) -> tuple[str, str]:
        """Of lengths and of values, as far as the format or the header tells."""
        (length, value), usual = self.stated_units, self._table.usual_units
        return length or usual[0], value or usual[1]

    def place(self, datum: int) -> str:
        """The file and line of a datum, counted from 0."""
        return self._table.place(int(np.flatnonzero(self.kept)[datum]))


def read_picks(
    path: str | os.PathLike[str],
    columns: Mapping[str, int | str] | None = None,
    *,
    elevation: bool | None = None,
    axes: str | None = None,
    ignore: Collection[str] = (),
    sources: str | os.PathLike[str] | None = None,
    receivers: str | os.PathLike[str] | None = None,
    offset: float | None = None,
    length: str | None = None,
    time_unit: str | None = None,
    traveltimes: bool | None = None,
) -> Picks:
    """Read a text table, Excel, Geo-EAS, or the picks of SIPPI, pyGIMLi, SeisImager or Reflex.

    Args:
        path: The file.
        columns: Header names or positions from 1, for any of
            `sx sy sz rx ry rz x y z value std valid` that the header does not make plain.
        elevation: Whether the file's z points up. By default its header decides.
        axes: The axes of the grid, such as `"xz"`. The default is those that the file has.
        ignore: Columns that are not needed, and so are not checked.
        sources: A table of the sources' stations and positions, for picks that name stations.
        receivers: The same for the receivers.
        offset: For a table of depths and times, the x of the shot, which is at z = 0. The borehole
            is at x = 0.
        length: The unit, such as `"m"`, that coordinates are converted to if they state theirs. The
            default is the first that they state.
        time_unit: The unit that the file's times are in, if it states none or a wrong one.
        traveltimes: Whether the values are whole traveltimes, so that 0 or less marks a trace with
            no pick. By default they are if most lie well above 0, as delays do not.

    Returns:
        An object with `sources`, `receivers`, `points`, `value` and `std`. Each is None if the file
        lacks it. Positions are rows of (x, y, z) less absent axes, with z as depth.

    Example:
        >>> rows = [[0, 1, 5, 1, 38.5], [0, 1, 5, 3, 41.2]]
        >>> np.savetxt("picks.csv", rows, delimiter=",", header="sx,sz,rx,rz,value", comments="")
        >>> jaxinv.read_picks("picks.csv").receivers.tolist()
        [[5.0, 1.0], [5.0, 3.0]]
    """
    length = None if length is None else _unit("length", length, LENGTHS)
    time_unit = None if time_unit is None else _unit("time_unit", time_unit, TIMES)
    traveltimes = None if traveltimes is None else flag("traveltimes", traveltimes)
    table = _table_of(Path(path), axes, time_unit)
    if len(table.lines) > MAX_PICKS:
        raise InputError(
            f"{path} has {len(table.lines):,} rows, above the limit of {MAX_PICKS:,}; their rays "
            f"would need about {size_text(_BYTES_PER_RAY * len(table.lines))} of memory. Thin them."
        )
    if table.chosen is not None and isinstance(columns, Mapping | None):
        columns = {"value": table.chosen + 1, **(columns or {})}
    if (sources is None) != (receivers is None):
        raise InputError("give both sources and receivers. They may be the same file.")
    if sources is not None and receivers is not None and isinstance(columns, Mapping | None):
        files = {"source": Path(sources), "receiver": Path(receivers)}
        known = elevation is not None
        table, columns = with_positions(table, columns or {}, files, z_is_known=known)
    found, is_level = _columns_in_use(table, columns, axes, ignore, downhole=offset is not None)
    kept = rows_in_use(table, found, traveltimes)
    read = {role: table.numbers(i, kept, role) for role, i in found.items() if role != "valid"}

    stated = {role: table.unit(found[role]) for role in SENSOR_ROLES + POINT_ROLES if role in read}
    length = first_length([length, *stated.values()]) if first_length(stated.values()) else None
    read |= {role: converted(read[role], unit, length) for role, unit in stated.items()}
    unit = table.unit(found["value"]) if "value" in found else None
    share = share_of_value(table, found, unit) if "value" in found else None
    if share:
        read["std"] = share * read["std"] * np.abs(read["value"])
    elif "std" in read:
        read["std"] = std_in(unit or time_unit, table, found["std"], read["std"])
    if time_unit and not table.usual_units[1]:  # or the format's reader has converted the times
        unit = time_unit

    upward, is_flipped = table.upward, False
    for role in read.keys() & {"sz", "rz", "z"}:
        by_header = bool(table.names) and points_up(table.names[found[role]])
        if by_header if elevation is None else flag("elevation", elevation):
            read[role], upward, is_flipped = 0 - read[role], not table.upward, True
    if offset is not None:
        read |= _downhole_positions(table, read["rz"], number("offset", offset), axes)
    elif is_level:
        read["sz"] = read["rz"] = np.zeros(kept.sum())
    if axes is None:
        axes = "".join(axis for axis in "xyz" if any(end + axis in read for end in ("s", "r", "")))
    _require_one_plane(table, read, axes)
    starts, stops, points = (_positions(table, read, end, axes) for end in ("s", "r", ""))
    return Picks(
        starts,
        stops,
        points,
        read.get("value"),
        read.get("std"),
        axes,
        {role: index + 1 for role, index in found.items()},
        kept,
        table,
        upward=upward and offset is None,
        stated_units=(length, unit),
        relative_std=bool(share),
        topography=_topography(table.topography, axes, length, is_flipped=is_flipped),
    )


def _unit(key: str, given: str, known: Collection[str]) -> str:
    return choice(key, (isinstance(given, str) and symbol(given)) or given, known)


def _table_of(path: Path, axes: str | None, time_unit: str | None) -> Table:
    match None if split_part(path)[1] else format_of(path):
        case ".vs":
            return read_seisimager(path, time_unit)
        case ".mat":
            return read_sippi(path, axes)
        case ".sgt":
            return read_gimli(path, axes, time_unit)
        case ".tom":
            return read_reflex(path)
    return read_table(path)


def _columns_in_use(
    table: Table,
    columns: Mapping[str, int | str] | None,
    axes: str | None,
    ignore: Collection[str],
    *,
    downhole: bool,
) -> tuple[dict[str, int], bool]:
    """The column of each role that is needed, and whether the sensors are on a level line."""
    found, given = find_columns(table, columns, ignore), columns or {}
    refuse_stations(table, found)
    if "z" not in given and "z" in (axes or "z"):
        found = with_depth_of_log(table, found)
    if downhole:
        found = downhole_columns(table, found)
    if not found and table.width == 1 and not table.names:
        found = {"value": 0}
    if not found:
        raise InputError(f"{table.path}: its columns are not known. {columns_advice(table)}")
    if not given:
        refuse_section_under_3d_header(table, found)
    elif axes and any(role[-1] in "xyz" for role in given):
        # The user has said where the sensors are: the header adds only what the grid still needs.
        unused = [role for role in found if role[-1] in "xyz" and role[-1] not in axes]
        ignore = [*ignore, *(role for role in unused if role not in given)]
    found = {role: found[role] for role in ROLES if role in found and role not in ignore}
    found = without_stray_points(found, given)
    if "std" in found and table.missing(found["std"]).all():
        del found["std"]
    return found, is_level_line(table, found, given)


def _topography(
    table: Table | None, axes: str, length: str | None, *, is_flipped: bool
) -> Float[np.ndarray, "point axis"] | None:
    if table is None or "z" not in axes or len(axes) < 2:
        return None
    indices = [table.column(axis) for axis in axes]
    rows = np.column_stack([converted(table.values[:, i], table.unit(i), length) for i in indices])
    rows[:, -1] *= -1 if is_flipped else 1
    return rows


def _downhole_positions(
    table: Table, depths: np.ndarray, offset: float, axes: str | None
) -> dict[str, np.ndarray]:
    if depths.min() < 0:
        raise InputError(
            f"{table.path}: depths must be measured down from the shot, but one is "
            f"{depths.min():g}. If they are negative downwards, set elevation = true."
        )
    zeros = np.zeros(len(depths))
    across = dict.fromkeys(("sy", "ry") if "y" in (axes or "") else (), zeros)
    return {"sx": zeros + offset, "sz": zeros, "rx": zeros, **across}


def _positions(
    table: Table, read: Mapping[str, np.ndarray], end: str, axes: str
) -> Float[np.ndarray, "data axis"] | None:
    if not axes or not any(end + axis in read for axis in "xyz"):
        return None
    for axis in axes:
        if end + axis not in read:
            if not end and any(role[0] in "sr" and len(role) == 2 for role in read):
                return None  # a stray column, such as a depth, beside the sensors' own
            raise InputError(f"{table.path} has no column {end}{axis}. {columns_advice(table)}")
    return np.column_stack([read[end + axis] for axis in axes])


def _require_one_plane(table: Table, read: Mapping[str, np.ndarray], axes: str) -> None:
    """A coordinate that the grid lacks may be ignored only if it never changes."""
    for axis in "xyz":
        roles = [role for role in ("s" + axis, "r" + axis) if role in read]
        roles = roles or ([axis] if axis in read and not read.keys() & {"sx", "sy", "sz"} else [])
        if axes and axis not in axes and roles and np.ptp([read[role] for role in roles]) > 0:
            raise InputError(
                f"{table.path}: {' and '.join(roles)} vary, but the grid has no {axis} axis. Add "
                f"grid.{axis}, unless the header misleads. {columns_advice(table)}"
            )
