"""The collapsed sampler (Liu 1994): a chain of the scalars, with the fields integrated out.

Searches from the chains' prior draws, and from each basin among many more, find the scalars' modes.
Each iteration proposes scalars afresh from a mixture about those modes, which warm-up refines, and
a Metropolis test on the exact marginal density decides. The proposals' importance weights give the
evidence. The fields are drawn from their exact posterior given the scalars; unlike `linear`, it
leaves out those that are not physical, as other chains do.
"""

import math
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxinv._core.errors import InputError
from jaxinv._priors.base import Prior
from jaxinv._priors.white_noise import WhiteNoisePrior
from jaxinv._problem import Model, Problem
from jaxinv._samplers.approximations import mixture, starts
from jaxinv._samplers.base import Info, Round
from jaxinv._samplers.chains import ChainSampler
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes, select
from jaxinv._samplers.linear import data_space, given_scalars
from jaxinv._samplers.metropolis.move import accepts
from jaxinv._samplers.sizes import cells_of, data_in_use, memory_of_models

_RESERVE = 8
_MOST_SEARCHES = 8  # from the chains' prior draws, and as many from the survey
_SURVEY_BUDGET, _SURVEY_POINTS = 2e7, (32, 512)  # points × data × cells; and the bounds on points
_FEWEST_EFFECTIVE = 30  # importance weights, for the evidence's error to mean something
_DRAWS_KEPT = 4000  # of a chain, by default


class Chain(NamedTuple):
    scores: Float[Array, " scalars"]
    log_density: Scalar
    """The scores' density times the physical share of `reserve`, which keeps the chain exact."""
    reserve: Model
    """Independent fields for these scalars, so that a rejection need not repeat the last one."""
    shown: Int[Array, ""]


class CollapsedState(NamedTuple):
    chains: Chain
    moments: mixture.ModeSums
    log_sums: Float[Array, "3"]
    """The log sums of the importance weights to the powers 0, 1 and 2, after warm-up."""
    uncounted: Int[Array, ""]
    """Forward evaluations of the set-up, which the first round reports."""


