"""What a sampler may ask of a prior."""

import abc
from collections.abc import Mapping

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar, ScalarLike

from jaxinv._core.component import Component, Values
from jaxinv._core.display import Bundle, rendered
from jaxinv._core.errors import InputError
from jaxinv._priors.perturbation import Perturbation


class Prior(Component):
    """A prior is a distribution that can be drawn from and walked through.

    Its density is not needed. For one of your own, give a `shape`, and write `draw`, `perturb` and
    `value` as pure JAX functions of one chain. The state is any pytree of arrays of fixed shapes.
    Its distribution must not depend on other priors: hyperparameters enter through `value` alone.
    `WhiteNoisePrior` is less work, where it fits.

    Example:
        >>> class Azimuth(jaxinv.Prior):
        ...     shape: tuple[int, ...] = ()
        ...
        ...     def draw(self, key):
        ...         return jax.random.uniform(key)
        ...
        ...     def perturb(self, key, state, step):
        ...         return (state + step * (jax.random.uniform(key) - 0.5)) % 1
        ...
        ...     def value(self, state, given=None):
        ...         return 360 * state
        >>> print(Azimuth().value(0.25))
        90.0
    """

    shape: eqx.AbstractVar[tuple[int, ...]]
    """The shape of the value: the grid's shape, or () for a scalar."""

    def _repr_mimebundle_(self, **_: object) -> Bundle:
        return rendered(self)

    @abc.abstractmethod
    def draw(self, key: PRNGKeyArray) -> PyTree:
        """Return an independent state.

        Args:
            key: A JAX random key.

        Example:
            >>> level.value(level.draw(jax.random.key(1))).shape
            ()
        """

    @abc.abstractmethod
    def perturb(self, key: PRNGKeyArray, state: PyTree, step: ScalarLike) -> PyTree:
        """Return a state near this one, by a move that is reversible with respect to the prior.

        Args:
            key: A JAX random key.
            state: The present state of one chain.
            step: The size of the move, from 0 (no change) to 1 (an independent draw). It is traced.

        Example:
            >>> moved = level.perturb(key, level.draw(jax.random.key(1)), 0.1)
        """

    @abc.abstractmethod
    def value(self, state: PyTree, given: Values | None = None) -> Float[Array, "*shape"]:
        """Return the model that a state stands for.

        Args:
            state: The present state of one chain.
            given: The value of each hyperparameter in `needs`, by name.

        Example:
            >>> print(0.1 < level.value(level.draw(key)) < 0.3)
            True
        """

    @property
    def needs(self) -> tuple[str, ...]:
        """These are the names of the scalar priors that are its hyperparameters.

        Example:
            >>> jaxinv.Gaussian(mean="level", std=0.01).needs
            ('level',)
        """
        return ()

    @property
    def categories(self) -> tuple[float, ...] | None:
        """These are the values that it can take if it is categorical, and otherwise None.

        Example:
            >>> jaxinv.Categorical(values=[80, 90]).categories
            (80.0, 90.0)
        """
        return None

    @property
    def span(self) -> tuple[float, float] | None:
        """A scalar nearly always lies between these values. It is None if they are not known.

        A field that has this scalar as its range or angle is set up for those values.

        Example:
            >>> [round(end, 2) for end in level.span]
            [0.1, 0.3]
        """
        return None

    @property
    def tuning(self) -> Perturbation:
        """This holds the first step, its bounds and so on: the field `perturbation`, if any.

        Example:
            >>> jaxinv.Uniform(low=0, high=1, perturbation={"step": 0.2}).tuning.step
            0.2
        """
        return getattr(self, "perturbation", Perturbation())

    @property
    def has_density(self) -> bool:
        """This says whether `log_density` is implemented, as the `Classic` sampler needs.

        Example:
            >>> level.has_density
            True
        """
        return False

    def sized_for(self, hyperpriors: Mapping[str, "Prior"]) -> "Prior":
        """Return the prior itself, or a copy set up for the values its hyperparameters can take.

        Args:
            hyperpriors: The prior of each hyperparameter in `needs`, by name.

        Example:
            >>> field = jaxinv.FFTMA(grid, covariance="1 Sph({range})")
            >>> field = field.sized_for({"range": jaxinv.Uniform(low=1, high=3)})
        """
        return self

    def perturb_together(
        self, shared: PRNGKeyArray, key: PRNGKeyArray, state: PyTree, step: ScalarLike
    ) -> PyTree:
        """Do as `perturb` does, where all chains have the same `step` and share a key.

        Choosing where to perturb from `shared` keeps indices and branches out of `vmap`, which can
        be much faster.

        Args:
            shared: A random key that is the same in all chains.
            key: This chain's own random key, from which the new values must come.
            state: The present state of one chain.
            step: The size of the move, from 0 (no change) to 1 (an independent draw). It is traced.

        Example:
            >>> shared, own = jax.random.split(jax.random.key(1))
            >>> moved = level.perturb_together(shared, own, level.draw(key), 0.1)
        """
        return self.perturb(key, state, step)

    @property
    def explores(self) -> bool:
        """This says whether `explore` is implemented.

        Example:
            >>> level.explores
            False
        """
        return False

    def explore(
        self, shared: PRNGKeyArray | None, key: PRNGKeyArray, state: PyTree, step: ScalarLike
    ) -> PyTree:
        """Make a move for the first half of warm-up, which need not keep the prior.

        Args:
            shared: A random key that is the same in all chains, or None if they share none.
            key: This chain's own random key.
            state: The present state of one chain.
            step: The size of the move, from 0 (no change) to 1 (an independent draw). It is traced.

        Example:
            >>> moved = level.explore(None, jax.random.key(1), level.draw(key), 0.5)
        """
        return self.perturb(key, state, step)

    def refresh(self, state: PyTree) -> PyTree:
        """Recompute whatever `perturb` updates by increments, so that rounding cannot pile up.

        Args:
            state: The present state of one chain.

        Example:
            >>> state = level.refresh(level.draw(key))
        """
        return state

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> PyTree:
        """Return a state whose value is a starting model, or close to it. It runs on the host.

        Args:
            key: A JAX random key.
            value: The starting model.
            given: The value of each hyperparameter in `needs`, by name.

        Example:
            >>> print(f"{level.value(level.state_near(key, np.array(0.25), {})):.2f}")
            0.25
        """
        raise InputError(f"a {type(self).__name__} prior cannot start from a given model.")

    def log_density(self, value: Float[Array, "*shape"], given: Values | None = None) -> Scalar:
        """Return the log-density of a value, up to a constant that does not depend on `given`.

        Args:
            value: A model of the prior's shape.
            given: The value of each hyperparameter in `needs`, by name.

        Example:
            >>> print(level.log_density(jnp.array(0.5)))
            -inf
        """
        raise NotImplementedError
