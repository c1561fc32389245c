"""Writing NetCDF-4, as xarray and ArviZ read it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._grid import Grid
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
) -> None:
    """A variable for each prior, with dimensions (draw, z, y, x), in the file's root group."""
    with new_netcdf(path) as (file, _):
        add_draws(file, grid, draws)


def add_draws(
    group: Any,
    grid: Grid | None,
    draws: Mapping[str, Float[np.ndarray, "draw *shape"]],
    leading: tuple[str, ...] = (),
) -> None:
    """Fill a group with realisations. `leading` names dimensions of length 1 to put first."""
    add_coordinates(
        group, dict.fromkeys(leading, 1) | {"draw": min(map(len, draws.values()))}, grid
    )
    for name, fitted in variable_names(draws, group).items():
        values = np.asarray(draws[name])[: group.dimensions["draw"].size]
        axes = grid.names if grid and values.ndim > 1 else ()
        variable = add_variable(group, fitted, name, (*leading, "draw", *axes), values.dtype)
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
            variable.attrs.update(long_name="depth", positive="down")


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
