"""Sequential indicator simulation (Deutsch and Journel 1998)."""

from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxinv._core.arguments import AxisNames, FaciesValues, Keys, Numbers
from jaxinv._core.component import Values
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import InputError
from jaxinv._core.grid import Grid
from jaxinv._geostat.kriging import Kriging
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.parameters import field_shape
from jaxinv._priors.perturbation import perturbation_from
from jaxinv._priors.sequential.base import FIRST_STEP, PERTURBATIONS, Realisation, is_exact
from jaxinv._priors.sequential.explicit import ExplicitFacies
from jaxinv._priors.sequential.facies import Facies
from jaxinv._priors.sequential.kriged import known_covariance, kriging_on, kriging_path
from jaxinv._priors.sequential.loop import Event, RandomNumbers
from jaxinv._priors.uncorrelated.categorical import facies, facies_of


class SISIM(ExplicitFacies):
    """In sequential indicator simulation, the probabilities of the facies come from kriging.

    Choose it when you have indicator variograms from logs, or soft data.

    Args:
        grid: The grid of the problem.
        covariance: That of the indicators, or a list with one for each facies. Only the shares of
            the sills matter.
        values: The value of each facies, as a number or the name of a scalar or field. The default
            is 0, 1, 2 and so on.
        proportions: The expected share of each facies. By default all are equal.
        hard_data: Rows of a point's coordinates and one of `values`, which every realisation takes.
        soft_data: Rows of a point's coordinates and a probability for each facies, or an array of
            the grid's shape with the facies as a last axis.
        neighbours: How many of the nearest known cells each cell is kriged from.
        resimulation: `"exact"`, the default, keeps the prior. `"plain"` changes only the chosen
            cells, as SIPPI does, and chains then drift from the prior.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. The field then lies on those alone, and the
            other arguments speak only of them.

    Example:
        >>> facies = jaxinv.SISIM(grid, covariance="1 Sph(5, 90, 0.25)", proportions=[0.7, 0.3])
    """

    file_keys: ClassVar[Mapping[str, str]] = {"hard_data": "points", "soft_data": "points"}

    facies: Facies
    krigings: tuple[Kriging, ...]

    def __init__(
        self,
        grid: Grid,
        *,
        covariance: str | list[str],
        values: FaciesValues | None = None,
        proportions: Numbers | None = None,
        hard_data: Numbers | None = None,
        soft_data: Numbers | None = None,
        neighbours: int = 16,
        resimulation: str = "exact",
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
        self.shape, self.exact = field_shape(grid), is_exact(resimulation)
        self.perturbation = perturbation_from(perturbation, PERTURBATIONS, grid, step=FIRST_STEP)
        values, proportions = facies(values, proportions)
        texts = covariance if isinstance(covariance, list | tuple) else [covariance]
        if len(texts) not in (1, len(values)):
            raise InputError(
                f"there are {len(values)} facies, so give 1 or {len(values)} covariances."
            )
        if len(values) > np.iinfo(np.int8).max:
            raise InputError(
                f"{len(values)} facies are more than 127. Use dssim for so many values."
            )
        covariances = [known_covariance(text, grid) for text in texts]
        self.facies = Facies(grid, values, proportions, soft_data)
        cells, known = hard_cells(grid, hard_data)
        self.hard_values = facies_of("hard_data", known, values, proportions).astype(np.int8)
        main = covariances[int(np.argmax(proportions[: len(covariances)]))]
        self.path = kriging_path(grid, main, self.facies.anchors(cells), neighbours)
        self.krigings = tuple(kriging_on(grid, each, self.path, self.exact) for each in covariances)

    @property
    def categories(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(self.facies.values))

    def fresh_noise(self, key: PRNGKeyArray, count: int) -> RandomNumbers:
        return jax.random.uniform(key, (count, 1))

    def weights(self, event: Event, number: Float[Array, ""]) -> Float[Array, " facies"]:
        weights = jnp.stack([kriging(event.cell, event.neighbours)[0] for kriging in self.krigings])
        marginal = self.facies.marginal
        indicators = event.values == np.arange(len(marginal))[:, None]
        kriged = marginal + (weights * (indicators - marginal[:, None])).sum(axis=1)
        return jnp.clip(kriged, 0, 1)

    def value(self, state: Realisation, given: Values | None = None) -> Float[Array, "*shape"]:
        return self.facies.value(state.field.reshape(self.shape))

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> Realisation:
        return self.start_from(key, self.facies.nearest(value))
