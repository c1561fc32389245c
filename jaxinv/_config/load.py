"""A problem file as a problem and its sampler."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxinv._config.build import build, class_of
from jaxinv._config.datasets import ModellingError, build_data, read_data_file, with_modelling_error
from jaxinv._config.document import Document
from jaxinv._config.logs import read_logs
from jaxinv._config.radar_defaults import require_radar_for_defaults
from jaxinv._config.surface import highest, surface_through
from jaxinv._core.arguments import Overrides
from jaxinv._core.component import arguments
from jaxinv._core.domain import Domain, on_axes
from jaxinv._core.errors import InputError, UnknownNameError, at, refuse_unknown
from jaxinv._core.grid import Axis, Grid
from jaxinv._io.read.models import read_model
from jaxinv._io.read.picks import Picks
from jaxinv._io.read.readings import read_for
from jaxinv._priors.base import Prior
from jaxinv._problem import Data, Problem, network_of
from jaxinv._registry import PRIORS, SAMPLERS
from jaxinv._samplers.auto import Auto, resolve
from jaxinv._samplers.base import Sampler

Source = str | os.PathLike[str] | Problem
"""What a command works on: a problem file, or a problem built in Python."""

_TABLES = ("grid", "prior", "derived", "data", "truth", "sampler", "labels")


@dataclasses.dataclass(frozen=True)
class Config:
    problem: Problem
    sampler: Sampler | Auto
    path: Path | None
    """The problem file."""
    files: tuple[Path, ...]
    """The problem file and every file that it names."""
    picks: Mapping[str, Picks]
    """What was read for each data set."""


def load(
    config: Source, overrides: Overrides | None = None, *, modelling_error: bool = True
) -> Config:
    """Read and check a problem file.

    Args:
        config: A problem file, a folder that holds `problem.toml`, or a `Problem`.
        overrides: Values for dotted keys, such as `{"sampler.seed": 2}`, in place of those in the
            problem file. With a `Problem`, only the sampler's keys may be given.
        modelling_error: Whether to estimate any modelling error that the file asks for. Nothing
            else compiles.

    Returns:
        An object with the `problem` and its `sampler`.

    Example:
        >>> loaded = jaxinv.load(jaxinv.init("survey"), {"sampler.seed": 2})
        >>> list(loaded.problem.priors), loaded.sampler.seed
        (['velocity'], 2)
    """
    if isinstance(config, Problem):
        document = Document(None, overrides)
        if document.tables.keys() - {"sampler"}:
            raise InputError(
                "only keys of the sampler can be overridden in a Problem. Build another Problem, "
                "or use a problem file."
            )
        return Config(config, _sampler(document, config), None, (), {})
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"expected a problem file or a Problem, not {config!r:.60}.")
    path = Path(config)
    if os.path.isfile(path / "problem.toml"):  # noqa: PTH113, as it is false for any bad path
        path /= "problem.toml"
    document = Document(path, overrides)
    with document.at():
        refuse_unknown(document.tables, _TABLES)
    grid = _grid(document)
    # A data set of points may lie on fewer axes than the grid, and is read once that is known.
    of_points = [name for name in document.table("data") if _observed_at_points(document, name)]
    others = [name for name in document.table("data") if name not in of_points]
    picks = {name: read_data_file(document, name, grid) for name in others}
    grid = _with_surface(document, grid, picks)
    priors = {name: _prior(document, name, grid) for name in document.table("prior")}
    derived = {name: document.table("derived", name) for name in document.table("derived")}
    with document.at():
        domains = network_of(grid, priors, derived).domains
    grids = dict.fromkeys(document.table("data"), grid)
    for name in of_points:
        if axes := domains.get(_observed_at_points(document, name), Domain()).axes:
            grids[name] = on_axes(grid, axes)
        picks[name] = read_data_file(document, name, grids[name])
    picks = {name: picks[name] for name in grids}
    built = {name: build_data(document, name, grids[name], picks[name]) for name in picks}
    data = {name: dataset for name, (dataset, _) in built.items()}
    truth = _models(document, ("truth",), domains, grid)
    labels = {"elevation": any(read.upward for read in picks.values())} | document.table("labels")
    with document.at():
        problem = Problem(grid, priors, data, truth, derived, labels)
    sampler = _sampler(document, problem)
    pending = {name: wanted for name, (_, wanted) in built.items() if wanted}
    for name, wanted in pending.items():
        with document.at():  # the accurate model must fit the priors too
            problem.with_data({name: Data(wanted.accurate)})
            require_radar_for_defaults(problem, name, wanted.accurate, picks)
    if pending and modelling_error:
        problem = _estimated(document, problem, sampler, pending)
    return Config(problem, sampler, path, tuple(dict.fromkeys(document.files)), picks)


def _grid(document: Document) -> Grid | None:
    table = document.table("grid")
    if not table:
        return None
    with document.at("grid"):
        refuse_unknown(table, ("x", "y", "z", "surface", "section", "draped"))
    axes = {}
    for name in [name for name in "xyz" if name in table]:
        with document.at("grid", name):
            axes[name] = build(document, Axis, document.table("grid", name))
    with document.at("grid"):
        return Grid(**axes, section=table.get("section"))


def _with_surface(document: Document, grid: Grid | None, picks: Mapping[str, Picks]) -> Grid | None:
    surface = document.table("grid").get("surface")
    if surface is None and any(read.topography is not None for read in picks.values()):
        surface = "sensors"
    if grid is not None and surface is not None and surface is not False:
        grid = _under(document, grid, surface, picks)
    with document.at("grid", "draped"):
        return grid and dataclasses.replace(
            grid, draped=document.table("grid").get("draped", False)
        )


def _under(document: Document, grid: Grid, surface: Any, picks: Mapping[str, Picks]) -> Grid:
    with document.at("grid", "surface"), read_for("grid", "surface"):
        if isinstance(surface, str) and surface == "sensors":
            surface = _of_the_picks(picks)
        elif isinstance(surface, str | Path):
            surface = read_logs(document, surface, grid, "none")[0]
        grid = dataclasses.replace(grid, surface=surface)
        if grid.air.all() and not document.table("grid").get("draped"):
            raise InputError("it lies below the whole grid. Its z is depth, positive down.")
    return grid


def _of_the_picks(picks: Mapping[str, Picks]) -> np.ndarray:
    parts: list[np.ndarray] = []
    listed = [read.topography for read in picks.values() if read.topography is not None]
    for read in picks.values():
        ends = [end for end in (read.sources, read.receivers) if end is not None]
        if listed and len(ends) == 2:
            ends = [surface_through(np.concatenate(listed), *ends)]
        parts += ends
    if not parts:
        raise InputError('"sensors" needs traveltime data. Give points, or a file of them.')
    return highest(*parts)


def _observed_at_points(document: Document, name: str) -> str:
    """The name that a data set of the type `point` observes; empty for any other."""
    forward = document.table("data", name, "forward")
    field = forward.get("field") if forward.get("type") == "point" else None
    return field if isinstance(field, str) else ""


def _prior(document: Document, name: str, grid: Grid | None) -> Prior:
    table = document.table("prior", name)
    with document.at("prior", name), read_for("prior", name):
        cls = class_of(document, _pop_type(table, None), PRIORS, Prior)
        return build(document, cls, table, grid, unit=document.unit(name))


def _sampler(document: Document, problem: Problem) -> Sampler | Auto:
    table = document.table("sampler")
    if "start" in table:
        domains = problem.network.domains
        table["start"] = _models(document, ("sampler", "start"), domains, problem.grid)
    with document.at("sampler"):
        cls = class_of(document, _pop_type(table, "auto"), SAMPLERS)
        sampler = build(document, cls, table)
        with at("start"):
            for name, value in table.get("start", {}).items():
                problem.as_value(name, value)
    return sampler


def _pop_type(table: dict[str, Any], default: str | None) -> Any:
    """A misspelt `type` is named as such, and not reported as missing."""
    if "type" not in table:
        for key in table:
            if sorted(key.lower()) == sorted("type") or key.lower() in ("typ", "types", "kind"):
                raise UnknownNameError(f"unknown key '{key}'.", "Did you mean 'type'?")
    return table.pop("type", default)


def _models(
    document: Document, key: tuple[str, ...], domains: Mapping[str, Domain], grid: Grid | None
) -> dict[str, Any]:
    """A table of values by prior, each a number, an array or a file."""
    models = document.table(*key)
    for name, value in models.items():
        if isinstance(value, str | Path) and name in domains:
            with document.at(*key, name), read_for(*key, name):
                domain = domains[name]
                models[name] = read_model(document.file(value), domain.shape, domain.cells(grid))
    return models


def _estimated(
    document: Document,
    problem: Problem,
    sampler: Sampler | Auto,
    pending: Mapping[str, ModellingError],
) -> Problem:
    with document.at():
        resolve(problem, sampler)  # an unfit sampler is refused before the costly part
    data = dict(problem.data)
    for name, wanted in pending.items():
        noise = (arguments(data[name]) or {})["noise"]
        with document.at("data", name, "noise", "modelling_error"):
            data[name] = with_modelling_error(problem, data[name], noise, wanted)
    return problem.with_data(data)
