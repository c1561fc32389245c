"""Gaussian fields by the FFT moving average (Le Ravalec et al. 2000)."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree, ScalarLike

from jaxinv._core.arguments import AxisNames, HistogramLike, Keys, MeanLike, Numbers
from jaxinv._core.component import Values, arguments
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import UnknownNameError, at, integer, require_memory, suggest, warn
from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.embedding import UNKNOWN_TOLERANCE, spectrum_on, torus_for, torus_lags
from jaxinv._jax.platforms import by_platform
from jaxinv._priors.base import Prior
from jaxinv._priors.capabilities import StationaryField
from jaxinv._priors.gaussian_fields.base import GaussianField, HardData
from jaxinv._priors.gaussian_fields.box_update import Averaged, BoxUpdate
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.marginal import Marginal
from jaxinv._priors.parameters import field_shape, names_in
from jaxinv._priors.perturbation import Perturbation, perturbation_from, random_box
from jaxinv._priors.white_noise import PERTURBATIONS


class FFTMA(GaussianField, StationaryField):
    """This stationary Gaussian field is made by the FFT moving average.

    It is the usual choice for smooth variation, on any size of grid.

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
        padding: The cells of noise beyond the grid, as one number or by axis name. By default there
            are as many as the covariance needs.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. The field then lies on those alone, and the
            other arguments speak only of them.

    Example:
        >>> velocity = jaxinv.FFTMA(grid, mean=0.13, covariance="0.0002 Sph(6, 75, 0.4)")
        >>> cover = jaxinv.FFTMA(grid, axes=["x"], log=True, mean=2, covariance="0.1 Gau(3)")
        >>> velocity.shape, cover.shape
        ((4, 6), (6,))
    """

    shape: tuple[int, ...]
    perturbation: Perturbation
    marginal: Marginal
    hard: HardData | None
    covariance: Covariance
    torus: tuple[int, ...]
    """The shape of the noise, which wraps round. The grid is its first corner."""
    amplitude: Float[np.ndarray, "*frequencies"] | None
    """The root of the spectrum, if the covariance is known."""
    lags: Float[np.ndarray, "*torus ndim"] | None
    """Where to evaluate the covariance, if it is not."""
    box_update: BoxUpdate | None

    def __init__(
        self,
        grid: Grid,
        *,
        covariance: str,
        mean: MeanLike | None = None,
        log: bool = False,
        histogram: HistogramLike | None = None,
        hard_data: Numbers | None = None,
        padding: int | Mapping[str, int] | None = None,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
        self.shape = field_shape(grid)
        self.marginal = Marginal(grid, mean=mean, log=log, histogram=histogram)
        self.covariance = Covariance(covariance, grid.ndim)
        cells, values = hard_cells(grid, hard_data)
        self.marginal.check(values)
        self.torus = torus_for(grid, self.covariance) if padding is None else _padded(grid, padding)
        self.perturbation = perturbation_from(
            perturbation, PERTURBATIONS, grid, lambda _: self.torus
        )
        if self.covariance.needs:
            self.amplitude, self.box_update, self.lags = None, None, torus_lags(grid, self.torus)
            self.hard = HardData.of(cells, values, self.marginal, None)
            return
        spectrum, error = spectrum_on(grid, self.covariance, self.torus)
        if padding is not None and error > UNKNOWN_TOLERANCE:
            warn(f"with this padding the covariance is wrong by up to {error:.1%}. Remove the key.")
        self.amplitude, self.lags = np.sqrt(spectrum), None
        boxes = self.perturbation.type == "box" and grid.size > 1
        self.box_update = BoxUpdate(self.amplitude, self.torus, self.shape) if boxes else None
        self.hard = HardData.of(cells, values, self.marginal, self.covariances_of)

    @property
    def needs(self) -> tuple[str, ...]:
        return names_in(*self.marginal.needs, *self.covariance.needs)

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return self.torus

    @property
    def is_conditioned(self) -> bool:
        return self.hard is not None

    def sized_for(self, hyperpriors: Mapping[str, Prior]) -> Prior:
        return padded_for(self, [self.covariance], hyperpriors)

    def from_noise(self, noise: Float[Array, "*torus"]) -> PyTree:
        if self.amplitude is None:
            return noise
        return Averaged(noise, self.correlate(self.factor(None), noise))

    def noise_of(self, state: PyTree) -> Float[Array, "*torus"]:
        return state if self.amplitude is None else state.noise

    def refresh(self, state: PyTree) -> PyTree:
        return self.from_noise(self.noise_of(state))

    def perturb_at(
        self, where: PRNGKeyArray, key: PRNGKeyArray, state: PyTree, step: ScalarLike, alike: bool
    ) -> PyTree:
        whole = partial(super().perturb_at, where, key, state, step, alike)
        if not alike or self.box_update is None:
            return whole()
        corner, sides = random_box(where, self.torus, step, self.perturbation.widths)
        small = partial(self.box_update, key, state, corner, sides)
        fits = (sides <= jnp.array(self.box_update.patch)).all()
        # On an accelerator one FFT is quicker than a loop of short passes.
        return by_platform(cpu=lambda: jax.lax.cond(fits, small, whole), default=whole)

    def value(self, state: PyTree, given: Values | None = None) -> Float[Array, "*shape"]:
        factor = self.factor(given)
        return self.finish(factor, self.residual_of(factor, state), given)

    def residual_of(self, factor: Array, state: PyTree) -> Float[Array, "*shape"]:
        """The field of mean 0 that a state stands for, before conditioning."""
        return self.correlate(factor, state) if self.amplitude is None else state.residual

    def variance(self, given: Values | None) -> ArrayLike:
        return self.covariance.sill(given)

    def factor(self, given: Values | None) -> Float[Array, "*frequencies"]:
        if self.lags is None:
            return jnp.asarray(self.amplitude)
        sill = self.covariance.sill(given)
        spectrum = jnp.fft.rfftn(self.covariance(self.lags, given) / sill).real
        # The floor keeps the root's slope finite. NaN, from an unknown out of bounds, passes.
        spectrum = jnp.maximum(spectrum, 0) + 10 * jnp.finfo(spectrum.dtype).eps
        # The real FFT holds half of the frequencies along the last axis.
        index = np.arange(spectrum.shape[-1])
        copies = np.where((index == 0) | (2 * index == self.torus[-1]), 1, 2)
        return jnp.sqrt(spectrum * (sill * math.prod(self.torus) / jnp.sum(spectrum * copies)))

    def correlate(self, factor: Array, noise: Float[Array, "*torus"]) -> Float[Array, "*shape"]:
        whole = jnp.fft.irfftn(factor * jnp.fft.rfftn(noise), self.torus)
        return whole[tuple(map(slice, self.shape))]

    def among(self, factor: Array, cells: Int[Array, " n"]) -> Float[Array, "n n"]:
        place = jnp.unravel_index(cells, self.shape)
        row = jnp.fft.irfftn(factor**2, self.torus)
        return row[tuple(index[:, None] - index for index in place)]

    def spread(
        self, factor: Array, cells: Int[Array, " n"], loads: Float[Array, " n"]
    ) -> Float[Array, "*shape"]:
        spikes = jnp.zeros(self.torus).at[jnp.unravel_index(cells, self.shape)].set(loads)
        return self.correlate(factor**2, spikes)

    def covariance_with(self, given: Values) -> Callable[[Array], Float[Array, "*shape"]]:
        row = jnp.fft.irfftn(self.factor(given) ** 2, self.torus)
        by_lag = row[np.ix_(*(np.arange(1 - count, count) for count in self.shape))]

        def with_cell(cell: Array) -> Array:
            mirrored = jnp.unravel_index(math.prod(self.shape) - 1 - cell, self.shape)
            return jax.lax.dynamic_slice(by_lag, mirrored, self.shape)

        return with_cell

    def apply_covariance(
        self, field: Float[Array, "*shape"], given: Values | None = None
    ) -> Float[Array, "*shape"]:
        factor = self.factor(given)
        margins = [(0, size - count) for size, count in zip(self.torus, self.shape, strict=True)]
        product = self.correlate(factor**2, jnp.pad(field, margins))
        if self.hard is None:
            return product
        return self.through(factor, product, jnp.zeros(len(self.hard.cells)))

    def covariances_of(self, cells: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n cells"]:
        assert self.amplitude is not None
        row = np.fft.irfftn(self.amplitude**2, self.torus, range(len(self.torus)))
        every = np.indices(self.shape).reshape(len(self.shape), -1)
        return row[tuple(index[cells, None] - index for index in every)]


def padded_for(
    prior: Prior, covariances: list[Covariance], hyperpriors: Mapping[str, Prior]
) -> Prior:
    """`prior` built again, with the padding that the likely values of its unknowns need."""
    keys = arguments(prior)
    if keys is None or keys.get("padding") is not None or not any(c.needs for c in covariances):
        return prior
    spans = {name: hyperprior.span for name, hyperprior in hyperpriors.items()}
    grid = on_axes(keys["grid"], keys.get("axes"))
    tori = [torus_for(grid, covariance, spans) for covariance in covariances]
    return type(prior)(**keys | {"padding": padding_to_hold(grid, tori)})


def padding_to_hold(grid: Grid, tori: list[tuple[int, ...]]) -> dict[str, int]:
    return dict(zip(grid.names, (np.max(tori, axis=0) - grid.shape).tolist(), strict=True))


def _padded(grid: Grid, padding: Any) -> tuple[int, ...]:
    with at("padding"):
        table = padding if isinstance(padding, Mapping) else dict.fromkeys(grid.names, padding)
        for name in table:
            if name not in grid.names:
                raise UnknownNameError(f"the grid has no axis '{name}'.", suggest(name, grid.names))
        extra = [integer(name, table.get(name), least=0) for name in grid.names]
        torus = tuple(count + more for count, more in zip(grid.shape, extra, strict=True))
        require_memory("the noise", 100 * math.prod(torus), "Use less padding.")
    return torus
