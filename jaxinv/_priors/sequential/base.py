"""What the sequential priors share: a draw, and two ways to resimulate a part of it.

`plain` is the sequential Gibbs sampler (Hansen et al. 2012): cells are drawn again, given all
the others. With a limited neighbourhood that is not the prior's conditional, so chains drift.

`exact` treats a realisation as a function of independent random numbers, a few for each cell. It
redraws some of them, which keeps their distribution and so the prior. Only those cells, and the
dependants of each cell that then changes, need to be simulated again.
"""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jaxtyping import Array, Bool, Float, PRNGKeyArray, ScalarLike

from jaxinv._errors import choice
from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._jax.stored_names import stored_as
from jaxinv._priors.base import Prior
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

PERTURBATIONS = ("box", "subset", "random_subset")
FIRST_STEP = 0.02
"""The share of the cells that a move resimulates, until warm-up has tuned it."""


@stored_as(noise_is_outdated="loose")
class Realisation(NamedTuple):
    field: Field
    noise: RandomNumbers
    noise_is_outdated: Bool[Array, ""]
    """The field did not come from the noise. The next exact move finds noise that gives it."""


class SequentialPrior(Prior):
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

    def fresh_noise(self, key: PRNGKeyArray, count: int) -> RandomNumbers:
        return jax.random.normal(key, (count, 1))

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
