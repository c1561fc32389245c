"""Forward models that read one prior."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, refuse_masked
from jaxinv._core.grid import Grid
from jaxinv._forward.base import Forward


class FieldForward(Forward):
    """Reads one prior on a grid. A scalar prior stands for a uniform field."""

    grid: eqx.AbstractVar[Grid]
    field: eqx.AbstractVar[str]
    """The prior's name."""

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.field,)

    def check(self, shapes: dict[str, tuple[int, ...]]) -> None:
        if shapes[self.field] not in ((), self.grid.shape):
            raise InputError(
                f"'{self.field}' has shape {shapes[self.field]}, but the forward model's grid has "
                f"{self.grid.shape}. Build both on the same grid."
            )

    def _read(self, values: Values) -> Float[Array, "*grid"]:
        refuse_masked(self.field, values[self.field])
        value = jnp.asarray(values[self.field], float)
        self.check({self.field: value.shape})
        return jnp.broadcast_to(value, self.grid.shape)


def prior_name(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'{key} must name a prior, as in {key} = "NAME", not {value!r:.60}.')
    return value


def checked_grid(grid: Any) -> Grid:
    if not isinstance(grid, Grid):
        raise InputError("this forward model needs a grid. Add a [grid] table, or pass a Grid.")
    return grid
