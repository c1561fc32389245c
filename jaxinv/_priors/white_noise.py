"""Priors that are a map from standard normal noise."""

import abc
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, ScalarLike

from jaxinv._core.component import Values
from jaxinv._core.errors import InputError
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
    """This prior is a function of standard normal numbers, so its perturbations keep it exactly.

    For one of your own, give a `shape` and write `transform`. If that is differentiable, the
    `Informed` sampler can use it.

    Example:
        >>> class Compacting(jaxinv.WhiteNoisePrior):
        ...     shape: tuple[int, ...]
        ...
        ...     def transform(self, noise, given=None):
        ...         return 1500 + 20 * jnp.cumsum(jnp.exp(noise))
        >>> print(Compacting((3,)).transform(jnp.zeros(3)))
        [1520. 1540. 1560.]
    """

    @abc.abstractmethod
    def transform(
        self, noise: Float[Array, "*noise"], given: Values | None = None
    ) -> Float[Array, "*shape"]:
        """Return the model that this noise stands for.

        Args:
            noise: Standard normal numbers, of the shape `noise_shape`.
            given: The value of each hyperparameter in `needs`, by name.

        Example:
            >>> print(f"{level.transform(jnp.zeros(())):.2f}")
            0.20
        """

    @property
    def noise_shape(self) -> tuple[int, ...]:
        """This is the shape of the noise. By default it is that of the value.

        Example:
            >>> level.noise_shape
            ()
        """
        return self.shape

    @property
    def differentiable(self) -> bool:
        """This says whether `transform` is smooth enough for gradients to guide a sampler.

        Example:
            >>> prior.differentiable
            True
        """
        return self.categories is None

    @property
    def affine(self) -> bool:
        """This says whether `transform` is affine in the noise, given the hyperparameters.

        Example:
            >>> prior.affine, level.affine
            (True, False)
        """
        return False

    @property
    def linear(self) -> bool:
        """This says whether it is `affine` and has no hyperparameters, and so is Gaussian.

        Example:
            >>> jaxinv.Gaussian(mean="level", std=0.01).linear
            False
        """
        return self.affine and not self.needs

    def apply_covariance(self, field: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Multiply a field by a `linear` prior's covariance matrix. Override it to be faster.

        Args:
            field: An array of the prior's shape.

        Example:
            >>> print(jaxinv.Gaussian(mean=0, std=2).apply_covariance(jnp.ones(())))
            4.0
        """
        noise = _transposed(self, field)
        return jax.jvp(self.transform, (jnp.zeros_like(noise),), (noise,))[1]

    def cell_variance(self) -> Float[np.ndarray, "*shape"]:
        """Return a `linear` prior's variance in each cell. Override it to be faster.

        Example:
            >>> print(prior.cell_variance().mean().round(4))
            0.002
        """
        return np.asarray(_variance_cell_by_cell(self), float)

    def from_noise(self, noise: Float[Array, "*noise"]) -> PyTree:
        """Return the state for this noise. It is the noise itself, unless the prior keeps more.

        Args:
            noise: Standard normal numbers, of the shape `noise_shape`.

        Example:
            >>> median = level.value(level.from_noise(jnp.zeros(())))
        """
        return noise

    def noise_of(self, state: PyTree) -> Float[Array, "*noise"]:
        """Return the noise in a state. It undoes `from_noise`.

        Args:
            state: The present state of one chain.

        Example:
            >>> print(level.noise_of(level.from_noise(jnp.ones(()))))
            1.0
        """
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
        """Return a state whose noise is renewed in the part that one key picks.

        Args:
            where: The random key that picks the part.
            key: The random key for the new noise.
            state: The present state of one chain.
            step: The size of the move, from 0 (no change) to 1 (an independent draw). It is traced.
            alike: Whether `where` and `step` are the same in all chains.

        Example:
            >>> where, what = jax.random.split(jax.random.key(1))
            >>> moved = level.perturb_at(where, what, level.draw(key), 0.1, alike=False)
        """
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
        """Return a state whose value is a starting model, found by descent from a random draw.

        Noise that the model does not fix thus stays typical.

        Args:
            key: A JAX random key.
            value: The starting model.
            given: The value of each hyperparameter in `needs`, by name.

        Example:
            >>> print(f"{level.value(level.state_near(key, np.array(0.25), {})):.2f}")
            0.25
        """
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
