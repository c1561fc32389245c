"""The exact solution of a linear Gaussian problem, and independent draws from it.

A draw is a prior draw, corrected by kriging its misfit to data with fresh noise (Journel and
Huijbregts 1978).
"""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import psutil
from jaxtyping import Array, Int, PRNGKeyArray, Scalar

from jaxinv._core.errors import integer, size_text
from jaxinv._priors.white_noise import WhiteNoisePrior
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import MOST_ITERATIONS, Info, Plan, Record, Round, Sampler
from jaxinv._samplers.batches import blank_record, record_of_batch
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes
from jaxinv._samplers.linear import data_space, visim
from jaxinv._samplers.linear.data_space import DataSpace, NoiseMoments
from jaxinv._samplers.sizes import batch_size, cells_of, data_in_use

_MOST_KEPT = 2**25  # entries of the data-by-cells matrix; beyond it each draw applies C and Gᵀ
_BATCH_VALUES, _MOST_LANES = 2**16, 64  # in the models that are evaluated side by side
_PRODUCT_VALUES, _MOST_ROWS = 2**21, 256  # in an iteration's draws, if one product makes them all


class LinearState(NamedTuple):
    space: DataSpace | visim.Conditionals
    batch: Record
    drawn: Int[Array, ""]
    nonphysical: Int[Array, ""]
    misfit: Scalar
    """The draws' mean χ²."""


class Linear(Sampler):
    """This gives the exact mean, variance and evidence, and independent draws, with no chain.

    It needs Gaussian priors, linear forward models and Gaussian noise of known scale. With one
    `SGSIM` or `DSSIM` prior it draws by sequential simulation instead, which is approximate.

    Args:
        draws: How many realisations to make.
        seed: The seed of the random numbers.

    Example:
        >>> sampler = jaxinv.Linear(draws=200)
    """

    traits: ClassVar[Traits] = Traits(gives_evidence=True, keeps_nonphysical=True)

    draws: int = eqx.field(default=1000, kw_only=True)
    seed: int = eqx.field(default=0, kw_only=True)

    def __check_init__(self) -> None:
        integer("draws", self.draws, most=MOST_ITERATIONS)
        integer("seed", self.seed, least=0)

    def unfit(self, problem: Problem) -> str | None:
        if obstacle := data_space.obstacle(problem):
            return obstacle
        for name, likelihood in problem.likelihoods.items():
            if likelihood.scale:
                return f"the noise of data '{name}' has an unknown scale"
            if likelihood.unknowns:
                return f"the statics of data '{name}' have an unknown size"
            if not problem.data[name].forward.linear:
                return f"the anisotropy of data '{name}' is unknown"
        for name, prior in problem.priors.items():
            gaussian = isinstance(prior, WhiteNoisePrior) and prior.linear
            if not (gaussian or visim.applies(problem)):
                return (
                    f"prior '{name}' ({type(prior).__name__}) is not Gaussian with a known mean "
                    "and covariance"
                )
        if obstacle := data_space.nonlinear_input(problem, problem.priors):
            return obstacle
        if self.extra_memory(problem) > psutil.virtual_memory().total:
            needed = size_text(self.extra_memory(problem))
            return f"its matrices for {data_in_use(problem):,} data would need {needed} of memory"
        return None

    def plan(self, problem: Problem) -> Plan:
        lanes = min(self._rows(problem), batch_size(problem, _BATCH_VALUES, most=_MOST_LANES))
        return Plan("independent", 1, lanes, 0, MOST_ITERATIONS, 1, 1, draws=int(self.draws))

    def extra_memory(self, problem: Problem) -> int:
        count = data_in_use(problem)
        modes = 16 * count * cells_of(problem) * (_keeps_modes(problem) or visim.applies(problem))
        return 48 * count**2 + modes + 32 * self._rows(problem) * (cells_of(problem) + count)

    def init(self, key: PRNGKeyArray, problem: Problem) -> LinearState:
        if visim.applies(problem):
            return self._first_state(problem, visim.solve(problem))
        space = data_space.factorise(problem, _moments(problem), _keeps_modes(problem))
        return self._first_state(problem, space)

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: LinearState, round: Round
    ) -> tuple[LinearState, Info]:
        rows, lanes = len(state.batch.keep), self.plan(problem).lanes
        keys = lane_keys(jax.random.fold_in(key, round.start), rows).reshape(lanes, -1)
        tiles = over_lanes(_draw, (problem, state.space), keys)
        models = jax.tree.map(lambda leaf: leaf.reshape(rows, *leaf.shape[2:]), tiles)
        nonphysical = (~jnp.isfinite(models.log_likelihood)).sum()
        fit = jax.lax.cond(
            nonphysical > 0,
            lambda: over_lanes(_fit_as_linear, problem, models.values),
            lambda: (models.predicted, models.log_likelihood),
        )
        batch = record_of_batch(Model({}, models.values, *fit), jnp.ones(rows, bool))
        made = jnp.array(rows)
        drawn, misfit = state.drawn + made, -2 * gathered(batch.log_likelihood).mean()
        misfit = state.misfit + (misfit - state.misfit) * made / drawn
        state = LinearState(state.space, batch, drawn, state.nonphysical + nonphysical, misfit)
        return state, Info(made, made, nonphysical, made if visim.applies(problem) else 2 * made)

    def record(self, problem: Problem, state: LinearState) -> Record:
        return state.batch

    def exact_moments(
        self, problem: Problem, state: LinearState
    ) -> dict[tuple[str, str], np.ndarray]:
        if not isinstance(state.space, DataSpace):
            return {}
        moments, maps = _moments(problem), {}
        means = data_space.posterior_mean(problem, moments, state.space)
        explained = data_space.explained_variance(problem, moments, state.space)
        variances = {name: prior.prior.cell_variance() for name, prior in moments.items()}
        if problem.derived:
            means, variances = data_space.affine_moments(problem, means, variances)
        for name in means:
            variance = np.asarray(variances[name], float) - np.asarray(explained[name])
            maps["mean", name] = np.asarray(means[name])
            maps["std", name] = np.sqrt(np.maximum(variance, 0)).astype(means[name].dtype)
        return maps

    def describe(self, problem: Problem, state: LinearState) -> Description:
        if isinstance(state.space, DataSpace):
            log_evidence = float(state.space.log_evidence) + problem.log_constant
            found = Description(log_evidence=log_evidence, log_evidence_error=0.0)
        else:
            found = visim.describe(problem, state.space, float(state.misfit) or None)
        warnings = list(found.warnings or ())
        if state.nonphysical:
            warnings.append(
                f"{state.nonphysical / state.drawn:.1%} of the draws are not physical (a slowness "
                "is not above 0, say). They belong to the Gaussian posterior and were kept; other "
                "samplers reject them. Narrow the prior, or make it log-normal."
            )
        return replace(found, warnings=warnings)

    def _first_state(self, problem: Problem, space: Any) -> LinearState:
        batch = blank_record(problem, self._rows(problem))
        return LinearState(space, batch, jnp.zeros((), int), jnp.zeros((), int), jnp.zeros(()))

    def _rows(self, problem: Problem) -> int:
        """The draws in one iteration."""
        values = _PRODUCT_VALUES if _keeps_modes(problem) else _BATCH_VALUES
        return batch_size(problem, values, min(_MOST_ROWS, 2 * self.draws))


