"""What the driver may ask of a sampler."""

import abc
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Component
from jaxinv._jax.kernels import Trial
from jaxinv._problem import Model, Problem
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.starts import physical_models

Kind = Literal["chains", "independent", "particles", "islands", "optimiser"]
"""What the draws are, which decides how they are judged."""
MOST_ITERATIONS = 10**9
"""The limit on a count of iterations or draws, which an int32 must hold with its warm-up."""
MOST_CHAINS = 65_536
ENOUGH_DRAWS = 10
"""The draws that each chain needs. With fewer there is no autocorrelation to speak of."""

_MOVED_SHARE = 0.02  # of a model's cells, in a usual iteration
_MOST_WIDENING = 8


@dataclass(frozen=True)
class Until:
    """Stop once every cell has R̂ below `rhat` and ESS above `ess`."""

    rhat: float = 1.05
    ess: float = 100.0
    ess_median: float = 0.0

    @property
    def tail_ess(self) -> float:
        """Tails are held to the default `ess`, and not to more that is asked of the bulk."""
        return min(self.ess, Until.ess)


@dataclass(frozen=True)
class Plan:
    """The length and shape of a run. Iterations are per chain."""

    kind: Kind
    chains: int
    """The length of the results' `chain` axis."""
    lanes: int
    """The length of the axis that `over_lanes` maps, and that devices share."""
    warmup: int
    iterations: int
    """The iterations after warm-up; a multiple of `thin`."""
    thin: int
    window: int
    """The most iterations in one round. Adaptation, Ctrl-C and checkpoints wait for a round."""
    until: Until | None = None
    draws: int | None = None
    """Stop once this many draws per chain are kept; `iterations` is then the cap."""
    superchains: int | None = None
    """If given, chain c shares its start with chain c % superchains (Margossian et al. 2024)."""

    @property
    def starts(self) -> int:
        """How many different models the chains begin at."""
        return self.superchains or self.chains


class Round(NamedTuple):
    """Consecutive iterations, all in warm-up or all after it, that end on or before a draw.

    Its bounds follow from the plan alone, so draws do not depend on interruptions.
    """

    start: Int[Array, ""]
    """Counted from the first iteration of warm-up."""
    count: Int[Array, ""]  # type: ignore[assignment]
    warmup: Bool[Array, ""]


class Info(NamedTuple):
    """What happened in a round, summed over all lanes. The driver adds these up."""

    proposed: Int[Array, ""]
    accepted: Int[Array, ""]
    nonphysical: Int[Array, ""]
    evaluations: Int[Array, ""]
    """How often the forward model was evaluated."""


class Record(NamedTuple):
    """What a state offers as draws. Every array starts with the axes (rows, chains)."""

    values: dict[str, Float[Array, "rows chains ..."]]
    predicted: dict[str, Float[Array, "rows chains data"]]
    log_likelihood: Float[Array, "rows chains"]
    keep: Bool[Array, " rows"]

    @staticmethod
    def of_chains(models: Model) -> "Record":
        """One row: the present model of each chain."""
        row = jax.tree.map(lambda leaf: leaf[None], models)
        return Record(row.values, row.predicted, row.log_likelihood, jnp.ones(1, bool))


class Earlier(NamedTuple):
    """What a sampler may start from."""

    states: dict[str, PyTree]
    """Those of some priors, in earlier chains. Every array starts with an axis of the chains."""
    draws: int
    """How many of its own the run holds already, in each chain."""
    description: Description
    """Of those draws."""


class Retuned(NamedTuple):
    state: PyTree
    more_warmup: int = 0
    """The iterations from now on that are warm-up. If there are any, so are all draws so far."""


