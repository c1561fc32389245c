"""What the sequential priors share: a draw, and two ways to resimulate a part of it.

`plain` is the sequential Gibbs sampler (Hansen et al. 2012): cells are drawn again, given all
the others. With a limited neighbourhood that is not the prior's conditional, so chains drift.

`exact` treats a realisation as a function of independent random numbers, a few for each cell. It
redraws some of them, which keeps their distribution and so the prior. Only those cells, and the
dependants of each cell that then changes, need to be simulated again.
"""

import abc
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, ScalarLike, Shaped

from jaxinv._core.errors import choice
from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._jax.platforms import on_accelerator
from jaxinv._priors.capabilities import Preparable
from jaxinv._priors.perturbation import Perturbation
from jaxinv._priors.sequential.loop import (
    Event,
    Field,
    Mode,
    Queue,
    RandomNumbers,
    redraw,
    simulate,
)
from jaxinv._priors.sequential.path import SimulationPath
from jaxinv._priors.sequential.waves import waves_of

PERTURBATIONS = ("box", "subset", "random_subset")
FIRST_STEP = 0.02
"""The share of the cells that a move resimulates, until warm-up has tuned it."""

Reader = Callable[[Int[Array, "*cells"]], Shaped[Array, "*cells realisations"]]
"""Gives what is written in some cells of many realisations. Later cells may hold anything."""

_WIDEST_WAVE, _WIDEST_WAVE_OF_SCANS = 4096, 32  # cells, which bounds a wave's memory
_NEAR_END = 2.0**-24  # of the unit interval, whose ends have no normal score


class Realisation(NamedTuple):
    field: Field
    noise: RandomNumbers
    noise_is_outdated: Bool[Array, ""]
    """The field did not come from the noise. The next exact move finds noise that gives it."""


