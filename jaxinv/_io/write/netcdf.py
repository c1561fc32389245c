"""Writing NetCDF-4, as xarray and ArviZ read it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.domain import Domain
from jaxinv._core.grid import Grid
from jaxinv._core.labels import Labels
from jaxinv._io.write.names import CONTROL, fit_names
from jaxinv._io.write.steady_file import steady_file


@contextmanager
def new_netcdf(path: str | os.PathLike[str]) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A file to fill, and a function that raises OSError if a write has failed.

    Leaving the block raises it too. Until then, what could not be written takes up memory.
    """
    import h5netcdf

    with steady_file(path) as target, h5netcdf.File(target, "w") as file:
        yield file, target.check


def write_draws(
    path: str | os.PathLike[str],
    grid: Grid | None,
    draws: Mapping[str, Float[np.ndarray, "draw *shape"]],
    domains: Mapping[str, Domain],
    labels: Labels,
) -> None:
    """A variable for each prior, with dimensions (draw, z, y, x), in the file's root group."""
    with new_netcdf(path) as (file, _):
        add_draws(file, grid, draws, domains)
        add_labels(file, labels)


def add_labels(group: Any, labels: Labels) -> None:
    """The attributes `title` and `units`, on a group whose variables are all in place."""
    if labels.title:
        group.attrs["title"] = labels.title
    for name, variable in group.variables.items():
        is_axis = name in group.dimensions and name in ("x", "y", "z")
        if unit := labels.length if is_axis else labels.unit(variable.attrs.get("long_name", "")):
            variable.attrs["units"] = unit


def add_draws(
    group: Any,
    grid: Grid | None,
    draws: Mapping[str, Float[np.ndarray, "draw *shape"]],
    domains: Mapping[str, Domain],
    leading: tuple[str, ...] = (),
) -> None:
    """Fill a group with realisations. `leading` names dimensions of length 1 to put first."""
    add_coordinates(
        group, dict.fromkeys(leading, 1) | {"draw": min(map(len, draws.values()))}, grid
    )
    dimensions = add_dimensions(group, {name: domains[name] for name in draws})
    for name, fitted in variable_names(draws, group).items():
        values = np.asarray(draws[name])[: group.dimensions["draw"].size]
        axes = (*leading, "draw", *dimensions[name])
        variable = add_variable(group, fitted, name, axes, values.dtype)
        variable[...] = values.reshape(variable.shape)


def add_coordinates(group: Any, counts: Mapping[str, int], grid: Grid | None = None) -> None:
    """Dimensions that count from 0, and those of the grid at its cell centres."""
    coordinates: dict[str, np.ndarray] = {name: np.arange(count) for name, count in counts.items()}
    if grid is not None:
        coordinates |= {name: axis.centres for name, axis in grid.axes.items()}
    for name, values in coordinates.items():
        group.dimensions[name] = len(values)
        variable = group.create_variable(name, (name,), data=values)
        if name == "z":
            below = " below the surface" * (grid is not None and grid.draped)
            variable.attrs.update(long_name=f"depth{below}", positive="down")


def add_dimensions(group: Any, domains: Mapping[str, Domain]) -> dict[str, tuple[str, ...]]:
    """The dimensions of each value. A vector gets one of its own, NAME_index."""
    vectors = [name for name, domain in domains.items() if domain.is_vector]
    fitted = variable_names([f"{name}_index" for name in vectors], group)
    add_coordinates(group, {fitted[f"{name}_index"]: domains[name].shape[0] for name in vectors})
    own = {name: (fitted[f"{name}_index"],) for name in vectors}
    return {name: own.get(name, domain.axes) for name, domain in domains.items()}


def add_variable(
    group: Any, fitted: str, name: str, dimensions: tuple[str, ...], dtype: Any = np.float32
) -> Any:
    """An empty variable, which keeps the user's own `name` as its `long_name`."""
    variable = group.create_variable(fitted, dimensions, dtype)
    variable.attrs["long_name"] = name.replace("\0", "_")
    return variable


def variable_names(names: Iterable[str], group: Any) -> dict[str, str]:
    """HDF5 reads `/` and `.` as a path, and NetCDF allows no space at the end."""
    return fit_names(names, rf"[/{CONTROL}]|^\.$| $", reserved=group.dimensions)
