"""What SNESIM and ENESIM share: they count an event's replicates, by a scan or in search trees."""

import abc
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._jax.kernels import SEARCH_TREES, Trial, may_use
from jaxinv._priors.multiple_point.base import ImagePrior
from jaxinv._priors.multiple_point.kernel import simulated_by_kernel
from jaxinv._priors.multiple_point.search_trees import ImageSearch, SearchTrees, cost_of
from jaxinv._priors.sequential.base import Reader, Realisation
from jaxinv._priors.sequential.explicit import ExplicitFacies
from jaxinv._priors.sequential.facies import FLOOR, Facies
from jaxinv._priors.sequential.loop import Event, Mode, Queue
from jaxinv._priors.sequential.tabled import TabledFacies

_MOST_VISITS, _MOST_BRANCHES = 4e9, 1.5e8  # about a minute, and 600 MB
_VISITS_SAVED = 400  # by one look-up in place of a scan, in the time of the set-up's visits
_FEWEST_LOOK_UPS = 10**5  # below which it is not worth finding out what trees would cost
_MOST_MISS = 1e-5  # of a probability, in the kernel's trial; float32 rounds at 1e-7


class CountedPrior(ImagePrior, ExplicitFacies):
    """Each facies is as probable as it is frequent at the centre of the event's replicates."""

    facies: Facies
    min_replicates: int
    trees: SearchTrees | None
    """None until it is `prepared`. They give what a scan gives."""

    @abc.abstractmethod
    def scanned(self, event: Event, number: Float[Array, ""]) -> Array:
        """How often each facies is at the centre of the event's replicates."""

    @abc.abstractmethod
    def search(self) -> ImageSearch | None:
        """What `scanned` looks for; None if that depends on its random number."""

    def factors(self, cell: Int[Array, ""]) -> Float[Array, " facies"]:
        """What the counts are multiplied by."""
        return jnp.ones(len(self.facies.values))

    @property
    def scans(self) -> bool:
        return self.trees is None

    def would_scan(self) -> bool:
        return self.scans and not self._trees_cost_at_most(_MOST_VISITS)

    def prepared(self, models: float) -> "CountedPrior":
        look_ups = models * self.path.size
        may_pay = self.trees is None and look_ups >= _FEWEST_LOOK_UPS
        pays = may_pay and self._trees_cost_at_most(min(_MOST_VISITS, _VISITS_SAVED * look_ups))
        return ImagePrior.prepared(self.with_trees() if pays else self, models)

    def with_trees(self) -> "CountedPrior":
        search = self.search()
        assert search is not None
        return eqx.tree_at(
            lambda prior: prior.trees, self, SearchTrees(search), is_leaf=lambda leaf: leaf is None
        )

    def weights(self, event: Event, number: Float[Array, ""]) -> Float[Array, " facies"]:
        if self.trees is None or not event.as_on_path:
            return self.scanned(event, number) * self.factors(event.cell)
        counts = self.trees.look_up(event.cell, lambda slot: event.values[slot])
        return counts * self.factors(event.cell)

    def weights_in_many(
        self, cell: Int[Array, ""], read: Reader, numbers: Float[Array, " realisations"]
    ) -> Float[Array, "facies realisations"]:
        if self.trees is None:
            return super().weights_in_many(cell, read, numbers)
        neighbours = jnp.asarray(self.path.neighbours)
        counts = self.trees.look_up(cell, lambda slot: read(neighbours[cell, slot]), numbers.shape)
        return counts * self.factors(cell)[:, None]

    def simulated(self, state: Realisation, queue: Queue | None, mode: Mode) -> Realisation:
        if (
            mode != "plain"
            and self._has_kernel
            and may_use(SEARCH_TREES)
            and (tabled := self.tabled())
        ):
            keep_old = state.noise_is_outdated & (mode == "replay")
            return simulated_by_kernel(self.path, tabled, state, keep_old)
        return super().simulated(state, queue, mode)

    def kernel_trials(self, chains: int) -> list[Trial]:
        states = partial(_trial_states, self, chains)
        return [Trial(SEARCH_TREES, _drawn_again, states, _fault_in_draws)] * self._has_kernel

    @property
    def _has_kernel(self) -> bool:
        return self.path.waves is not None and self.trees is not None

    def tabled(self) -> TabledFacies | None:
        if (trees := self.trees) is None:
            return None
        path, facies, cells = self.path, self.facies, jnp.arange(self.path.size)
        asked = jnp.asarray(path.rank)[
            jnp.asarray(path.neighbours)[cells[:, None, None], trees.slots]
        ]
        factors = jax.vmap(self.factors)(cells)
        odds = jnp.ones_like(factors) if facies.odds is None else facies.odds
        tables = (
            trees.starts,
            trees.branches,
            trees.counts,
            factors,
            FLOOR * facies.marginal,
            odds,
        )
        return TabledFacies(asked, *map(jnp.asarray, tables))

    def _trees_cost_at_most(self, visits: float) -> bool:
        if (search := self.search()) is None:
            return False
        cost = cost_of(search)
        return cost.visits <= visits and cost.branches <= _MOST_BRANCHES


@eqx.filter_jit
def _trial_states(prior: CountedPrior, chains: int) -> tuple[CountedPrior, Realisation]:
    """Prior draws with other random numbers, so that each has to find those that would draw it."""
    drawn = jax.vmap(prior.draw)(jax.random.split(jax.random.key(0), chains))
    noise = jax.random.uniform(jax.random.key(1), drawn.noise.shape, drawn.noise.dtype)
    return prior, Realisation(drawn.field, noise, jnp.ones(chains, bool))


def _drawn_again(prior: CountedPrior, states: Realisation) -> tuple[Array, Array]:
    """The numbers that would draw each field, and the field that they draw from a blank.

    The numbers show every conditional to many digits. They lie well inside their facies'
    intervals, so rounding alone cannot change a cell, and with it all later ones.
    """

    def one(state: Realisation) -> tuple[Array, Array]:
        noise = prior.simulated(state, None, "replay").noise
        blank = Realisation(prior.with_hard_data(), noise, jnp.zeros((), bool))
        return noise, prior.simulated(blank, None, "fresh").field

    return jax.vmap(one)(states)


def _fault_in_draws(found: tuple, wanted: tuple, _: tuple) -> str | None:
    if not (miss := np.abs(found[0] - wanted[0]).max()) < _MOST_MISS:
        return f"its probabilities are off by {miss:.2g}"
    cells = np.count_nonzero(found[1] != wanted[1])
    return f"it draws other facies in {cells:,} cells" if cells else None