class Sampler(Component):
    """A state and a step. The driver owns the loop, devices, storage and stopping.

    The state is non-empty arrays in tuples and dicts, and holds whatever `init` computes and `step`
    needs. It may change freely, as only its `models` are read by another version of the code.
    """

    traits: ClassVar[Traits] = Traits()
    has_chains: ClassVar[bool] = False
    """Whether it has `models`, and starts from earlier ones."""
    float64: ClassVar[bool] = False
    """Whether its runs compute in float64, whatever JAX is set to."""
    widened_by: ClassVar[str | None] = None
    """The key whose default is raised to fill an accelerator."""

    seed: eqx.AbstractVar[int]

    def unfit(self, problem: Problem) -> str | None:
        """Why it cannot sample this problem, or None if it can. Compiles nothing."""
        return None

    @abc.abstractmethod
    def plan(self, problem: Problem) -> Plan:
        """Compiles nothing."""

    @abc.abstractmethod
    def init(self, key: PRNGKeyArray, problem: Problem) -> PyTree:
        """The first state. Called on the host; it compiles what it needs."""

    @abc.abstractmethod
    def step(
        self, key: PRNGKeyArray, problem: Problem, state: PyTree, round: Round
    ) -> tuple[PyTree, Info]:
        """One round, traced. `key` is the same in every round: fold in the iteration."""

    @abc.abstractmethod
    def record(self, problem: Problem, state: PyTree) -> Record:
        """The draws at this state, traced."""

    def begin(self, key: PRNGKeyArray, problem: Problem, earlier: Earlier) -> PyTree:
        """`init`, with whatever it can use of what came before."""
        return self.init(key, problem)

    def models(self, state: PyTree) -> Model | None:
        """That of each chain, which another run can start from. None if it has no chains."""
        return None

    def first_models(self, key: PRNGKeyArray, problem: Problem, lanes: int) -> Model:
        """A physical model for each lane."""
        return physical_models(key, problem, lanes)

    def records_before_test(self, plan: Plan, draws: int) -> int:
        """How many more are made before `until` is next tested. It never depends on the clock."""
        return sys.maxsize

    def is_ready(self, state: PyTree) -> bool:
        """Whether by its own judgement it is worth that test. On the host."""
        return True

    def conclude(self, problem: Problem, state: PyTree) -> tuple[PyTree, Record | None]:
        """The state should the run end here, and any draws that it held back. On the host."""
        return state, None

    def needs_finishing(self, state: PyTree) -> bool:
        """Whether the draws of `conclude` may be judged, but not kept as they are. On the host."""
        return False

    def finished(self, key: PRNGKeyArray, problem: Problem, state: PyTree) -> tuple[Record, int]:
        """Those to keep in their place, and the evaluations that took. On the host."""
        raise NotImplementedError

    def most_draws(self, problem: Problem) -> int:
        """Of a chain, if the run goes to its cap."""
        plan = self.plan(problem)
        return plan.draws or plan.iterations // plan.thin

    def most_widening(self) -> int:
        """The most that `widened_by` is multiplied by, for one device."""
        return _MOST_WIDENING

    def widened(self, problem: Problem, factor: int) -> dict[str, int]:
        """The keys that make it so many times as wide."""
        return {self.widened_by: getattr(self, self.widened_by) * factor} if self.widened_by else {}

    def simulations(self, problem: Problem) -> float:
        """Roughly how many whole models a run may simulate, so that priors can prepare for it."""
        plan = self.plan(problem)
        return _MOVED_SHARE * plan.lanes * (plan.warmup + plan.iterations)

    def extra_memory(self, problem: Problem) -> int:
        """The bytes that it needs beside the models of its lanes."""
        return 0

    def kept_on_device(self, problem: Problem) -> int:
        """The part of `extra_memory` that an accelerator holds."""
        return self.extra_memory(problem)

    def models_at_once(self, problem: Problem) -> int:
        """How many it works on side by side, over all lanes."""
        return self.plan(problem).lanes

    def workload(self, key: PRNGKeyArray, problem: Problem) -> PyTree:
        """Work that takes as much memory as one lane's iteration does. It is never run."""
        return problem.evaluate(problem.draw(key))

    def kernel_trials(self, problem: Problem, devices: int) -> list[Trial]:
        """Those of its own GPU kernels, for what one of so many devices holds."""
        return []

    def as_compiled(self) -> "Sampler":
        """Without the settings that `step` never reads, so that one program serves them all."""
        return eqx.tree_at(lambda sampler: sampler.seed, self, 0)

    def exact_moments(self, problem: Problem, state: PyTree) -> dict[tuple[str, str], np.ndarray]:
        """The exact posterior ("mean", prior) and ("std", prior), if it knows them."""
        return {}

    def done(self, state: PyTree) -> Bool[Array, ""]:
        """Whether it has finished by its own rule, traced."""
        return jnp.zeros((), bool)

    def needs_retuning(self, state: PyTree) -> Bool[Array, ""]:
        """Whether `retuned` must be called before the next round, traced."""
        return jnp.zeros((), bool)

    def retuned(self, problem: Problem, state: PyTree) -> Retuned:
        """The work between rounds that is better done on the host. Shapes and types stay."""
        return Retuned(state)

    def phase(self, state: PyTree) -> str | None:
        """A label for the progress bar, where a count of iterations or draws says too little."""
        return None

    def describe(self, problem: Problem, state: PyTree) -> Description:
        """What the summary should say of this state, which is on the host."""
        return Description()


def as_lists(setting: Numbers | Mapping[str, Numbers] | None) -> Any:
    """Arrays as lists, so that a setting stays known when the sampler is traced."""
    if isinstance(setting, Mapping):
        return {key: as_lists(value) for key, value in setting.items()}
    return setting.tolist() if isinstance(setting, np.ndarray | np.generic) else setting
