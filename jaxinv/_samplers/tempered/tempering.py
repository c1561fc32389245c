"""Non-reversible parallel tempering of the likelihood (Syed et al. 2022).

A lane is one rung with all its chains, which share a step. Devices therefore share out the
rungs, and swaps cross between them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxinv._core.errors import InputError, array, integer
from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._jax.platforms import on_accelerator
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Info, Plan, Round, Sampler, as_lists
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.lanes import lane_keys, over_lanes
from jaxinv._samplers.metropolis.extended import AnnealedChains, TunedChains, steps_by_prior
from jaxinv._samplers.metropolis.move import (
    Tally,
    first_steps,
    groups_of,
    tuned_steps,
    tuning_gain,
    walk,
)
from jaxinv._samplers.sizes import cells_of, data_in_use, memory_of_models
from jaxinv._samplers.tempered.ladder import (
    Ladder,
    counted,
    decide_swaps,
    exchanged,
    narrowest_gap,
    tuned,
)

_MOST_RUNGS = 1024
_SMALL_MODEL = 64  # cells; up to here a loop over rungs costs more than it saves
_USELESS_SWAP_RATE = 0.05


class TemperingState(NamedTuple):
    models: Model
    """Every array starts with the axes (rungs, chains)."""
    steps: Float[Array, "rungs priors"]
    ladder: Ladder


class Tempering(AnnealedChains, TunedChains):
    """Chains at several temperatures swap models. Choose it when plain chains stick.

    It works with every prior. Each chain has a ladder of its own, and the cold rung is kept.

    Args:
        chains: How many ladders run side by side. They are compared to judge convergence.
        warmup: The iterations per chain that tune the sampler, and are not kept. The default is
            half of `iterations`, but from 1,000 to 20,000.
        iterations: The iterations per chain after warm-up. The default is 100,000.
        thin: One model in this many is kept. By default that leaves about 500 draws per chain, or
            up to 2,000 with `until`.
        seed: The seed of the random numbers.
        until: Limits such as `{"rhat": 1.05, "ess": 200}`, which hold for every cell, or one on
            `ess_median`. The run stops once they are met, and `iterations` is then the cap.
        start: A starting model for any of the priors, by name. One chain in eight begins there,
            and the others at draws of the prior, so that their agreement means something.
        target_acceptance: The share of accepted proposals that each prior's step is tuned to.
        together: Whether every iteration perturbs all the priors, and not one picked at random.
        anneal: A temperature from which the first half of warm-up cools to 1.
        temperatures: How many there are, for a ladder that warm-up tunes to equal swap rates; or
            the temperatures themselves, rising from 1.
        swap_every: The iterations between passes of swaps.

    Example:
        >>> sampler = jaxinv.Tempering(temperatures=[1, 2, 4, 8], iterations=50_000)
    """

    traits: ClassVar[Traits] = Traits(cure_for_modes="add temperatures")
    iterations_cap: ClassVar[int] = 200_000

    chains: int = eqx.field(default=4, kw_only=True)
    temperatures: int | Sequence[float] = eqx.field(default=8, kw_only=True, converter=as_lists)
    swap_every: int = eqx.field(default=10, kw_only=True)

    def __check_init__(self) -> None:
        integer("swap_every", self.swap_every)

    def extra_memory(self, problem: Problem) -> int:
        plan = self._plan()
        return memory_of_models(problem, plan.lanes * (plan.chains - 1))

    def models_at_once(self, problem: Problem) -> int:
        return self._plan().lanes * self._plan().chains

    def workload(self, key: PRNGKeyArray, problem: Problem) -> Model:
        keys = jax.random.split(key, self._plan().chains)
        return jax.vmap(super().workload, (0, None))(keys, problem)

    def as_compiled(self) -> Sampler:
        """A ladder that is given is in the state, and only its length matters here."""
        if self._given_ladder() is None:
            return super().as_compiled()
        rungs = [float(rung + 1) for rung in range(self._plan().lanes)]
        return eqx.tree_at(lambda sampler: sampler.temperatures, super().as_compiled(), rungs)

    def init(self, key: PRNGKeyArray, problem: Problem) -> TemperingState:
        plan, given = self._plan(), self._given_ladder()
        rungs, chains = plan.lanes, plan.chains
        models = self.first_models(key, problem, rungs * chains)
        models = jax.tree.map(lambda leaf: leaf.reshape(rungs, chains, *leaf.shape[1:]), models)
        gaps = np.full(rungs - 1, narrowest_gap(data_in_use(problem), 0 if plan.warmup else 1))
        gaps = gaps if given is None else np.diff(np.log(given))
        ladder = Ladder.of_gaps(jnp.asarray(gaps, float), chains)
        return TemperingState(models, jnp.tile(first_steps(problem), (rungs, 1)), ladder)

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: TemperingState, round: Round
    ) -> tuple[TemperingState, Info]:
        plan, groups = self._plan(), groups_of(problem, self.together)
        moving, swapping = jax.random.split(key)
        end, every = round.start + round.count, int(self.swap_every)
        gain, cooling = tuning_gain(round, plan.warmup), self.cooling(round)

        def stretch(carry: tuple) -> tuple:
            start, models, ladder, tally = carry
            passes = start // every + 1
            stop = jnp.minimum(end, passes * every)
            part, betas = Round(start, stop - start, round.warmup), ladder.betas * cooling
            models, counts = self._walk_rungs(moving, problem, part, models, state.steps, betas)

            due = stop == passes * every
            parity = jnp.where(due, passes % 2, -1)
            swap = decide_swaps(jax.random.fold_in(swapping, passes), parity, betas, models)
            models = jax.tree.map(lambda leaf: exchanged(swap, leaf), models)
            ladder = counted(ladder, swap, ~round.warmup)
            if self._given_ladder() is None and plan.warmup:
                narrowest = narrowest_gap(data_in_use(problem), start / plan.warmup)
                ladder = tuned(ladder, swap, gain * part.count / self.window, narrowest)
            return stop, models, ladder, jax.tree.map(jnp.add, tally, counts)

        none = jnp.zeros((plan.lanes, len(groups)), int)
        first = (round.start, state.models, state.ladder, Tally(none, none, none))
        _, models, ladder, tally = jax.lax.while_loop(lambda carry: carry[0] < end, stretch, first)
        steps = tuned_steps(problem, groups, state.steps, tally, self.target_acceptance, gain)
        # Acceptance is that of the rung which is kept; hot rungs may accept everything.
        info = tally.info()._replace(
            proposed=tally.proposed[0].sum(), accepted=tally.accepted[0].sum()
        )
        return TemperingState(models, steps, ladder), info

    def models(self, state: TemperingState) -> Model:
        return jax.tree.map(lambda leaf: leaf[0], state.models)

    def describe(self, problem: Problem, state: TemperingState) -> Description:
        ladder, given = state.ladder, self._given_ladder()
        temperatures = 1 / np.asarray(ladder.betas, float) if given is None else given
        found = Description(
            steps=steps_by_prior(problem, state.steps[0]),
            temperatures=temperatures.tolist(),
            round_trips=int(ladder.round_trips),
            figures={"rung_steps": steps_by_prior(problem, state.steps)},
        )
        if not np.all(ladder.tried):
            return found
        rates = np.asarray(ladder.swapped) / np.asarray(ladder.tried)
        warnings = _ladder_warnings(temperatures, rates, ladder.round_trips, self._plan().chains)
        return replace(found, swap_rates=rates.tolist(), warnings=warnings)

    def _plan(self) -> Plan:
        given = self._given_ladder()
        rungs = self.temperatures if given is None else len(given)
        rungs = integer("temperatures", rungs, least=2, most=_MOST_RUNGS)
        return replace(super()._plan(), lanes=rungs)

    def _given_ladder(self) -> Float[np.ndarray, " rungs"] | None:
        if not isinstance(self.temperatures, list | tuple):
            return None
        given = array("temperatures", self.temperatures)
        if given.ndim != 1 or len(given) < 2 or given[0] != 1 or (np.diff(given) <= 0).any():
            raise InputError(
                "temperatures must be a count, or a list that rises from 1 such as [1, 2, 4, 8], "
                f"not {self.temperatures!r:.60}."
            )
        return given

    def _walk_rungs(
        self,
        key: PRNGKeyArray,
        problem: Problem,
        round: Round,
        models: Model,
        steps: Float[Array, "rungs priors"],
        betas: Float[Array, " rungs"],
    ) -> tuple[Model, Tally]:
        """Moves on every rung. The tally is summed over chains."""
        groups, (rungs, chains) = groups_of(problem, self.together), models.log_likelihood.shape
        shared, own = jax.random.split(key)
        # A CPU takes the rungs in turn: priors are far quicker when all that run together have
        # one step, and a cold rung's small box then need not wait for a hot rung's large one.
        in_turn = not on_accelerator() and cells_of(problem) > _SMALL_MODEL

        def rung(common: tuple, *lane: Any) -> tuple[Model, Tally]:
            problem, round, shared, own = common

            def moves(index: Int[Array, ""], models: Model, steps: Array, beta: Array) -> tuple:
                def chain(key: PRNGKeyArray, model: Model) -> tuple[Model, Tally]:
                    return walk(
                        problem,
                        groups,
                        round,
                        shared,
                        key,
                        model,
                        steps,
                        beta,
                        same_steps=in_turn,
                        exploring=self.exploring(round),
                    )

                keys = lane_keys(jax.random.fold_in(own, index), chains)
                models, tally = jax.vmap(chain)(keys, models)
                return models, jax.tree.map(lambda counts: counts.sum(axis=0), tally)

            return chain_by_chain(moves, *lane) if in_turn else moves(*lane)

        common = (problem, round, shared, own)
        return over_lanes(rung, common, jnp.arange(rungs), models, steps, betas)


def _ladder_warnings(
    temperatures: Float[np.ndarray, " rungs"],
    rates: Float[np.ndarray, " pairs"],
    round_trips: Int[Array, ""],
    chains: int,
) -> list[str]:
    worst = int(rates.argmin())
    if rates[worst] < _USELESS_SWAP_RATE:
        return [
            f"Temperatures {temperatures[worst]:.3g} and {temperatures[worst + 1]:.3g} swap only "
            f"{rates[worst]:.1%} of the time, so the hotter rungs hardly help. Use more "
            "temperatures, closer together, or a longer warm-up."
        ]
    if round_trips < chains:
        return [
            f"Models made only {round_trips} round trips between the coldest and the hottest rung, "
            "so a mode may have been missed or misweighted. Run for longer."
        ]
    return []
