"""Layers, one under another, each with its own value and thickness."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxinv._core.component import Values
from jaxinv._core.domain import Domain
from jaxinv._core.errors import InputError, choice, number
from jaxinv._core.grid import Grid
from jaxinv._derived.base import NONLINEAR, Derived, Entry, entries, looked_up, names_among

_MOST_LAYERS = 100
_SLIVER = 1e-3  # of a cell: the least ground that it counts as holding


class Layers(Derived):
    """A cell that an interface cuts mixes the layers by their shares, so gradients reach it.

    Args:
        layers: the values, from the top down.
        thicknesses: of all but the last, from the surface or else from the grid's top. One below 0
            counts as 0: the layer pinches out.
        mixing: `harmonic`, as velocities mix, or `arithmetic`.
        transition: the height over which one layer grades into the next. At a sharp interface a
            head wave's time changes steeply as each cell fills, which pins the depth to the cells.
    """

    layers: tuple[Entry, ...]
    thicknesses: tuple[Entry, ...]
    harmonic: bool
    transition: float
    needs: tuple[str, ...]
    whole: Domain
    roof: Float[np.ndarray, "*shape"]
    """The depth of the top of each cell's ground. Air cells are a sliver at the surface."""
    height: Float[np.ndarray, "*shape"]
    """Of the ground in each cell."""

    def __init__(
        self,
        grid: Grid | None,
        *,
        layers: Sequence[Entry],
        thicknesses: Sequence[Entry],
        mixing: str = "arithmetic",
        transition: float = 0.0,
    ) -> None:
        if grid is None or grid.z is None:
            raise InputError("layers need a grid with a z axis. Add grid.z.")
        self.layers = entries("layers", layers, '["soil", 2500]')
        self.thicknesses = entries("thicknesses", thicknesses, '["cover"]', least=0)
        if not 2 <= len(self.layers) <= _MOST_LAYERS:
            raise InputError(f"layers must list 2 to {_MOST_LAYERS}, not {len(self.layers):,}.")
        if len(self.thicknesses) != len(self.layers) - 1:
            raise InputError(
                f"thicknesses lists {len(self.thicknesses)}, but {len(self.layers)} layers need "
                f"{len(self.layers) - 1}: one for each but the last, which has no floor."
            )
        self.harmonic = choice("mixing", mixing, ("harmonic", "arithmetic")) == "harmonic"
        self.transition = number("transition", transition, least=0)
        for value in self.layers if self.harmonic else ():
            if isinstance(value, float) and value <= 0:
                raise InputError(f"layers holds {value:g}, but a velocity must be above 0.")
        self.needs, self.whole = names_among(*self.layers, *self.thicknesses), Domain.of(grid)
        depth, step = grid.depth, grid.z.step
        self.roof = np.maximum(depth - step / 2, 0)
        self.height = np.maximum(depth + step / 2 - self.roof, _SLIVER * step)

    def __call__(self, inputs: Values) -> Float[Array, "..."]:
        thicknesses = [looked_up(entry, inputs) for entry in self.thicknesses]
        above = [self._share_above(depth) for depth in depths(jnp, thicknesses)]
        total, edges = jnp.zeros(()), [jnp.zeros(()), *above, jnp.ones(())]
        for entry, (upper, lower) in zip(self.layers, pairwise(edges), strict=True):
            share, value = lower - upper, looked_up(entry, inputs)
            if self.harmonic:  # a velocity need be above 0 only where its layer is
                total += share / jnp.where(value > 0, value, 1)
                total += jnp.where((value > 0) | (share == 0), 0, jnp.nan)
            else:
                total += share * value
        return 1 / total if self.harmonic else total

    def _share_above(self, depth: Float[Array, "..."]) -> Float[Array, "..."]:
        """Of each cell, for an interface at this depth."""
        place = (depth - self.roof) / self.height
        if not self.transition:
            return jnp.clip(place, 0, 1)
        half = self.transition / self.height / 2
        ends = (place - half, place + half)
        low, high = (jnp.clip(end, 0, 1) ** 2 / 2 + jnp.maximum(end - 1, 0) for end in ends)
        return jnp.where(ends[0] >= 1, 1, (high - low) / (2 * half))

    def degree(self, degrees: Mapping[str, int]) -> int:
        of_values = max((degrees[name] for name in names_among(*self.layers)), default=0)
        moves = any(degrees[name] for name in names_among(*self.thicknesses))
        return NONLINEAR if moves or (self.harmonic and of_values) else of_values

    def domain(self, domains: Mapping[str, Domain]) -> Domain:
        for name in names_among(*self.thicknesses):
            if domains[name].is_vector or "z" in domains[name].axes:
                across = ", ".join(f'"{axis}"' for axis in self.whole.axes[:0:-1])
                field = f", or a field with axes = [{across}]" if across else ""
                raise InputError(
                    f"thicknesses holds '{name}', which is {domains[name]}. A thickness is a "
                    f"number or a scalar{field}."
                )
        for name in names_among(*self.layers):
            if domains[name].is_vector:
                raise InputError(f"layers holds the vector '{name}'. Give a scalar or a field.")
        return self.whole


def depths(numpy: Any, thicknesses: Sequence[Any]) -> list[Any]:
    """Of each interface, below the surface."""
    found = [0.0]
    for thickness in thicknesses:
        found.append(found[-1] + numpy.maximum(thickness, 0))
    return found[1:]
