"""What a sampler may ask of a forward model."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxinv._core.component import Component, Values

_JACOBIAN_ROWS = 32  # that are worked out at once


class Forward(Component):
    """A forward model gives the data that a model would produce.

    For most of your own, `Function` is enough. Subclass this one to declare more, such as that it
    is linear. It needs a `size`, and a `__call__` that is a pure JAX function of one chain's
    values.

    Example:
        >>> class Total(jaxinv.Forward):
        ...     size: int = 1
        ...
        ...     def __call__(self, values):
        ...         return values["porosity"].sum()[None]
        >>> print(Total()({"porosity": jnp.ones(grid.shape)}))
        [24.]
    """

    size: eqx.AbstractVar[int]
    """The number of data."""

    @abc.abstractmethod
    def __call__(self, values: Values) -> Float[Array, " data"]:
        """Return the predicted data, with NaN among them if the model is not physical.

        Args:
            values: The value of each prior, by name.

        Example:
            >>> print(rays({"slowness": np.full(grid.shape, 7.0)}))
            [42.]
        """

    @property
    def needs(self) -> tuple[str, ...] | None:
        """These are the names of the priors that it reads. None stands for all of them.

        Example:
            >>> rays.needs
            ('slowness',)
        """
        return None

    @property
    def linear(self) -> bool:
        """This says whether it is linear in the values, where they are physical.

        Example:
            >>> rays.linear
            True
        """
        return False

    @property
    def differentiable(self) -> bool:
        """This says whether `jax.grad` works on it.

        Example:
            >>> rays.differentiable
            True
        """
        return True

    @property
    def sources(self) -> Float[np.ndarray, "data ndim"] | None:
        """This is where each datum's source lies, if it has one. The report draws them.

        Example:
            >>> rays.sources.tolist()
            [[0.0, 1.5]]
        """
        return None

    @property
    def receivers(self) -> Float[np.ndarray, "data ndim"] | None:
        """This is where each datum's receiver lies, if it has one.

        Example:
            >>> rays.receivers.tolist()
            [[6.0, 1.5]]
        """
        return None

    def check(self, shapes: dict[str, tuple[int, ...]]) -> None:
        """Raise `InputError` if it cannot take priors of these shapes. Nothing is compiled.

        Args:
            shapes: The shape of each prior's value, by name.

        Example:
            >>> rays.check({"slowness": grid.shape})
        """

    def apply_linear(self, values: Values) -> Float[Array, " data"]:
        """Apply the operator of a linear model, with no test that the values are physical.

        Args:
            values: The value of each prior, by name.

        Example:
            >>> print(rays.apply_linear({"slowness": np.full(grid.shape, -1.0)}))
            [-6.]
        """
        return self(values)

    def jacobian(self, values: Values) -> dict[str, Float[Array, "data ..."]]:
        """Return the derivative of each datum with respect to each value, by name.

        Args:
            values: The value of each prior, by name.

        Example:
            >>> rays.jacobian({"slowness": np.full(grid.shape, 7.0)})["slowness"].shape
            (1, 4, 6)
        """
        predicted, pull_back = jax.vjp(self, dict(values))

        def row(index: Array) -> dict[str, Array]:
            return pull_back(jax.nn.one_hot(index, self.size, dtype=predicted.dtype))[0]

        return jax.lax.map(row, jnp.arange(self.size), batch_size=min(_JACOBIAN_ROWS, self.size))

    def coverage(self, values: Values) -> Float[Array, "*grid"] | None:
        """Return the total length of ray in each cell, or None if it has no rays.

        Args:
            values: The value of each prior, by name.

        Example:
            >>> print(rays.coverage({"slowness": np.full(grid.shape, 7.0)})[1])
            [1. 1. 1. 1. 1. 1.]
        """
        return None
