"""Facies cut from Gaussian fields by thresholds: truncated Gaussian and plurigaussian priors."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, ScalarLike

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, number
from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.embedding import torus_for
from jaxinv._geostat.intervals import Intervals
from jaxinv._jax.random import normal
from jaxinv._priors.base import Prior
from jaxinv._priors.capabilities import CutFromScores
from jaxinv._priors.gaussian_fields.fftma import FFTMA, padded_for, padding_to_hold
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.parameters import field_shape, names_in, numbered
from jaxinv._priors.perturbation import Perturbation
from jaxinv._priors.uncorrelated.categorical import by_threshold, facies_of, thresholds
from jaxinv._priors.white_noise import minimise

FaciesLayout = tuple[tuple[int, ...], ...]
"""Groups of facies, by position. The first field picks the group; the second picks within it."""

_MARGIN = 0.05  # in normal scores: how far inside its interval a starting model aims
_LEAST_MATCH = 0.9  # share of a starting model's cells that the prior must reproduce
_WIDEST = 1.0  # transition; beyond it hardly a cell is of one facies
_SETTLED = 1e-4  # sum of squared scores outside their intervals


class Thresholded(CutFromScores):
    """The state holds that of each hidden field. All have one shape of noise."""

    file_keys: ClassVar[Mapping[str, str]] = {"hard_data": "points"}

    shape: tuple[int, ...]
    perturbation: Perturbation
    values: tuple[float, ...]
    proportions: tuple[float, ...]
    layout: FaciesLayout
    fields: tuple[FFTMA, ...]
    hard: Float[np.ndarray, " hard"] | None
    intervals: tuple[Intervals, ...]
    """Where each field must lie in the hard cells."""
    transition: ScalarLike
    """The width of each step between facies, in normal scores."""
    is_sharp: bool

    def _set_up(
        self,
        grid: Grid,
        texts: list[str],
        hard_data: Numbers | None,
        padding: Any,
        perturbation: Any,
        transition: float,
        given_values: Any,
    ) -> None:
        """The part of `__init__` that follows `values`, `proportions` and `layout`."""
        self.transition = number("transition", transition, least=0, most=_WIDEST)
        self.is_sharp = self.transition == 0
        if not self.is_sharp and numbered(given_values) is not given_values:
            raise InputError(
                "a transition blends numbers, but values holds names. Remove transition, or give "
                'values = [0, 1] and blend in a [derived] expression such as "a + (b - a) * f".'
            )
        self.shape = field_shape(grid)
        covariances = [Covariance(text, grid.ndim) for text in texts]
        cells, known = hard_cells(grid, hard_data)
        index = facies_of("hard_data", known, self.values, self.proportions)
        if len(cells) and any(covariance.needs for covariance in covariances):
            raise InputError("hard_data in facies needs a covariance with no unknowns.")
        if padding is None and len(texts) > 1:
            padding = padding_to_hold(grid, [torus_for(grid, each) for each in covariances])
        # The fields bring their kriging weights; the values to krige differ from draw to draw.
        places = np.column_stack([grid.centres.reshape(grid.size, -1)[cells], 0 * known])
        keys = {"hard_data": places, "padding": padding, "perturbation": perturbation}
        self.fields = tuple(FFTMA(grid, covariance=text, **keys) for text in texts)
        self.perturbation = self.fields[0].perturbation
        self.hard = np.array(self.values)[index] if len(cells) else None
        self.intervals = tuple(
            Intervals(field.covariances_of(cells)[:, cells] / field.covariance.variance, *ends.T)
            for field, ends in zip(self.fields, self._ends()[:, index], strict=True)
            if len(cells)
        )

    @property
    def needs(self) -> tuple[str, ...]:
        return names_in(*(need for field in self.fields for need in field.needs))

    @property
    def categories(self) -> tuple[float, ...] | None:
        return self.facies_values if self.is_sharp else None

    @property
    def facies_values(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(self.values))

    def with_transition(self, transition: ScalarLike) -> "Thresholded":
        return eqx.tree_at(lambda p: (p.transition, p.is_sharp), self, (transition, False))

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return (len(self.fields), *self.fields[0].torus)

    def sized_for(self, hyperpriors: Mapping[str, Prior]) -> Prior:
        return padded_for(self, [field.covariance for field in self.fields], hyperpriors)

    def from_noise(self, noise: Float[Array, "fields *torus"]) -> PyTree:
        return tuple(field.from_noise(noise[i]) for i, field in enumerate(self.fields))

    def noise_of(self, state: PyTree) -> Float[Array, "fields *torus"]:
        return jnp.stack([field.noise_of(state[i]) for i, field in enumerate(self.fields)])

    def refresh(self, state: PyTree) -> PyTree:
        return self.from_noise(self.noise_of(state))

    def perturb_at(
        self, where: PRNGKeyArray, key: PRNGKeyArray, state: PyTree, step: ScalarLike, alike: bool
    ) -> PyTree:
        return tuple(
            field.perturb_at(where, jax.random.fold_in(key, i), state[i], step, alike)
            for i, field in enumerate(self.fields)
        )

    def transform(
        self, noise: Float[Array, "fields *torus"], given: Values | None = None
    ) -> Float[Array, "*shape"]:
        return self.value(self.from_noise(noise), given)

    def value(self, state: PyTree, given: Values | None = None) -> Float[Array, "*shape"]:
        cut = by_threshold if self.is_sharp else partial(_blended, transition=self.transition)
        return self._cut(cut, state, given)

    def facies(self, state: PyTree, given: Values | None = None) -> Float[Array, "*shape"]:
        return self._cut(by_threshold, state, given)

    def _cut(
        self, cut: Callable[..., Array], state: PyTree, given: Values | None
    ) -> Float[Array, "*shape"]:
        scores = self._scores(state, given)
        within = [
            cut(scores[-1], [self.values[i] for i in group], self._shares(group))
            for group in self.layout
        ]
        value = cut(scores[0], within, [sum(self._shares(g)) for g in self.layout])
        if (hard := self.fields[0].hard) is not None:  # rounding could cross a threshold
            value = value.ravel().at[hard.cells].set(self.hard).reshape(self.shape)
        return jnp.where(jnp.isnan(scores).any(axis=0), jnp.nan, value) if self.needs else value

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> PyTree:
        if not self.is_sharp:  # a blend counts as the nearest facies
            occurring = np.array(self.values)[np.greater(self.proportions, 0)]
            value = occurring[np.abs(value[..., None] - occurring).argmin(axis=-1)]
        index = facies_of("the starting model", value, self.values, self.proportions)
        state = self._descend(key, jnp.asarray(self._ends()[:, index]), dict(given))
        if np.mean(np.isclose(self.facies(state, given), value)) < _LEAST_MATCH:
            raise InputError("the prior cannot produce this starting model. Smooth it.")
        return state

    @eqx.filter_jit
    def _descend(self, key: PRNGKeyArray, ends: Array, given: Values) -> PyTree:
        def trespass(noise: Array) -> Array:
            scores = self._scores(self.from_noise(noise), given)
            beyond = jnp.maximum(ends[..., 0] - scores, scores - ends[..., 1])
            return jnp.sum(jax.nn.relu(beyond + _MARGIN) ** 2)

        return self.from_noise(minimise(trespass, normal(key, self.noise_shape), _SETTLED))

    def _scores(self, state: PyTree, given: Values | None) -> Float[Array, "fields *shape"]:
        scores = []
        for i, field in enumerate(self.fields):
            factor = field.factor(given)
            score = field.residual_of(factor, state[i]) / jnp.sqrt(field.variance(given))
            if field.hard is not None:
                wanted = self.intervals[i](score.ravel()[field.hard.cells])
                score = field.through(factor, score, wanted)
            scores.append(score)
        return jnp.stack(scores)

    def _shares(self, group: tuple[int, ...]) -> list[float]:
        return [self.proportions[i] for i in group]

    def _ends(self) -> Float[np.ndarray, "fields facies 2"]:
        """The interval of each field in which each facies lies."""
        ends = np.zeros((2, len(self.values), 2))
        between = thresholds([sum(self._shares(group)) for group in self.layout])
        for i, group in enumerate(self.layout):
            within = thresholds(self._shares(group))
            for j, member in enumerate(group):
                ends[:, member] = between[i : i + 2], within[j : j + 2]
        return ends[: len(self.fields)]


def _blended(
    score: Float[Array, "*shape"],
    values: Sequence[float | Array],
    proportions: Sequence[float],
    transition: ScalarLike,
) -> Float[Array, "*shape"]:
    """`by_threshold`, with Φ((score − threshold) / transition) for each step."""
    result = jnp.broadcast_to(jnp.asarray(values[0], float), score.shape)
    edges = thresholds(proportions)[1:-1].tolist()
    for edge, (below, above) in zip(edges, pairwise(values), strict=True):
        share = (1 + jax.lax.erf((score - edge) / (2**0.5 * transition))) / 2
        result += share * (above - below)
    return result
