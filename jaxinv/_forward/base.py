"""What a sampler may ask of a forward model."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxinv._component import Component, Values

_JACOBIAN_ROWS = 32  # that are worked out at once


class Forward(Component):
    """The data that a model would produce, as a pure JAX function of one chain's values."""

    size: eqx.AbstractVar[int]
    """The number of data."""

    @abc.abstractmethod
    def __call__(self, values: Values) -> Float[Array, " data"]:
        """The predicted data, with NaN among them if the model is not physical."""

    @property
    def needs(self) -> tuple[str, ...] | None:
        """The priors that it reads; None for all of them."""
        return None

    @property
    def linear(self) -> bool:
        """Whether it is linear in the values, where they are physical."""
        return False

    @property
    def differentiable(self) -> bool:
        """Whether `jax.grad` works on it."""
        return True

    @property
    def sources(self) -> Float[np.ndarray, "data ndim"] | None:
        """Where each datum's source lies, if it has one. The report draws them on the coverage."""
        return None

    @property
    def receivers(self) -> Float[np.ndarray, "data ndim"] | None:
        """Where each datum's receiver lies, if it has one."""
        return None

    def check(self, shapes: dict[str, tuple[int, ...]]) -> None:
        """Raise InputError if it cannot take priors of these shapes. Compiles nothing."""

    def apply_linear(self, values: Values) -> Float[Array, " data"]:
        """The operator of a linear model, with no test that the values are physical."""
        return self(values)

    def jacobian(self, values: Values) -> dict[str, Float[Array, "data ..."]]:
        """The derivative of each datum with respect to each of `values`."""
        predicted, pull_back = jax.vjp(self, dict(values))

        def row(index: Array) -> dict[str, Array]:
            return pull_back(jax.nn.one_hot(index, self.size, dtype=predicted.dtype))[0]

        return jax.lax.map(row, jnp.arange(self.size), batch_size=min(_JACOBIAN_ROWS, self.size))

    def coverage(self, values: Values) -> Float[Array, "*grid"] | None:
        """The total length of ray in each cell, for a traveltime model."""
        return None
