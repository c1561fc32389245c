"""From a table to a prior, forward model, noise or sampler, by its constructor's signature."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxinv._config.document import Document
from jaxinv._config.logs import names_logs, one_in_each_cell, read_hard_data, read_logs
from jaxinv._core.component import is_built_in
from jaxinv._core.domain import on_axes, row_of
from jaxinv._core.errors import (
    InputError,
    RowError,
    UnknownNameError,
    array,
    at,
    choice,
    masked_array,
    refuse_unknown,
)
from jaxinv._core.grid import Grid
from jaxinv._io.read.arrays import read_array, read_cells
from jaxinv._io.read.images import require_clear_codes, stored_image
from jaxinv._io.read.models import read_model
from jaxinv._io.read.readings import read_for
from jaxinv._io.read.samples import read_sample
from jaxinv._io.read.sparse import read_sparse
from jaxinv._io.read.user_code import load_object
from jaxinv._noise import Noise
from jaxinv._priors.base import Prior
from jaxinv._priors.training_image import EVIDENT_FACIES, prepare_image

_FILE_NAME = re.compile(r".*\.[A-Za-z]\w{0,6}(:.+)?", re.DOTALL)


def class_of(
    document: Document, name: Any, family: Mapping[str, Any], base: type | None = None
) -> type:
    """The class that a `type` names. With `base`, it may be the user's subclass, module:Class."""
    if name is None:
        raise UnknownNameError("type is missing.", f"Choose from: {', '.join(family)}.")
    if base is None or not isinstance(name, str) or ":" not in name:
        return family[choice("type", name, family)]
    with at("type"):
        found = load_object(name, document.folder)
        if not (isinstance(found, type) and issubclass(found, base)):
            raise InputError(f"{name} is not a subclass of jaxinv.{base.__name__}.")
    return found


def keywords(cls: type) -> tuple[dict[str, inspect.Parameter], bool]:
    """A constructor's parameters, and whether it takes any others. `**more` goes to its base."""
    found: dict[str, inspect.Parameter] = {}
    for ancestor in cls.__mro__:
        if "__init__" not in vars(ancestor) or ancestor is object:
            continue
        if ancestor.__module__.startswith("equinox"):
            break
        parameters = list(inspect.signature(vars(ancestor)["__init__"]).parameters.values())[1:]
        spread = {p.kind for p in parameters} & {inspect.Parameter.VAR_KEYWORD}
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        found = {p.name: p for p in named} | found
        if not spread:
            return found, False
        if not cls.__module__.startswith("jaxinv."):
            break
    return found, True


def build(
    document: Document,
    cls: type,
    table: Mapping[str, Any],
    grid: Grid | None = None,
    supplied: Mapping[str, Any] | None = None,
    unit: str | None = None,
) -> Any:
    """`supplied` are arguments that come from elsewhere than the table, passed if it takes them.

    `unit` is that of a prior's values.
    """
    parameters, takes_any = keywords(cls)
    supplied = {"grid": grid, **(supplied or {})}
    own = [name for name in parameters if name not in supplied]
    if not takes_any:
        refuse_unknown(table, own)
    for name in own:
        if name not in table and parameters[name].default is inspect.Parameter.empty:
            raise InputError(f"the key '{name}' is missing. Add it.")
    given, places = read_files(document, cls, table, grid, unit)
    given |= {name: value for name, value in supplied.items() if name in parameters}
    try:
        return cls(**given)
    except RowError as error:
        raise _with_line(error, places) from None
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, LookupError, ArithmeticError) as error:
        if grid is None and "grid" in parameters:
            raise InputError("this type needs a grid. Add a [grid] table.") from None
        raise InputError(
            f"{cls.__name__} could not be built from these keys ({type(error).__name__}: {error}). "
            "Check that each is a number, text or list as the manual says."
        ) from error


