"""Direct sequential simulation with histogram reproduction (Soares 2001; Oz et al. 2003)."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxinv._core.arguments import AxisNames, Keys, Numbers
from jaxinv._core.component import Values
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import InputError, warn
from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.kriging import Kriging
from jaxinv._geostat.local_distributions import LocalDistributions
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.parameters import field_shape
from jaxinv._priors.perturbation import perturbation_from
from jaxinv._priors.sequential.base import FIRST_STEP, PERTURBATIONS, Realisation, is_exact
from jaxinv._priors.sequential.kriged import (
    KrigedPrior,
    known_covariance,
    kriging_on,
    kriging_path,
    settled,
)
from jaxinv._priors.sequential.loop import Event
from jaxinv._priors.sequential.path import Anchors

_SILL_RATIOS = (0.67, 1.5)  # to the histogram's variance, between which the two agree
_FAR_OUTSIDE = 10  # standard deviations of the histogram


class DSSIM(KrigedPrior):
    """Direct sequential simulation gives a field with a histogram and a covariance.

    Choose it when the covariance is that of the values, and not of their normal scores. The
    histogram is met only approximately.

    Args:
        grid: The grid of the problem.
        covariance: A covariance as for `FFTMA`. Its sills are scaled to sum to the histogram's
            variance.
        histogram: A sample of the values. It may be discrete.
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
        >>> sample = np.random.default_rng(0).lognormal(size=200)
        >>> permeability = jaxinv.DSSIM(grid, covariance="1 Sph(4)", histogram=sample)
    """

    file_keys: ClassVar[Mapping[str, str]] = {"histogram": "array", "hard_data": "points"}
    is_gaussian: ClassVar[bool] = False

    covariance: Covariance
    kriging: Kriging
    local: LocalDistributions

    def __init__(
        self,
        grid: Grid,
        *,
        covariance: str,
        histogram: Numbers,
        hard_data: Numbers | None = None,
        neighbours: int = 30,
        resimulation: str = "exact",
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
        self.shape, self.exact = field_shape(grid), is_exact(resimulation)
        self.perturbation = perturbation_from(perturbation, PERTURBATIONS, grid, step=FIRST_STEP)
        self.covariance, self.local = (
            known_covariance(covariance, grid),
            LocalDistributions(histogram),
        )
        sill, variance = self.covariance.variance, self.local.std**2
        if not (np.isclose(sill, 1) or _SILL_RATIOS[0] < sill / variance < _SILL_RATIOS[1]):
            warn(f"the sill is {sill:.3g}, but the histogram's variance, {variance:.3g}, is used.")
        cells, self.hard_values = hard_cells(grid, hard_data)
        strays = self.hard_values[self._gap(self.hard_values) > 1e-6]
        if len(strays) and self.categories:
            raise InputError(f"hard_data holds {strays[0]:g}, which the histogram lacks. Add it.")
        self.path = kriging_path(grid, self.covariance, Anchors(cells), neighbours)
        self.kriging = kriging_on(grid, self.covariance, self.path, self.exact)

    @property
    def mean(self) -> float:
        return self.local.mean

    @property
    def categories(self) -> tuple[float, ...] | None:
        return self.local.classes

    @property
    def has_known_moments(self) -> bool:
        return True

    def mean_and_variance(self) -> tuple[float, float]:
        return self.mean, self.local.std**2

    def draw_local(self, score: Array, mean: Array, variance: Array) -> Array:
        return self.local.value(score, mean, variance)

    def visit(
        self, event: Event, numbers: Float[Array, " numbers"], old: Array, keep_old: Array
    ) -> tuple[Array, Float[Array, " numbers"]]:
        weights, share = self.kriging(event.cell, event.neighbours)
        mean = self.mean + (weights * (event.values - self.mean)).sum()
        variance = share * self.local.std**2
        value = settled(self.draw_local(numbers[0], mean, variance), old, variance)
        numbers = jnp.where(keep_old, self.local.score(old, mean, variance), numbers)
        return jnp.where(keep_old, old, value), numbers

    def value(self, state: Realisation, given: Values | None = None) -> Float[Array, "*shape"]:
        return state.field.reshape(self.shape)

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> Realisation:
        if self._gap(value).max() > _FAR_OUTSIDE:
            raise InputError("the starting model lies far outside the histogram. Check its units.")
        return self.start_from(key, self.local.nearest(value))

    def _gap(self, values: np.ndarray) -> np.ndarray:
        return np.abs(self.local.nearest(values) - values) / self.local.std