class Collapsed(ChainSampler):
    """Choose this sampler where `Linear` would do, but for a few unknown scalars such as a range.

    It integrates the fields out, so its draws are exact and nearly independent however precise the
    data. It gives the evidence.

    Args:
        chains: How many chains run side by side. They are compared to judge convergence.
        warmup: The iterations per chain that refine the proposals, and are not kept. The default is
            50, or fewer in a short run.
        iterations: The iterations per chain after warm-up. The default is 300.
        thin: One model in this many is kept. By default that leaves about 500 draws per chain, or
            up to 2,000 with `until`.
        seed: The seed of the random numbers.
        until: Limits such as `{"rhat": 1.05, "ess": 200}`, which hold for every cell, or one on
            `ess_median`. The run stops once they are met, and `iterations` is then the cap.
        start: A starting model for any of the priors, by name. One chain in eight begins there,
            and the others at draws of the prior, so that their agreement means something.

    Example:
        >>> sampler = jaxinv.Collapsed(iterations=600)
    """

    traits: ClassVar[Traits] = Traits(gives_evidence=True)
    widened_by: ClassVar[str | None] = None  # each chain's factorisation fills a device
    default_warmup: ClassVar[int] = 50
    default_iterations: ClassVar[int] = 300
    iterations_cap: ClassVar[int] = 4000
    window: ClassVar[int] = 1
    float64: ClassVar[bool] = True

    chains: int = eqx.field(default=4, kw_only=True)

    def unfit(self, problem: Problem) -> str | None:
        if obstacle := data_space.obstacle(problem):
            return obstacle
        for name, prior in problem.priors.items():
            if not _suits(prior):
                wanted = "a Gaussian field" if prior.shape else "a continuous scalar"
                return f"prior '{name}' ({type(prior).__name__}) is not {wanted}"
        if not 0 < len(given_scalars.scalars_of(problem)) < len(problem.priors):
            return "it needs both a scalar and a field among the priors"
        fields = [name for name, prior in problem.priors.items() if prior.shape]
        if obstacle := data_space.nonlinear_input(problem, fields):
            return obstacle
        if jax.default_backend() == "tpu":
            return "it computes in float64, which a TPU lacks"
        return None

    def extra_memory(self, problem: Problem) -> int:
        each = given_scalars.matrix_bytes(problem) + 2 * memory_of_models(problem, _RESERVE)
        return self._plan().lanes * each

    def default_thin(self, iterations: int) -> int:
        return max(1, iterations // _DRAWS_KEPT)

    def init(self, key: PRNGKeyArray, problem: Problem) -> CollapsedState:
        problem, lanes = jax.tree.map(data_space.widened, problem), self._plan().lanes
        models = jax.device_get(self.first_models(key, problem, lanes))
        priors: dict[str, Any] = problem.priors
        names = given_scalars.scalars_of(problem)
        scores = np.stack([priors[name].noise_of(models.states[name]) for name in names], axis=1)
        seen: dict[bytes, float] = {}

        def potential(position: np.ndarray) -> float:
            if position.tobytes() not in seen:
                seen[position.tobytes()] = -float(_log_density(problem, jnp.array(position)))
            return seen[position.tobytes()]

        count = np.clip(
            _SURVEY_BUDGET // (data_in_use(problem) * cells_of(problem)), *_SURVEY_POINTS
        )
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        points = starts.survey(random, int(count), len(names))
        basins = points[starts.local_minima(points, np.array([*map(potential, points)]))]
        both = [*basins[:_MOST_SEARCHES], *scores[:_MOST_SEARCHES]]
        valid = [start for start in both if potential(start) < np.inf]
        if not valid:
            raise InputError(data_space.TOO_PRECISE)
        moments = mixture.search(potential, valid)
        # With no density, a chain leaves its prior draw for its first valid proposal.
        reserve = jax.tree.map(lambda leaf: np.repeat(leaf[:, None], _RESERVE, 1), models)
        reserve = reserve._replace(states={})
        chains = Chain(scores, np.full(lanes, -np.inf), reserve, np.zeros(lanes, int))  # type: ignore[arg-type]
        uncounted = jnp.asarray(len(seen) * given_scalars.evaluations(problem))
        return CollapsedState(chains, moments, jnp.full(3, -jnp.inf, float), uncounted)

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: CollapsedState, round: Round
    ) -> tuple[CollapsedState, Info]:
        lanes, moments = self._plan().lanes, gathered(state.moments)
        keys = lane_keys(jax.random.fold_in(key, round.start), lanes)
        chains, *outcome = over_lanes(_move, (problem, moments.mixture()), keys, state.chains)
        accepted, log_weights, scores, densities = gathered(
            (*outcome, chains.scores, chains.log_density)
        )
        learning = round.warmup & (round.start > 0) & jnp.isfinite(densities).all()
        moments = select(learning, moments.with_draws(scores), moments)
        terms = jnp.stack([jnp.zeros(lanes), log_weights, 2 * log_weights])
        sums = jnp.logaddexp(state.log_sums, jax.nn.logsumexp(terms, axis=1))
        sums = jnp.where(round.warmup, state.log_sums, sums)
        evaluations = state.uncounted + lanes * (given_scalars.evaluations(problem) + 3 * _RESERVE)
        info = Info(jnp.asarray(lanes), accepted.sum(), jnp.isinf(log_weights).sum(), evaluations)
        return CollapsedState(chains, moments, sums, 0 * state.uncounted), info

    def models(self, state: CollapsedState) -> Model:
        shown = state.chains.shown
        return jax.tree.map(lambda leaf: leaf[np.arange(len(shown)), shown], state.chains.reserve)

    def describe(self, problem: Problem, state: CollapsedState) -> Description:
        found = Description(figures={"modes": len(state.moments.counts)})
        log_count, log_sum, log_squares = map(float, state.log_sums)
        if log_sum == -math.inf:
            return found
        effective, count = math.exp(2 * log_sum - log_squares), math.exp(log_count)
        warning = (
            "The evidence rests on a few proposals, so it is less sure than its error says. "
            "Raise warmup and iterations, or make fewer scalars unknown."
        )
        return replace(
            found,
            log_evidence=log_sum - log_count + problem.log_constant,
            log_evidence_error=math.sqrt(max(1 / effective - 1 / count, 0)),
            warnings=[warning] if effective < _FEWEST_EFFECTIVE else None,
        )


def _suits(prior: Prior) -> bool:
    if not isinstance(prior, WhiteNoisePrior):
        return False
    if prior.shape:
        return prior.linear or prior.affine
    return prior.differentiable and not prior.noise_shape


def _move(
    common: tuple[Problem, mixture.Mixture], key: PRNGKeyArray, chain: Chain
) -> tuple[Chain, Array, Scalar]:
    """An independence Metropolis move, whether it accepted, and its importance weight."""
    problem, proposals = common
    proposing, drawing, deciding, showing = jax.random.split(key, 4)
    scores = proposals.draw(proposing)
    solution = given_scalars.solve(problem, scores)

    def model(values: dict[str, Array]) -> Model:
        predicted = problem.predict(values)
        return Model({}, values, predicted, problem.log_likelihood(values, predicted))

    reserve = jax.vmap(model)(solution.draws(jax.random.split(drawing, _RESERVE)))
    density = solution.log_density + jnp.log(jnp.isfinite(reserve.log_likelihood).mean())
    log_weight = density - proposals.log_density(scores)
    held_weight = chain.log_density - proposals.log_density(chain.scores)
    accepted = accepts(deciding, log_weight - held_weight)
    chain = select(accepted, Chain(scores, density, reserve, chain.shown), chain)
    physical = jnp.where(jnp.isfinite(chain.reserve.log_likelihood), 0, -jnp.inf)
    shown = jax.random.categorical(showing, physical).astype(chain.shown.dtype)
    return chain._replace(shown=shown), accepted, log_weight


@eqx.filter_jit
def _log_density(problem: Problem, scores: Float[Array, " scalars"]) -> Scalar:
    return given_scalars.solve(problem, scores).log_density
