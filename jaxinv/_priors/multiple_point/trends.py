"""Orientations and proportions of a training image that vary over the grid. On the host."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, array, at, refuse_unknown
from jaxinv._core.grid import Grid
from jaxinv._priors.sequential.facies import are_no_shares
from jaxinv._priors.uncorrelated.categorical import facies

_ANGLE_STEP = 10.0  # degrees between the turned copies of an image


def varies(grid: Grid, given: Any) -> bool:
    """Whether a `rotation` is a map or a trend."""
    is_trend = isinstance(given, Mapping)
    return is_trend or (grid.ndim > 1 and array("rotation", given).shape == grid.shape)


def rotations(grid: Grid, given: Any) -> tuple[list[Any], np.ndarray]:
    """The different ones, and which of them each cell has."""
    if not varies(grid, given):
        return [given], np.zeros(grid.size, np.int8)
    angles = _in_each_cell("rotation", grid, given)
    if angles.shape != grid.shape:
        raise InputError("rotation: top and bottom must each be one angle in degrees.")
    steps, which = np.unique(
        np.round(angles / _ANGLE_STEP) % (360 / _ANGLE_STEP), return_inverse=True
    )
    return (_ANGLE_STEP * steps).tolist(), which.ravel().astype(np.int8)


def proportions_of(
    grid: Grid, given: Any, values: tuple[float, ...]
) -> Float[np.ndarray, "#cells facies"]:
    """One row if they are the same everywhere."""
    shares, count = _in_each_cell("proportions", grid, given), len(values)
    if shares.shape == grid.shape != (count,) and count == 2:
        shares = np.stack([1 - shares, shares], axis=-1)
    if shares.ndim < 2:
        return np.array([facies(values, shares)[1]])
    if shares.shape != (*grid.shape, count):
        raise InputError(
            f"proportions must give {count} shares in each cell, with the shape "
            f"{(*grid.shape, count)}; for two facies, a map of the second's share will do."
        )
    wrong = are_no_shares(shares)
    if wrong.any():
        raise InputError(
            f"proportions at {tuple(grid.centres[wrong][0].round(6).tolist())} are "
            f"{shares[wrong][0].round(6).tolist()}. They must not be negative, and must sum to 1."
        )
    return (shares / shares.sum(axis=-1, keepdims=True)).reshape(-1, count)


def _in_each_cell(key: str, grid: Grid, given: Any) -> np.ndarray:
    """A trend runs linearly with depth, from the surface to the deepest cell. An array is kept."""
    if not isinstance(given, Mapping):
        return array(key, given)
    with at(key):
        refuse_unknown(given, ("top", "bottom"))
        if len(given) < 2 or grid.z is None:
            raise InputError("a trend needs a grid with z, and both of the keys top and bottom.")
        top, bottom = (array(end, given[end]) for end in ("top", "bottom"))
        if top.shape != bottom.shape:
            raise InputError("top and bottom must hold as many numbers as each other.")
    depth = np.maximum(grid.depth, 0)
    return top + np.multiply.outer(depth / depth.max(), bottom - top)
