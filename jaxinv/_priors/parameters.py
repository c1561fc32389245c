"""A prior's numbers, any of which may name a scalar prior, and its mean."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxinv._core.arguments import MeanLike
from jaxinv._core.component import Values
from jaxinv._core.domain import on_axes, row_of
from jaxinv._core.errors import InputError, array, at, flag, number, refuse_masked, refuse_unknown
from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Parameter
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


def cells_if_any(grid: Grid | None, per_cell: Any, axes: Any, count: Any) -> Grid | None:
    """The cells of a prior that is a scalar unless one of these keys says otherwise."""
    is_field = flag("per_cell", per_cell) or axes is not None
    if count is None:
        return on_axes(grid, axes) if is_field else None
    if is_field:
        raise InputError("count makes a vector, on no grid. Remove it, or per_cell and axes.")
    return row_of(count)


def scalar_or_cells(
    cells: Grid | None, perturbation: Any, *, is_vector: bool
) -> tuple[tuple[int, ...], Perturbation]:
    """The shape and the perturbation of a prior on these cells, or of a scalar."""
    kind = "pcn" if cells is None or is_vector else "box"
    grid = None if is_vector else cells
    return cells.shape if cells else (), perturbation_from(
        perturbation, PERTURBATIONS, grid, type=kind
    )


def numbered(values: Any) -> Any:
    """A prior's `values` of facies; or 0, 1, 2… if they hold names, which its problem looks up."""
    named = isinstance(values, list | tuple) and any(isinstance(each, str) for each in values)
    return list(range(len(values))) if named else values


def field_shape(grid: Any) -> tuple[int, ...]:
    return on_axes(grid, None).shape


class Mean(eqx.Module):
    """A number, a name, a field, or `{ top, gradient, limit }`: top + gradient × depth."""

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
            refuse_unknown(mean, ("top", "gradient", "limit"))
            if not mean.keys() >= {"top", "gradient"} or grid is None:
                raise InputError("a trend is for a field, as in { top = 500, gradient = 150 }.")
            self.level = parameter("top", mean["top"])
            self.gradient = parameter("gradient", mean["gradient"])
            self.depth = np.maximum(grid.depth, 0)  # the trend must not run on into the air
            if "limit" in mean:
                self.level = self._levelled_off(number("limit", mean["limit"]))
                self.gradient, self.depth = 0.0, None

    def _levelled_off(self, limit: float) -> Float[np.ndarray, "*shape"]:
        if isinstance(self.level, str) or isinstance(self.gradient, str):
            raise InputError("a trend with a limit needs numbers for top and gradient.")
        if (limit - self.level) * self.gradient < 0:
            raise InputError(
                f"from top = {self.level:g}, this gradient never reaches limit = {limit:g}. Mend "
                "one of them, or remove limit."
            )
        return np.clip(
            self.total(None), np.minimum(self.level, limit), np.maximum(self.level, limit)
        )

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
