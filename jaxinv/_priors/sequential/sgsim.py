"""Sequential Gaussian simulation (Deutsch and Journel 1998)."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxinv._core.arguments import AxisNames, HistogramLike, Keys, MeanLike, Numbers
from jaxinv._core.component import Values
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import InputError
from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.kriging import Kriging
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.marginal import Marginal
from jaxinv._priors.parameters import names_in
from jaxinv._priors.perturbation import perturbation_from
from jaxinv._priors.sequential.base import FIRST_STEP, PERTURBATIONS, Realisation, is_exact
from jaxinv._priors.sequential.kriged import KrigedPrior, kriging_on, kriging_path, settled
from jaxinv._priors.sequential.loop import Event, Field, Mode, Queue, simulate
from jaxinv._priors.sequential.path import Anchors

_FAR_OUTSIDE = 100  # standard deviations of the field


class SGSIM(KrigedPrior):
    """Sequential Gaussian simulation draws a field cell by cell, from kriging.

    Choose it to match a GSLIB or SIPPI study. `FFTMA` is faster, and has gradients.

    Args:
        grid: The grid of the problem.
        covariance: A sum of terms `sill Type(parameters)`, such as `"0.0003 Sph(6, 90, 0.3)"`. A
            sill is a variance. The name of a scalar prior in braces may stand for any number.
        mean: A number, the name of a scalar prior, a field, or a trend with depth such as
            `{"top": 500, "gradient": 150}`. The default is 0, or 1 with `log`.
        log: Whether the field is log-normal. `mean` is then its geometric mean, in its own units,
            and the covariance is that of its natural logarithm.
        histogram: The distribution of the values, in place of `mean` and `log`: a sample, or a
            table such as `{"type": "uniform", "low": 1, "high": 2}`. The covariance then gives the
            correlation of the normal scores.
        hard_data: Rows of a point's coordinates and a value, which every realisation takes.
        neighbours: How many of the nearest known cells each cell is kriged from.
        resimulation: `"exact"`, the default, keeps the prior. `"plain"` changes only the chosen
            cells, as SIPPI does, and chains then drift from the prior.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. The field then lies on those alone, and the
            other arguments speak only of them.

    Example:
        >>> known = [(0.5, 1.5, 0.24)]
        >>> porosity = jaxinv.SGSIM(grid, mean=0.2, covariance="0.002 Sph(4)", hard_data=known)
    """

    file_keys: ClassVar[Mapping[str, str]] = {
        "mean": "field",
        "histogram": "array",
        "hard_data": "points",
    }

    is_gaussian: ClassVar[bool] = True

    grid: Grid
    marginal: Marginal
    covariance: Covariance
    kriging: Kriging | None
    """None if the correlation has unknowns."""
    replayed: bool
    """The residual depends on unknowns, so the state is only noise, which `value` simulates."""

    def __init__(
        self,
        grid: Grid,
        *,
        covariance: str,
        mean: MeanLike | None = None,
        log: bool = False,
        histogram: HistogramLike | None = None,
        hard_data: Numbers | None = None,
        neighbours: int = 30,
        resimulation: str = "exact",
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
        self.marginal = Marginal(grid, mean=mean, log=log, histogram=histogram)
        self.grid, self.shape, self.exact = grid, grid.shape, is_exact(resimulation)
        self.perturbation = perturbation_from(perturbation, PERTURBATIONS, grid, step=FIRST_STEP)
        self.covariance = Covariance(covariance, grid.ndim)
        cells, self.hard_values = hard_cells(grid, hard_data)
        self.marginal.check(self.hard_values)
        first, *others = self.covariance.structures
        unknown = bool(self.covariance.needs if others else names_in(*first.parameters[1:]))
        self.replayed = unknown or bool(len(cells) and self.needs)
        if self.replayed and not self.exact:
            raise InputError(
                "plain resimulation needs a known correlation and, with hard_data, a known mean "
                "and sill. Remove resimulation."
            )
        self.path = kriging_path(grid, self.covariance, Anchors(cells), neighbours)
        self.kriging = None if unknown else kriging_on(grid, self.covariance, self.path, self.exact)

    @property
    def needs(self) -> tuple[str, ...]:
        return names_in(*self.marginal.needs, *self.covariance.needs)

    @property
    def has_known_moments(self) -> bool:
        return self.marginal.affine and not self.needs

    def mean_and_variance(self) -> tuple[Array, float]:
        sill = self.covariance.variance
        return self.marginal.value(jnp.zeros(()), sill), sill

    def draw_local(self, score: Array, mean: Array, variance: Array) -> Array:
        return mean + jnp.sqrt(variance) * score

    def visit(
        self, event: Event, numbers: Float[Array, " numbers"], old: Array, keep_old: Array
    ) -> tuple[Array, Float[Array, " numbers"]]:
        assert self.kriging is not None
        return self._visit(self.kriging, event, numbers, old, keep_old)

    def with_hard_data(self, field: Field | None = None, given: Values | None = None) -> Field:
        """The field is the residual, scaled to variance 1."""
        field = jnp.full(self.path.size, jnp.nan, float) if field is None else field
        if not self.path.hard or (self.replayed and given is None):
            return field
        cells = self.path.order[: self.path.hard]
        return field.at[cells].set(self._residual(self.hard_values, cells, given))

    def simulated(self, state: Realisation, queue: Queue | None, mode: Mode) -> Realisation:
        return state if self.replayed else super().simulated(state, queue, mode)

    @eqx.filter_jit
    def value(self, state: Realisation, given: Values | None = None) -> Float[Array, "*shape"]:
        field, sill = state.field, self.covariance.sill(given)
        if self.replayed:
            field = self._replay(self.with_hard_data(None, given), state.noise, given, False)[0]
        value = self.marginal.value(jnp.sqrt(sill) * field.reshape(self.shape), sill, given)
        if not self.path.hard:
            return value
        # The way to the residual and back rounds.
        cells = self.path.order[: self.path.hard]
        return value.ravel().at[cells].set(self.hard_values).reshape(self.shape)

    def values_at(self, written: Array, cells: Int[Array, "..."]) -> Array:
        sill = self.covariance.variance
        return self.marginal.value(jnp.sqrt(sill) * written, sill, cells=cells)

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> Realisation:
        given = {name: jnp.asarray(each, float) for name, each in given.items()}
        field = self._residual(value.ravel(), np.arange(value.size), given)
        if not (jnp.abs(field) < _FAR_OUTSIDE).all():
            raise InputError("the prior cannot produce this starting model. Check its units.")
        state = self.start_from(key, field)
        if not self.replayed:
            return state
        _, noise = self._replay(self.with_hard_data(field, given), state.noise, given, True)
        return Realisation(self.with_hard_data(), noise, jnp.zeros((), bool))

    def _residual(self, values: np.ndarray, cells: np.ndarray, given: Values | None) -> Array:
        sill = self.covariance.sill(given)
        return self.marginal.residual(values, cells, sill, given) / jnp.sqrt(sill)

    def _replay(
        self, field: Field, noise: Array, given: Values | None, keep_old: bool
    ) -> tuple[Field, Array]:
        kriging = self.kriging or Kriging.of(self.grid, self.covariance, given)
        return simulate(self.path, partial(self._visit, kriging, keep_old=keep_old), field, noise)

    def _visit(
        self, kriging: Kriging, event: Event, numbers: Array, old: Array, keep_old: Any
    ) -> tuple[Array, Array]:
        weights, variance = kriging(event.cell, event.neighbours)
        mean = (weights * event.values).sum()
        numbers = jnp.where(keep_old, (old - mean) / jnp.sqrt(variance), numbers)
        return settled(self.draw_local(numbers[0], mean, variance), old, variance), numbers
