"""What the traveltime models share: sensors, velocity or slowness, and repeated pairs."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, array, number, refuse_masked
from jaxinv._core.grid import Grid
from jaxinv._forward.base import Forward
from jaxinv._forward.field import FieldForward, checked_grid, prior_name
from jaxinv._forward.operator import Operator
from jaxinv._forward.survey import Pairs, distinct_pairs

_ANISOTROPY = (0.01, 100)  # the bounds on a known one

Ratio = Scalar | None
"""The value of an unknown anisotropy. None if it is known, and so part of the set-up."""


class Traveltime(FieldForward):
    """The time from each source to its receiver. Subclasses work on distinct pairs and slowness."""

    grid: Grid
    sources: Float[np.ndarray, "data ndim"]
    receivers: Float[np.ndarray, "data ndim"]
    field: str
    is_velocity: bool
    anisotropy: float | str
    """Vertical over horizontal velocity, or the name of its prior."""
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
        anisotropy: float | str,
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
        self.anisotropy = _checked_anisotropy(anisotropy, grid, self.field)
        pairs = distinct_pairs(grid, sources, receivers)
        self.sources, self.receivers = array("sources", sources), array("receivers", receivers)
        self.air = None if grid.surface is None or grid.draped else grid.air
        self.pair_of_datum = pairs.of_datum
        self.size = len(pairs.of_datum)
        return pairs

    @abc.abstractmethod
    def _times(self, slowness: Float[Array, "*grid"], ratio: Ratio) -> Float[Array, " pairs"]: ...

    @abc.abstractmethod
    def _slopes(
        self, slowness: Float[Array, "*grid"], ratio: Ratio
    ) -> tuple[Float[Array, "pairs *grid"], Float[Array, " pairs"] | None]:
        """The derivatives of `_times`. The first is the length of each path in each cell."""

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.field, self.anisotropy) if isinstance(self.anisotropy, str) else (self.field,)

    def check(self, shapes: dict[str, tuple[int, ...]]) -> None:
        super().check(shapes)
        if isinstance(self.anisotropy, str) and shapes.get(self.anisotropy):
            raise InputError(
                f"anisotropy is one number for the whole ground, but '{self.anisotropy}' is not a "
                "scalar. Name a scalar prior, or give a number."
            )

    def __call__(self, values: Values) -> Float[Array, " data"]:
        slowness, ratio, physical = self._medium(values)
        return jnp.where(physical, self._times(slowness, ratio), jnp.nan)[self.pair_of_datum]

    def jacobian(self, values: Values) -> dict[str, Float[Array, "data ..."]]:
        slowness, ratio, physical = self._medium(values)
        rows, by_ratio = self._slopes(slowness, ratio)
        rows = rows * (-(slowness**2) if self.is_velocity else 1)
        if not jnp.ndim(values[self.field]):
            rows = rows.reshape(len(rows), -1).sum(axis=1)
        found = {name: jnp.zeros((self.size, *jnp.shape(value))) for name, value in values.items()}
        for name, slopes in zip(self.needs, (rows, by_ratio), strict=False):
            found[name] = jnp.where(physical, jnp.asarray(slopes), jnp.nan)[self.pair_of_datum]
        return found

    def coverage(self, values: Values) -> Float[Array, "*grid"]:
        slowness, ratio, _ = self._medium(values)
        return jax.grad(lambda field: self._times(field, ratio)[self.pair_of_datum].sum())(slowness)

    def _medium(self, values: Values) -> tuple[Float[Array, "*grid"], Ratio, Bool[Array, ""]]:
        """`_slowness`, with a ratio that is made positive and finite likewise."""
        slowness, physical = self._slowness(self._read(values))
        ratio = self._ratio(values)
        if ratio is None:
            return slowness, None, physical
        sound = (ratio > 0) & (ratio < jnp.inf)
        return slowness, jnp.where(sound, ratio, 1), physical & sound

    def _ratio(self, values: Values) -> Ratio:
        if not isinstance(self.anisotropy, str):
            return None
        refuse_masked(self.anisotropy, values[self.anisotropy])
        ratio = jnp.asarray(values[self.anisotropy], float)
        self.check({self.field: (), self.anisotropy: ratio.shape})
        return ratio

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
    steepness: Float[np.ndarray, " pairs"] | None
    """The squared sine of each path's dip. None in an isotropic medium."""

    def _set_up(self, grid: Grid, *arguments: Any) -> Pairs:
        pairs = super()._set_up(grid, *arguments)
        if grid.draped:
            raise InputError(
                'straight paths need level cells. Use the forward type "eikonal", or a grid that '
                "is not draped."
            )
        self.steepness = None
        if self.anisotropy != 1:
            squares = (np.subtract(*pairs.sensors[pairs.ends.T]) * grid.steps) ** 2
            self.steepness = squares[:, 0] / np.where(squares.any(axis=1), squares.sum(axis=1), 1)
        return pairs

    @property
    def linear(self) -> bool:
        return not self.is_velocity and not isinstance(self.anisotropy, str)

    def apply_linear(self, values: Values) -> Float[Array, " data"]:
        if self.is_velocity:
            return self(values)
        return self._times(self._read(values), self._ratio(values))[self.pair_of_datum]

    def _times(self, slowness: Float[Array, "*grid"], ratio: Ratio) -> Float[Array, " pairs"]:
        times = self.operator(slowness.ravel())
        return times if self.steepness is None else times * self._stretch(ratio)

    def _slopes(
        self, slowness: Float[Array, "*grid"], ratio: Ratio
    ) -> tuple[Float[Array, "pairs *grid"], Float[Array, " pairs"] | None]:
        lengths = self.operator.dense()
        if self.steepness is not None:
            lengths = lengths * self._stretch(ratio)[:, None]
        by_ratio = None if ratio is None else jax.jacfwd(self._times, 1)(slowness, ratio)
        return lengths.reshape(-1, *self.grid.shape), by_ratio

    def _stretch(self, ratio: Ratio) -> Float[Array, " pairs"]:
        """Each path's slowness over the horizontal one."""
        known_or_not: Any = self.anisotropy if ratio is None else ratio
        return jnp.sqrt(1 + jnp.asarray(self.steepness) * (known_or_not**-2 - 1))


def is_linear_given_scalars(forward: Forward) -> bool:
    """Whether it is linear in its fields, once an unknown anisotropy is given."""
    return forward.linear or (isinstance(forward, FixedRays) and not forward.is_velocity)


def _checked_anisotropy(given: float | str, grid: Grid, field: str) -> float | str:
    if not isinstance(given, str):
        given = number("anisotropy", given, least=_ANISOTROPY[0], most=_ANISOTROPY[1])
    if given == field:
        raise InputError(f"anisotropy names '{field}', as the ground does. Give it its own prior.")
    if given != 1 and grid.z is None:
        raise InputError(
            "anisotropy is vertical over horizontal velocity, but the grid has no z. Remove it."
        )
    return given