def read_files(
    document: Document,
    cls: type,
    table: Mapping[str, Any],
    grid: Grid | None,
    unit: str | None = None,
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The table with arrays in place of paths, and the place of each row of any list of points."""
    given, places, images, named = dict(table), {}, {}, False
    if issubclass(cls, Prior) and is_built_in(cls):
        grid = _own_grid(grid, table)
    for key, kind in getattr(cls, "file_keys", {}).items():
        if kind == "points" and (
            names_logs(given.get(key)) or _names_file(document, given.get(key), kind)
        ):
            with at(key), read_for(key):
                if key == "hard_data" and is_built_in(cls):
                    (given[key], places[key]), named = read_hard_data(document, given, grid, unit)
                else:
                    given[key], places[key] = read_logs(document, given[key], grid)
            continue
        if not _names_file(document, given.get(key), kind):
            continue
        with at(key), read_for(key):
            path = document.file(given[key])
            if kind == "image":
                values = table.get("values")
                count = len(values) if isinstance(values, list | tuple | np.ndarray) else None
                images[key] = path, stored_image(path, count, grid)
                given[key] = images[key][1].values
            elif key == "histogram":
                given[key] = read_sample(path, unit)
            elif kind == "field" and grid is not None:
                given[key] = read_model(path, grid.shape, None if "count" in table else grid)
            elif kind == "kernel":
                given[key] = read_cells(path, any_header=True, grid=grid).values
            elif cls is Noise and not key.endswith("covariance"):
                given[key] = read_cells(path).values
            elif key == "matrix" and is_built_in(cls) and (sparse := read_sparse(path)) is not None:
                given[key] = sparse
            else:
                given[key] = read_array(path)
    if "hard_data" in places and grid is not None and is_built_in(cls):
        log, facies = (given["hard_data"], places["hard_data"]), _has_facies(cls, given)
        given["hard_data"], places["hard_data"] = one_in_each_cell(log, grid, facies=facies)
    for key, (path, image) in images.items():
        if image.grey_of_index is not None:
            coded = [] if named else given.get("hard_data", [])
            codes = np.atleast_2d(array("hard_data", coded))[:, -1:].ravel()
            with at(key):
                require_clear_codes(path, image, has_values="values" in table, hard_data=codes)
    if named and grid is not None and "training_image" in given:
        # Its own codes must not be taken for the numbers that the names have become.
        prepared = prepare_image(grid, given["training_image"], values=given["values"])
        given["training_image"] = np.where(prepared.known, prepared.cells, np.nan)
    return given, places


def _has_facies(cls: type, given: Mapping[str, Any]) -> bool:
    if "training_image" not in given or "values" in given:
        return "values" in keywords(cls)[0]
    image = masked_array("training_image", np.ma.masked_invalid(given["training_image"]))
    return len(np.unique(image.compressed())) <= EVIDENT_FACIES


def _own_grid(grid: Grid | None, table: Mapping[str, Any]) -> Grid | None:
    """The cells that a prior's files must fit."""
    if "count" in table:
        return row_of(table["count"])
    return on_axes(grid, table["axes"]) if "axes" in table else grid


def axes_of(grid: Grid | None) -> str:
    """The names of the grid's axes, in the order of a point's coordinates."""
    return "" if grid is None else "".join(grid.names[::-1])


def _names_file(document: Document, value: Any, kind: str) -> bool:
    """Text under a key for an array may instead be a prior's name, or a covariance model."""
    if hasattr(value, "__fspath__"):
        return True
    if not isinstance(value, str) or value in {
        *document.table("prior"),
        *document.table("derived"),
    }:
        return False
    return kind in ("image", "points") or bool(_FILE_NAME.fullmatch(value))


def _with_line(error: RowError, lines_by_key: Mapping[str, list[str]]) -> InputError:
    """An error that names no key can only be about a table's one file of points."""
    for key, lines in lines_by_key.items():
        at_fault = key in error.places if error.places else len(lines_by_key) == 1
        if at_fault and error.row < len(lines):
            return InputError(f"{key}: {lines[error.row]}: {error.cause}")
    return error
