"""Whether a part of a problem was built on its grid, and not on another of the same shape."""

from collections.abc import Mapping

import numpy as np

from jaxinv._core.component import Component, arguments, is_built_in
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import InputError
from jaxinv._core.grid import ROUNDING, Axis, Grid


def require_built_on(grid: Grid, part: Component, reads_surface: bool = False) -> None:
    given = arguments(part) or {}
    own = given.get("grid", getattr(part, "grid", None))
    if not isinstance(own, Grid):
        return
    if is_built_in(type(part)) and (axes := given.get("axes")) is not None:
        own, grid = on_axes(own, axes), on_axes(grid, axes)
    if own.shape != grid.shape:
        return
    reads_surface |= isinstance(given.get("mean"), Mapping)
    if difference := _difference(own, grid, reads_surface):
        raise InputError(
            f"it was built on another grid than the problem's: {difference}. Build the problem, "
            "its priors and its forward models on one Grid."
        )


def _difference(own: Grid, grid: Grid, reads_surface: bool) -> str | None:
    """What has no use for the surface may be built without it."""
    if own.names != grid.names:
        return f"its axes are ({', '.join(own.names)}), and not ({', '.join(grid.names)})"
    for name, axis in grid.axes.items():
        if np.abs(np.subtract(own.axes[name].extent, axis.extent)).max() > ROUNDING * axis.step:
            return f"its {name} is {_text(own.axes[name])}, and not {_text(axis)}"
    if own.draped != grid.draped:
        return "it is draped" if own.draped else "it is not draped"
    if own.surface == grid.surface or (own.surface is None and not reads_surface):
        return None
    tops = (each.centres[..., -1] - each.depth for each in (own, grid))
    if np.abs(np.subtract(*tops)).max() <= ROUNDING * grid.steps[0]:
        return None
    return "it has no surface" if own.surface is None else "its surface differs"


def _text(axis: Axis) -> str:
    return f"Axis({axis.start:.10g}, {axis.step:.10g}, {axis.count})"