class SequentialPrior(Preparable):
    """A prior given by the distribution of one cell, given its neighbours."""

    costly: ClassVar[bool] = False
    """Whether `visit` costs far more than the loop, so that chains gain nothing by sharing it."""

    shape: tuple[int, ...]
    perturbation: Perturbation
    exact: bool
    path: SimulationPath
    hard_values: np.ndarray
    """The hard data, which fill the first cells of the path."""

    @abc.abstractmethod
    def visit(
        self, event: Event, numbers: Float[Array, " numbers"], old: Array, keep_old: Array
    ) -> tuple[Array, Float[Array, " numbers"]]:
        """Draw a cell's value with `numbers`, and return both.

        With `keep_old`, return the value `old` and numbers that would draw it.
        """

    def prepared(self, models: float) -> Self:
        if self.path.waves is not None or self.path.hard == self.path.size or not on_accelerator():
            return self
        waves = waves_of(self.path, _WIDEST_WAVE_OF_SCANS if self.scans else _WIDEST_WAVE)
        return eqx.tree_at(lambda p: p.path.waves, self, waves, is_leaf=lambda leaf: leaf is None)

    def fresh_noise(self, key: PRNGKeyArray, count: int) -> RandomNumbers:
        return jax.random.normal(key, (count, 1))

    @property
    def scans(self) -> bool:
        """Whether it scans an image for each cell of each realisation, which is slow."""
        return False

    def would_scan(self) -> bool:
        """Whether it `scans` even once it is prepared for a long run. On the host."""
        return self.scans

    def noise_from(self, uniforms: Float[Array, " 2"]) -> Float[Array, " numbers"]:
        """One cell's `fresh_noise`. Only the first number may pick among a cell's values."""
        return jax.scipy.special.ndtri(jnp.clip(uniforms[:1], _NEAR_END, 1 - _NEAR_END))

    def values_at(self, written: Array, cells: Int[Array, "..."]) -> Array:
        """The values of a continuous prior with no unknowns, from what `visit` wrote in `cells`."""
        return written

    def candidates(
        self, cell: Int[Array, ""], read: Reader, numbers: Float[Array, "2 many"], count: int
    ) -> Float[Array, "count many"]:
        """Draws of a continuous prior for a cell, one from each of `count` equally likely parts."""

        def drawn(event: Event, numbers: Array) -> Array:
            def one(first: Array) -> Array:
                noise = self.noise_from(jnp.array([first, numbers[1]]))
                return self.visit(event, noise, jnp.array(jnp.nan), jnp.array(False))[0]

            return jax.vmap(one)((jnp.arange(count) + numbers[0]) / count)

        return self.in_many(drawn, cell, read, numbers.T)

    def in_many(
        self, function: Callable[[Event, Array], Array], cell: Array, read: Reader, numbers: Array
    ) -> Shaped[Array, "results many"]:
        """`function` of a cell's event and a row of `numbers`, in each of many realisations."""
        neighbours = self.path.earlier_neighbours(cell)
        found = neighbours < self.path.size

        def one(values: Array, numbers: Array) -> Array:
            return function(Event(cell, neighbours, found, values), numbers)

        values = jnp.where(found[:, None], read(neighbours), 0)
        values = values.astype(jnp.asarray(self.hard_values).dtype)
        each = partial(chain_by_chain, one) if self.scans else one
        return jax.vmap(each, (1, 0), 1)(values, numbers)

    def with_hard_data(self, field: Field | None = None) -> Field:
        """A field of the kind that `visit` writes, blank by default, with the hard data in it."""
        values = jnp.asarray(self.hard_values)
        if field is None:
            blank = jnp.nan if jnp.issubdtype(values.dtype, jnp.floating) else 0
            field = jnp.full(self.path.size, blank, values.dtype)
        return field.astype(values.dtype).at[self.path.order[: self.path.hard]].set(values)

    @eqx.filter_jit
    def draw(self, key: PRNGKeyArray) -> Realisation:
        noise = self.fresh_noise(key, self.path.size)
        blank = Realisation(self.with_hard_data(), noise, jnp.zeros((), bool))
        if self.costly:
            return chain_by_chain(self.simulated, blank, None, "fresh")
        return self.simulated(blank, None, "fresh")

    def perturb(self, key: PRNGKeyArray, state: Realisation, step: ScalarLike) -> Realisation:
        return self.move(None, key, state, jnp.asarray(step, float), self.exact)

    def perturb_together(
        self, shared: PRNGKeyArray, key: PRNGKeyArray, state: Realisation, step: ScalarLike
    ) -> Realisation:
        return self.move(shared, key, state, jnp.asarray(step, float), self.exact)

    @eqx.filter_jit
    def move(
        self,
        shared: PRNGKeyArray | None,
        key: PRNGKeyArray,
        state: Realisation,
        step: Array,
        exact: bool,
    ) -> Realisation:
        """One resimulation. Without `shared`, each chain chooses its own cells."""
        where, what = jax.random.split(key) if shared is None else (shared, key)
        if shared is None or self.costly:
            # Side by side, every chain would take as long as the one with the most pending cells.
            return chain_by_chain(self.resimulate, where, what, state, step, exact)
        return self.resimulate(where, what, state, step, exact)

    def resimulate(
        self, where: PRNGKeyArray, what: PRNGKeyArray, state: Realisation, step: Array, exact: bool
    ) -> Realisation:
        keep_old = state.noise_is_outdated & exact
        everywhere = unvmap_any(keep_old) if exact else False
        noise, queue = redraw(
            self.path,
            self.perturbation,
            self.fresh_noise,
            where,
            what,
            state.noise,
            step,
            everywhere,
        )
        mode: Mode = "replay" if exact else "plain"
        moved = self.simulated(Realisation(state.field, noise, keep_old), queue, mode)
        return moved._replace(noise_is_outdated=jnp.array(self.exact and not exact))

    def start_from(self, key: PRNGKeyArray, field: Any) -> Realisation:
        """The state of a starting model, given as `visit` would write it. Hard data overrule it."""
        field = self.with_hard_data(jnp.ravel(jnp.asarray(field)))
        return Realisation(field, self.fresh_noise(key, self.path.size), jnp.array(self.exact))

    def simulated(self, state: Realisation, queue: Queue | None, mode: Mode) -> Realisation:
        """`state` with its pending cells drawn from its noise."""

        def conditional(event: Event, numbers: Array, old: Array) -> tuple[Array, Array]:
            keep_old = state.noise_is_outdated if mode == "replay" else jnp.zeros((), bool)
            return self.visit(event, numbers, old, keep_old)

        field, noise = simulate(self.path, conditional, state.field, state.noise, queue, mode)
        return Realisation(field, noise, state.noise_is_outdated)


def is_exact(resimulation: Any) -> bool:
    return choice("resimulation", resimulation, ("exact", "plain")) == "exact"
