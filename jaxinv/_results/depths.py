"""The depth below the surface of each interface, or of a chosen value, in each draw."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._core.grid import Grid
from jaxinv._derived.layers import depths
from jaxinv._results.kinds import kind_of
from jaxinv._results.pieces import spread
from jaxinv._results.posterior import Posterior
from jaxinv._store.folder import RunFolder

Plans = Float[np.ndarray, "draw *plan"]

_MOST_DRAWS, _MOST_VALUES = 4000, 2**24


class Horizon(NamedTuple):
    title: str
    band: Float[np.ndarray, "3 *plan"]
    """The 5%, 50% and 95% quantiles of its depth; infinite where that is below the grid."""
    truth: Float[np.ndarray, "*plan"] | None


def horizons(folder: RunFolder, name: str, value: float | None = None) -> list[Horizon]:
    """Where a field first reaches `value`; or else its interfaces, if it is in layers."""
    manifest, grid = folder.manifest, folder.grid
    thicknesses = (manifest.priors[name].derived or {}).get("thicknesses", [])
    if grid is None or not folder.progress.draws or (value is None and not thicknesses):
        return []

    def each(read: Callable[[str], np.ndarray]) -> Iterator[Plans]:
        def in_plan(entry: str) -> Plans:
            own = manifest.domains[entry].axes
            counts = [axis.count if n in own else 1 for n, axis in grid.axes.items()]
            return read(entry).reshape(-1, *counts[1:])

        if value is not None:
            yield depth_to(grid, read(name), value)
            return
        for depth in depths(np, [in_plan(e) if isinstance(e, str) else e for e in thicknesses]):
            yield depth + np.zeros((1, *grid.shape[1:]))

    def drawn(entry: str) -> np.ndarray:
        if not kind_of(folder).is_posterior:
            return np.asarray(Posterior(folder).best(entry))[None]
        count = int(np.clip(_MOST_VALUES // grid.size, 1, _MOST_DRAWS))
        return spread(folder.stream("posterior", entry), count)

    needed = [name] if value is not None else [e for e in thicknesses if isinstance(e, str)]
    with np.errstate(invalid="ignore"):  # between two infinite depths
        bands = [np.quantile(depth, [0.05, 0.5, 0.95], axis=0) for depth in each(drawn)]
    bands = [np.where(np.isnan(band), np.inf, band) for band in bands]
    truths: list = [None] * len(bands)
    if all(folder.fixed("truth", entry) is not None for entry in needed):
        truths = [depth[0] for depth in each(lambda entry: folder.required("truth", entry)[None])]
    titles = [f"interface {number + 1}" for number in range(len(bands))]
    if value is not None:
        titles = [f"{name} of {value:g} {manifest.labels.unit(name)}".strip()]
    return list(map(Horizon, titles, bands, truths))


def depth_to(grid: Grid, fields: Float[np.ndarray, "draw *shape"], value: float) -> Plans:
    """The least at which each field is `value` or more, between the centres of its ground cells."""
    depth = np.broadcast_to(np.maximum(grid.depth, 0), fields.shape)
    is_reached = (fields >= value) & ~grid.air
    lower = is_reached.argmax(axis=1, keepdims=True)
    upper = np.maximum(lower - 1, grid.air.sum(axis=0).clip(max=grid.shape[0] - 1))

    def at(array: np.ndarray, row: np.ndarray) -> Plans:
        return np.take_along_axis(array, row, axis=1)[:, 0]

    rise, is_top = at(fields, lower) - at(fields, upper), (lower <= upper)[:, 0]
    share = (value - at(fields, upper)) / np.where(is_top, 1, rise)
    found = np.where(is_top, 0, at(depth, upper) + share * (at(depth, lower) - at(depth, upper)))
    return np.where(is_reached.any(axis=1), found, np.inf)
