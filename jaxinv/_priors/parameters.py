"""A prior's numbers, any of which may name a scalar prior, and its mean."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxinv._arguments import MeanLike
from jaxinv._component import Values
from jaxinv._errors import InputError, array, at, flag, number, refuse_masked, refuse_unknown
from jaxinv._geostat.covariance import Parameter
from jaxinv._grid import Grid
from jaxinv._priors.perturbation import Perturbation, perturbation_from
from jaxinv._priors.white_noise import PERTURBATIONS


def parameter(key: str, given: Any, **limits: float) -> Parameter:
    """A name as it is, or a number within the limits that `number` takes."""
    return given if isinstance(given, str) else number(key, given, **limits)


def names_in(*parameters: Any) -> tuple[str, ...]:
    """The names among these, each once."""
    return tuple(dict.fromkeys(each for each in parameters if isinstance(each, str)))


def resolve(parameter: Any, given: Values | None) -> Any:
    """The value of a name; anything else as it is."""
    return (given or {})[parameter] if isinstance(parameter, str) else parameter


def field_or_parameter(key: str, given: Any, shape: tuple[int, ...]) -> Parameter | np.ndarray:
    """A number, a name, or one number for each cell."""
    refuse_masked(key, given)
    if not isinstance(given, list | tuple) and not getattr(given, "shape", ()):
        return parameter(key, given.item() if hasattr(given, "item") else given)
    values = array(key, given)
    if not shape:
        raise InputError(f"{key} of a scalar must be one number. For a field set per_cell = true.")
    if np.squeeze(values).shape != tuple(count for count in shape if count > 1):
        raise InputError(f"{key} has shape {values.shape}, but the grid has {shape} in (z, y, x).")
    return values.reshape(shape)


def scalar_or_cells(
    grid: Grid | None, per_cell: Any, perturbation: Any
) -> tuple[tuple[int, ...], Perturbation]:
    """The shape and the perturbation of a prior that is a scalar unless `per_cell`."""
    if not flag("per_cell", per_cell):
        return (), perturbation_from(perturbation, PERTURBATIONS, type="pcn")
    return field_shape(grid), perturbation_from(perturbation, PERTURBATIONS)


def field_shape(grid: Any) -> tuple[int, ...]:
    if not isinstance(grid, Grid):
        raise InputError("a field needs a grid. Add a [grid] table.")
    return grid.shape


class Mean(eqx.Module):
    """A number, a name, a field, or `{ top, gradient }`: top + gradient × depth."""

    level: Parameter | Float[np.ndarray, "*shape"]
    gradient: Parameter
    depth: Float[np.ndarray, "*shape"] | None

    def __init__(self, grid: Grid | None, mean: MeanLike) -> None:
        """`grid` is None for a scalar."""
        if not isinstance(mean, Mapping):
            self.level = field_or_parameter("mean", mean, grid.shape if grid else ())
            self.gradient, self.depth = 0.0, None
            return
        with at("mean"):
            refuse_unknown(mean, ("top", "gradient"))
            if len(mean) < 2 or grid is None:
                raise InputError("a trend is for a field, as in { top = 500, gradient = 150 }.")
            self.level = parameter("top", mean["top"])
            self.gradient = parameter("gradient", mean["gradient"])
            self.depth = np.maximum(grid.depth, 0)  # the trend must not run on into the air

    @property
    def needs(self) -> tuple[str, ...]:
        return names_in(self.level, self.gradient)

    def require_positive(self) -> None:
        """Refuse what cannot be the geometric mean of a log-normal prior."""
        least = 1.0 if self.needs else np.min(self.total(None))
        if least <= 0:
            raise InputError(
                "with log = true, mean is the geometric mean in the values' own units and must "
                f"be above 0, but it reaches {least:g}. Do not take its logarithm."
            )

    def __call__(self, given: Values | None = None) -> Float[Array, "..."]:
        """A scalar or a field."""
        return jnp.asarray(self.total(given), float)

    def total(self, given: Values | None) -> Any:
        """The same, but with no unknowns it stays on the host."""
        level = resolve(self.level, given)
        return level if self.depth is None else level + resolve(self.gradient, given) * self.depth
