"""What a sampler may ask of a prior."""

import abc
from collections.abc import Mapping

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar, ScalarLike

from jaxinv._component import Component, Values
from jaxinv._errors import InputError
from jaxinv._priors.perturbation import Perturbation


class Prior(Component):
    """A distribution that can be drawn from and walked through. Its density is not needed.

    Write `draw`, `perturb` and `value` as pure JAX functions of one chain. The state is any
    pytree of arrays of fixed shapes. Its distribution must not depend on other priors:
    hyperparameters enter through `value` alone.
    """

    shape: eqx.AbstractVar[tuple[int, ...]]
    """The shape of the value: the grid's shape, or () for a scalar."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        from jaxinv._report.notebook import of_prior

        return of_prior(self)

    @abc.abstractmethod
    def draw(self, key: PRNGKeyArray) -> PyTree:
        """An independent state."""

    @abc.abstractmethod
    def perturb(self, key: PRNGKeyArray, state: PyTree, step: ScalarLike) -> PyTree:
        """A move that is reversible with respect to the prior.

        `step` is traced, in [0, 1]: 0 changes nothing and 1 gives an independent draw.
        """

    @abc.abstractmethod
    def value(self, state: PyTree, given: Values | None = None) -> Float[Array, "*shape"]:
        """The model that a state stands for. `given` holds the values of `needs`."""

    @property
    def needs(self) -> tuple[str, ...]:
        """The scalar priors that are its hyperparameters."""
        return ()

    @property
    def categories(self) -> tuple[float, ...] | None:
        """The values that it can take, if it is categorical."""
        return None

    @property
    def span(self) -> tuple[float, float] | None:
        """The values between which a scalar nearly always lies, or None if they are not known.

        A field that has this scalar as its range or angle is set up for those values.
        """
        return None

    @property
    def tuning(self) -> Perturbation:
        """The first step, its bounds and so on: the field `perturbation`, if there is one."""
        return getattr(self, "perturbation", Perturbation())

    @property
    def has_density(self) -> bool:
        """Whether `log_density` is implemented."""
        return False

    def sized_for(self, hyperpriors: Mapping[str, "Prior"]) -> "Prior":
        """Itself, or a copy set up for the values that its hyperparameters can take."""
        return self

    def perturb_together(
        self, shared: PRNGKeyArray, key: PRNGKeyArray, state: PyTree, step: ScalarLike
    ) -> PyTree:
        """`perturb`, where all chains have the same `step` and the same key `shared`.

        Choosing where to perturb from `shared` keeps indices and branches out of `vmap`, which
        can be much faster. The new values must come from `key`.
        """
        return self.perturb(key, state, step)

    @property
    def explores(self) -> bool:
        """Whether `explore` is implemented."""
        return False

    def explore(
        self, shared: PRNGKeyArray | None, key: PRNGKeyArray, state: PyTree, step: ScalarLike
    ) -> PyTree:
        """A move for the first half of warm-up, which need not keep the prior."""
        return self.perturb(key, state, step)

    def refresh(self, state: PyTree) -> PyTree:
        """Recompute whatever `perturb` updates by increments, so that rounding cannot pile up."""
        return state

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> PyTree:
        """A state whose value is the user's starting model, or close to it. Runs on the host."""
        raise InputError(f"a {type(self).__name__} prior cannot start from a given model.")

    def log_density(self, value: Float[Array, "*shape"], given: Values | None = None) -> Scalar:
        """The log-density of a value, up to a constant that does not depend on `given`."""
        raise NotImplementedError