def _keeps_modes(problem: Problem) -> bool:
    return data_in_use(problem) * cells_of(problem) <= _MOST_KEPT


def _moments(problem: Problem) -> dict[str, Any]:
    priors: dict[str, Any] = problem.priors
    return {name: NoiseMoments(prior) for name, prior in priors.items()}


def _draw(common: tuple[Problem, Any], keys: PRNGKeyArray) -> Model:
    problem, space = common

    def from_prior(key: PRNGKeyArray) -> tuple[dict, Array]:
        drawing, disturbing = jax.random.split(key)
        values = problem.values(problem.draw(drawing))
        misfit = data_space.residual(problem, values)
        return values, misfit + jax.random.normal(disturbing, misfit.shape)

    def judged(values: dict) -> Model:
        predicted = problem.predict(values)
        return Model({}, values, predicted, problem.log_likelihood(values, predicted))

    if not isinstance(space, DataSpace):
        return jax.vmap(lambda key: judged(visim.draw(problem, space, key)))(keys)
    # FFTs and rays are quickest a few at a time, in the cache; a matrix product, all at once.
    correct = partial(data_space.corrected, problem, _moments(problem), space)
    return jax.lax.map(judged, jax.vmap(correct)(*jax.lax.map(from_prior, keys)))


def _fit_as_linear(problem: Problem, values: dict) -> tuple[dict, Scalar]:
    """The predicted data and log-likelihood that a model has even if it is not physical."""
    predicted = data_space.predict(problem, values)
    return predicted, problem.log_likelihood(values, predicted)
