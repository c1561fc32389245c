"""A `[data.NAME]` table: its file, its forward model and its noise."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from jaxinv._config.build import axes_of, build, class_of, keywords, read_files
from jaxinv._config.document import Document
from jaxinv._config.map_coordinates import on_section, warn_of_projection
from jaxinv._core.component import is_sparse
from jaxinv._core.errors import InputError, RowError, array, at, integer, refuse_unknown, warn
from jaxinv._core.grid import Grid
from jaxinv._forward.base import Forward
from jaxinv._forward.traveltime import FixedRays, Traveltime
from jaxinv._io.read.formats import format_of
from jaxinv._io.read.picks import Picks, read_picks
from jaxinv._io.read.readings import read_for
from jaxinv._io.read.text import split_part
from jaxinv._io.read.units import converted
from jaxinv._io.read.user_code import load_object
from jaxinv._noise import Noise
from jaxinv._problem import Data, Problem
from jaxinv._registry import FORWARDS

_READING = ("columns", "elevation", "offset", "time_unit", "traveltimes")
_KEYS = ("file", *_READING, "sources", "receivers", "forward", "noise")
_POSITIONS = {"sources": "sx sy sz", "receivers": "rx ry rz", "points": "x y z"}
_MODELLED = ("modelling_mean", "modelling_covariance")
# What the accurate forward model takes from the cheap one, unless it has a key of that set.
_INHERITED = ({"velocity", "slowness", "field"}, {"anisotropy"})


@dataclass(frozen=True)
class ModellingError:
    """An estimate that is still to be made, since it costs many forward runs."""

    accurate: Forward
    draws: int
    seed: int


def read_data_file(document: Document, name: str, grid: Grid | None) -> Picks:
    """Only the columns that this data set uses are read, so that faults in others do no harm."""
    table, forward = document.table("data", name), document.table("data", name, "forward")
    noise = document.table("data", name, "noise")
    with document.at("data", name):
        refuse_unknown(table, _KEYS)
        for key, example in (("file", '"picks.csv"'), ("forward", '{ type = "eikonal", ... }')):
            if key not in table:
                raise InputError(f"the key '{key}' is missing. Add {key} = {example}.")
    with document.at("data", name, "forward"):
        cls = class_of(document, forward.get("type"), FORWARDS, Forward)
        parameters, _ = keywords(cls)
        wanted = [key for key in _POSITIONS if key in parameters]
        if wanted and grid is None:
            raise InputError("this type needs a grid. Add a [grid] table.")
    ignore = [role for key in _POSITIONS if key not in wanted for role in _POSITIONS[key].split()]
    if grid is not None:  # a field that lacks one of the problem's axes is the same along it
        ignore += [
            axis for axis in "xyz" if axis in document.table("grid") and axis not in grid.names
        ]
    ignore += ["std"] if noise.keys() & {"std", "covariance"} else []
    with document.at("data", name):
        with at("file"):
            path = document.file(table["file"])
        axes = axes_of(grid) if wanted else None
        more = {key: table[key] for key in _READING if key in table}
        if issubclass(cls, Traveltime) and (
            "velocity" in forward or not issubclass(cls, FixedRays)
        ):
            more.setdefault("traveltimes", True)  # only a linear model can give delays
        for key in [key for key in ("sources", "receivers") if key in table]:
            with at(key):
                more[key] = document.file(table[key])
        section = grid.placement if grid and axes and "offset" not in table else None
        axes = axes.replace("x", "xy") if axes and section else axes
        picks = read_picks(path, axes=axes, ignore=ignore, length=document.length, **more)
        document.require_one_length(path, picks.stated_units[0])
        if forward.get("type") == "point":
            is_of_logarithms = bool(noise.get("log")) and not picks.relative_std
            picks = _in_unit(picks, document.unit(forward.get("field")), std=not is_of_logarithms)
        if grid and section:
            warn_of_projection(picks, grid)
            picks = on_section(picks, section)
        if table.get("elevation") is True and format_of(split_part(path)[0]) == ".sgt":
            warn(
                f"{path}: pyGIMLi's elevations are read as such anyway, so elevation = true turns "
                "the survey upside down. Remove it, unless the file holds depths."
            )
        for key in wanted:
            if getattr(picks, key) is None:
                roles = [role for role in _POSITIONS[key].split() if role[-1] in axes_of(grid)]
                raise InputError(
                    f"{path} has no columns {' '.join(roles)} for the {key}. Name them so in its "
                    "header, or give their positions in columns."
                    + " For depths and times in one borehole, give offset."
                    * (key == "sources")
                )
    return picks


def build_data(
    document: Document, name: str, grid: Grid | None, picks: Picks
) -> tuple[Data, ModellingError | None]:
    forward = _forward(document, ("data", name, "forward"), grid, picks)
    with document.at("data", name):
        if forward.size != len(picks):
            raise InputError(
                f"the forward model gives {forward.size} values, but the file has {len(picks)} "
                "rows in use. It needs one row for each."
            )
    table = document.table("data", name, "noise")
    with document.at("data", name, "noise"), _rows_as_lines(picks, grid):
        refuse_unknown(table, [*keywords(Noise)[0], "modelling_error"])
        with read_for("data", name, "noise"):
            given, _ = read_files(document, Noise, table, grid)
        given = {key: _for_rows_in_use(key, value, picks.kept) for key, value in given.items()}
        given.pop("modelling_error", None)
        if picks.std is not None:
            given["std"] = picks.std
            if picks.relative_std and given.get("log") and picks.value is not None:
                given["std"] = picks.std / np.abs(np.where(picks.value, picks.value, 1))
    # A fault in the std column is the file's, and not that of a noise table.
    with document.at("data", name, *["noise"] * bool(table)), _rows_as_lines(picks, grid):
        dataset = Data(forward, picks.value, Noise(**given))
    return dataset, _modelling_error(document, name, grid, picks)


def with_modelling_error(problem: Problem, dataset: Data, noise: Noise, to: ModellingError) -> Data:
    from jaxinv._checks.modelling_error import modelling_error

    estimate = modelling_error(problem, to.accurate, dataset.forward, draws=to.draws, seed=to.seed)
    given = {key: getattr(noise, key) for key in keywords(Noise)[0]}
    given |= dict(zip(_MODELLED, map(np.asarray, estimate), strict=True))
    return Data(dataset.forward, dataset.value, Noise(**given))


def _in_unit(picks: Picks, wanted: str | None, *, std: bool) -> Picks:
    """With the values in the unit of their field, and their `std` too if that has their unit."""
    changed: dict[str, Any] = {
        name: converted(values, picks.stated_units[1], wanted)
        for name in ("value", *["std"] * std)
        if (values := getattr(picks, name)) is not None
    }
    return replace(picks, **changed)


def _forward(
    document: Document,
    key: tuple[str, ...],
    grid: Grid | None,
    picks: Picks,
    inherited: Mapping[Any, Any] = MappingProxyType({}),
) -> Forward:
    table = document.table(*key)
    with document.at(*key), read_for(*key), _rows_as_lines(picks, grid):
        cls = class_of(document, table.pop("type", None), FORWARDS, Forward)
        parameters, _ = keywords(cls)
        for shared in _INHERITED:
            if not table.keys() & shared:
                table |= {
                    name: inherited[name] for name in shared & inherited.keys() & parameters.keys()
                }
        if "matrix" in parameters and "file" not in parameters and "matrix" not in table:
            if "file" not in table:
                refuse_unknown(table, ["file", *parameters])
                raise InputError("the key 'file' is missing. Add the file that holds the matrix.")
            with at("file"):
                table["matrix"] = document.file(table.pop("file")).absolute()
        if "matrix" in table:
            table, _ = read_files(document, cls, table, grid)
            table["matrix"] = _for_rows_in_use("matrix", table["matrix"], picks.kept)
        if "function" in parameters and isinstance(table.get("function"), str):
            with at("function"):
                table["function"] = load_object(table["function"], document.folder)
        supplied = {name: getattr(picks, name) for name in _POSITIONS} | {"size": len(picks)}
        return build(document, cls, table, grid, supplied)


def _modelling_error(
    document: Document, name: str, grid: Grid | None, picks: Picks
) -> ModellingError | None:
    noise = document.table("data", name, "noise")
    if "modelling_error" not in noise:
        return None
    key = ("data", name, "noise", "modelling_error")
    table = document.table(*key)
    with document.at(*key):
        refuse_unknown(table, ("forward", "draws", "seed"))
        if "forward" not in table:
            raise InputError('name the accurate model, as in forward = { type = "eikonal" }.')
        if noise.keys() & set(_MODELLED):
            raise InputError(f"this estimates {' and '.join(_MODELLED)}. Remove those, or this.")
        if noise.get("log"):
            raise InputError("this is not estimated for logarithms. Remove it, or log = true.")
        if "degrees_of_freedom" in noise:
            raise InputError(
                "Student's t needs independent noise. Remove this, or degrees_of_freedom."
            )
        draws = integer("draws", table.get("draws", 500), least=2, most=10**6)
        seed = integer("seed", table.get("seed", 0), least=0)
    cheap = document.table("data", name, "forward")
    return ModellingError(_forward(document, (*key, "forward"), grid, picks, cheap), draws, seed)


def _for_rows_in_use(key: str, value: Any, kept: np.ndarray) -> Any:
    """Whatever has an entry for each row of the data file loses those of the rows left out."""
    if is_sparse(value) and value.shape[:1] == kept.shape:
        return value.tocsr()[np.flatnonzero(kept)]
    if kept.all() or not isinstance(value, list | np.ndarray):
        return value
    entries = array(key, value)
    if key == "use" and np.asarray(value).dtype != bool:
        rows = np.arange(1, len(kept) + 1)
        if not np.isin(entries, rows).all():
            raise InputError(f"use must hold positions of the file's rows, 1 to {len(kept)}.")
        return np.isin(rows, entries)[kept]
    if entries.shape[:1] != kept.shape:
        return value
    if key.endswith("covariance") and entries.shape == kept.shape * 2:
        return entries[np.ix_(kept, kept)]
    return np.asarray(value)[kept]


@contextmanager
def _rows_as_lines(picks: Picks, grid: Grid | None) -> Iterator[None]:
    try:
        yield
    except RowError as error:
        if error.row >= len(picks):
            raise
        hint = _upside_down(picks, grid) if error.concerns_depth else ""
        raise InputError(f"{picks.place(error.row)}: {error.cause}{hint}") from None


def _upside_down(picks: Picks, grid: Grid | None) -> str:
    if grid is None or grid.z is None:
        return ""
    present = [at for at in (picks.sources, picks.receivers, picks.points) if at is not None]
    negated, (top, bottom) = -np.concatenate(present)[:, -1], grid.bounds["z"]
    if negated.min() < top or negated.max() > bottom:
        return ""
    return " z is depth, positive down: if the file gives elevations, set elevation = true."
