"""Priors that are a map from standard normal noise."""

import abc
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, ScalarLike

from jaxinv._component import Values
from jaxinv._errors import InputError
from jaxinv._jax.batches import in_batches
from jaxinv._jax.random import normal
from jaxinv._priors.base import Prior
from jaxinv._priors.perturbation import random_mask

PERTURBATIONS = ("box", "subset", "pcn")

_CELLS_AT_ONCE = 16
# Mean square errors of a starting model, over the prior's variance: to stop at, and to refuse.
_SETTLED, _TOLERATED = 1e-9, 0.05
_VARIANCE_DRAWS = 8
_MOST_DESCENT_STEPS = 500


class WhiteNoisePrior(Prior):
    """A prior given by `transform` alone. Its perturbations keep it exactly.

    If the map is differentiable, the `informed` sampler can use it.
    """

    @abc.abstractmethod
    def transform(
        self, noise: Float[Array, "*noise"], given: Values | None = None
    ) -> Float[Array, "*shape"]:
        """The value for this noise."""

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def differentiable(self) -> bool:
        """Whether `transform` is smooth enough for gradients to guide a sampler."""
        return self.categories is None

    @property
    def affine(self) -> bool:
        """Whether `transform` is affine in the noise: given its hyperparameters, it is Gaussian."""
        return False

    @property
    def linear(self) -> bool:
        """Whether `transform` is affine and has no hyperparameters: the prior is Gaussian."""
        return self.affine and not self.needs

    def apply_covariance(self, field: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The covariance matrix of a `linear` prior times a field. Override it to be faster."""
        noise = _transposed(self, field)
        return jax.jvp(self.transform, (jnp.zeros_like(noise),), (noise,))[1]

    def cell_variance(self) -> Float[np.ndarray, "*shape"]:
        """The variance of a `linear` prior in each cell, on the host. Override it to be faster."""
        return np.asarray(_variance_cell_by_cell(self), float)

    def from_noise(self, noise: Float[Array, "*noise"]) -> PyTree:
        """The state for this noise. It is the noise itself, unless the prior caches more."""
        return noise

    def noise_of(self, state: PyTree) -> Float[Array, "*noise"]:
        return state

    def draw(self, key: PRNGKeyArray) -> PyTree:
        return self.from_noise(normal(key, self.noise_shape))

    def value(self, state: PyTree, given: Values | None = None) -> Float[Array, "*shape"]:
        return self.transform(self.noise_of(state), given)

    def perturb(self, key: PRNGKeyArray, state: PyTree, step: ScalarLike) -> PyTree:
        where, what = jax.random.split(key)
        return self.perturb_at(where, what, state, step, alike=False)

    def perturb_together(
        self, shared: PRNGKeyArray, key: PRNGKeyArray, state: PyTree, step: ScalarLike
    ) -> PyTree:
        # A subclass's own `perturb` must not be passed over.
        if type(self).perturb is not WhiteNoisePrior.perturb or not self.shape:
            return self.perturb(key, state, step)
        return self.perturb_at(shared, key, state, step, alike=True)

    def perturb_at(
        self, where: PRNGKeyArray, key: PRNGKeyArray, state: PyTree, step: ScalarLike, alike: bool
    ) -> PyTree:
        """Renew the noise in a part that `where` picks. `alike`: it is the same in all chains."""
        noise = self.noise_of(state)
        fresh = normal(key, noise.shape)
        if self.tuning.type == "pcn":
            angle = jnp.pi / 2 * step
            return self.from_noise(jnp.cos(angle) * noise + jnp.sin(angle) * fresh)
        mask = random_mask(where, self.tuning.type, noise.shape, step, self.tuning.widths)
        return self.from_noise(jnp.where(mask, fresh, noise))

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> PyTree:
        """Descend from a random draw, so that noise which the value does not fix stays typical."""
        if not self.differentiable:
            return super().state_near(key, value, given)
        noise, error = _fit_noise(self, key, jnp.asarray(value, float), dict(given))
        if not error < _TOLERATED:
            raise InputError(
                "the prior cannot produce this starting model. Check its units and the prior's "
                "bounds, or smooth it."
            )
        return self.from_noise(noise)


def _transposed(prior: WhiteNoisePrior, field: Float[Array, "*shape"]) -> Float[Array, "*noise"]:
    """Tᵀ × `field`, where T is the linear part of `transform`, and the covariance is T Tᵀ."""
    return jax.vjp(prior.transform, jnp.zeros(prior.noise_shape))[1](field)[0]


@eqx.filter_jit
def _variance_cell_by_cell(prior: WhiteNoisePrior) -> Float[Array, "*shape"]:
    cells = math.prod(prior.shape)

    def variance(cell: Array) -> Array:
        return jnp.sum(_transposed(prior, jax.nn.one_hot(cell, cells).reshape(prior.shape)) ** 2)

    return in_batches(variance, cells, _CELLS_AT_ONCE).reshape(prior.shape)


@eqx.filter_jit
def _fit_noise(
    prior: WhiteNoisePrior, key: PRNGKeyArray, target: Float[Array, "*shape"], given: Values
) -> tuple[Float[Array, "*noise"], Float[Array, ""]]:
    """Noise whose value is `target`, and the mean square error in units of the prior's variance."""
    starts = normal(key, (_VARIANCE_DRAWS, *prior.noise_shape))
    variance = jax.vmap(lambda noise: prior.transform(noise, given))(starts).var(axis=0).mean()

    def loss(noise: Array) -> Array:
        return jnp.sum((prior.transform(noise, given) - target) ** 2) / variance

    noise = minimise(loss, starts[0], _SETTLED * target.size)
    return noise, loss(noise) / target.size


def minimise(loss: Callable[[Array], Array], start: Array, enough: float) -> Array:
    """Descend by L-BFGS until the loss is below `enough`, or until the steps run out."""
    import optax

    optimiser = optax.lbfgs()

    def descend(carry: tuple) -> tuple:
        point, memory, _, count = carry
        error, slope = jax.value_and_grad(loss)(point)
        change, memory = optimiser.update(
            slope, memory, point, value=error, grad=slope, value_fn=loss
        )
        return jnp.where(error > enough, point + change, point), memory, error, count + 1

    return jax.lax.while_loop(
        lambda carry: (carry[2] > enough) & (carry[3] < _MOST_DESCENT_STEPS),
        descend,
        (start, optimiser.init(start), jnp.array(jnp.inf, float), 0),
    )[0]
