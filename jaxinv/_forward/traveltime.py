"""What the traveltime models share: sensors, velocity or slowness, and repeated pairs."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv._arguments import Numbers
from jaxinv._component import Values
from jaxinv._errors import InputError, array
from jaxinv._forward.field import FieldForward, checked_grid, prior_name
from jaxinv._forward.operator import Operator
from jaxinv._forward.survey import Pairs, distinct_pairs
from jaxinv._grid import Grid


class Traveltime(FieldForward):
    """The time from each source to its receiver. Subclasses work on distinct pairs and slowness."""

    grid: Grid
    sources: Float[np.ndarray, "data ndim"]
    receivers: Float[np.ndarray, "data ndim"]
    field: str
    is_velocity: bool
    air: Bool[np.ndarray, "*grid"] | None
    pair_of_datum: Int[np.ndarray, " data"]
    size: int

    def _set_up(
        self,
        grid: Grid,
        sources: Numbers,
        receivers: Numbers,
        velocity: str | None,
        slowness: str | None,
    ) -> Pairs:
        """Part of `__init__`."""
        if (velocity is None) == (slowness is None):
            raise InputError(
                'name the prior with either velocity = "NAME" or slowness = "NAME", and not both.'
            )
        self.is_velocity = slowness is None
        self.field = (
            prior_name("velocity", velocity)
            if self.is_velocity
            else prior_name("slowness", slowness)
        )
        self.grid = checked_grid(grid)
        pairs = distinct_pairs(grid, sources, receivers)
        self.sources, self.receivers = array("sources", sources), array("receivers", receivers)
        self.air = None if grid.surface is None else grid.air
        self.pair_of_datum = pairs.of_datum
        self.size = len(pairs.of_datum)
        return pairs

    @abc.abstractmethod
    def _times(self, slowness: Float[Array, "*grid"]) -> Float[Array, " pairs"]: ...

    @abc.abstractmethod
    def _lengths(self, slowness: Float[Array, "*grid"]) -> Float[Array, "pairs *grid"]:
        """The derivative of `_times`: the length of each path in each cell."""

    def __call__(self, values: Values) -> Float[Array, " data"]:
        slowness, physical = self._slowness(self._read(values))
        return jnp.where(physical, self._times(slowness), jnp.nan)[self.pair_of_datum]

    def jacobian(self, values: Values) -> dict[str, Float[Array, "data ..."]]:
        slowness, physical = self._slowness(self._read(values))
        rows = self._lengths(slowness) * (-(slowness**2) if self.is_velocity else 1)
        if not jnp.ndim(values[self.field]):
            rows = rows.reshape(len(rows), -1).sum(axis=1)
        unread = {name: jnp.zeros((self.size, *jnp.shape(value))) for name, value in values.items()}
        return {**unread, self.field: jnp.where(physical, rows, jnp.nan)[self.pair_of_datum]}

    def coverage(self, values: Values) -> Float[Array, "*grid"]:
        slowness, _ = self._slowness(self._read(values))
        return jax.grad(lambda slowness: self._times(slowness)[self.pair_of_datum].sum())(slowness)

    def _slowness(
        self, value: Float[Array, "*grid"]
    ) -> tuple[Float[Array, "*grid"], Bool[Array, ""]]:
        """Slowness, made positive and finite everywhere, and whether the ground's already was."""
        sound = (value > 0) & (value < jnp.inf)
        faults = jnp.where(sound if self.air is None else sound | self.air, 0.0, 1.0)
        physical = faults.sum() == 0  # several times faster than `all` on a CPU
        value = jnp.where(sound, value, 1)
        return 1 / value if self.is_velocity else value, physical


class FixedRays(Traveltime):
    """Paths that do not depend on the model, so that times are linear in slowness."""

    operator: eqx.AbstractVar[Operator]

    @property
    def linear(self) -> bool:
        return not self.is_velocity

    def apply_linear(self, values: Values) -> Float[Array, " data"]:
        if self.is_velocity:
            return self(values)
        return self._times(self._read(values))[self.pair_of_datum]

    def _times(self, slowness: Float[Array, "*grid"]) -> Float[Array, " pairs"]:
        return self.operator(slowness.ravel())

    def _lengths(self, slowness: Float[Array, "*grid"]) -> Float[Array, "pairs *grid"]:
        return self.operator.dense().reshape(-1, *self.grid.shape)
