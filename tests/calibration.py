"""Simulation-based calibration (Talts et al. 2018), and the quick runs that it needs.

If truths come from the prior and data from the truths, a right sampler ranks each truth uniformly
among its draws. Only the observed data and the key differ between runs, so all compile once.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import scipy.stats

from jaxinv._run import block

# A right sampler fails on one processor in a thousand. A shift of the ranks by a third of their
# standard deviation fails more often than not.
REPLICATES, LEAST_P = 150, 0.001


class Draws(NamedTuple):
    values: dict[str, np.ndarray]
    """(chain, draw, ...) by prior."""
    log_likelihood: np.ndarray
    details: dict[str, Any]
    state: Any
    evaluations: int


def draws_in_memory(problem, sampler, seed=0):
    """A run with the driver's compiled block, but no folder, checkpoint or `until`."""
    plan = sampler.plan(problem)
    start, step = jax.random.split(jax.random.key(seed))
    state = sampler.init(start, problem)
    slots = block.slots_for(eqx.filter_eval_shape(sampler.record, problem, state))
    iteration, kept, count, evaluations, done = 0, [], 0, 0, False
    while not (
        done or iteration >= plan.warmup + plan.iterations or count >= (plan.draws or 2**62)
    ):
        records = min(slots, 2 ** len(kept)) if plan.draws else slots
        todo = block.schedule(plan, iteration, 2**30, records)
        state, output = block.run_block(sampler, problem, jax.random.key_data(step), state, todo)
        output = jax.device_get(output)
        iteration, done = iteration + int(todo.rounds.count[: output.rounds].sum()), output.done
        evaluations += int(output.infos.evaluations.sum())
        filled = np.arange(slots) < todo.recorded[: output.rounds].sum()
        keep = output.records.keep & filled[:, None] & ~todo.rounds.warmup[0]
        rows = (output.records.values, output.records.log_likelihood)
        kept.append(jax.tree.map(lambda leaf, keep=keep: leaf[keep], rows))
        count += keep.sum()
        if output.needs_retuning:
            state, more = sampler.retuned(problem, jax.device_get(state))
            if more:
                plan, kept = replace(plan, warmup=iteration + more), []
    found = jax.tree.map(lambda *parts: np.concatenate(parts)[: plan.draws].swapaxes(0, 1), *kept)
    state = jax.device_get(state)
    return Draws(*found, sampler.describe(problem, state).to_json(), state, evaluations)


def simulate(problem, seed):
    """A truth from the prior, the problem with that truth's noisy data, and their log-likelihood.

    The noise must be Gaussian and uncorrelated, with all data in use and no modelling error.
    """
    rng = np.random.default_rng(seed)
    truth, predicted = jax.device_get(_truth(problem, jax.random.key(rng.integers(2**31))))
    level = 0.0
    for name, likelihood in problem.likelihoods.items():
        scale = truth[likelihood.scale] if likelihood.scale else 1.0
        noise = rng.normal(size=likelihood.size)
        observed = predicted[name] + scale * likelihood.std * noise
        level -= noise @ noise / 2 + likelihood.size * np.log(scale)

        def where(problem, name=name):
            return problem.data[name].value, problem.data[name].likelihood.target

        problem = eqx.tree_at(where, problem, (observed, observed.copy()))
    return truth, problem, level


def calibration_ranks(problem, sampler, *, replicates, draws=9, cells=3, seed=0):
    """The ranks, 0 to `draws`, of truths among draws spread evenly over a run's chains.

    Ranked are a few cells of each prior, each field's mean, and the log-likelihood, which alone
    tells the posterior from the prior. Run long enough for those draws to be independent.
    """
    ranks = {}
    for replicate in range(seed * replicates, (seed + 1) * replicates):
        truth, observed, level = simulate(problem, replicate)
        found = draws_in_memory(observed, sampler, seed=replicate)
        pairs = {"log_likelihood": (level, found.log_likelihood.ravel())}
        for name, value in truth.items():
            value, flat = value.ravel(), found.values[name].reshape(-1, value.size)
            for cell in np.unique(np.linspace(0, value.size - 1, cells + 2)[1:-1].astype(int)):
                pairs[f"{name}[{cell}]"] = (value[cell], flat[:, cell])
            if value.size > 1:
                pairs[f"mean {name}"] = (value.mean(), flat.mean(axis=1))
        rng = np.random.default_rng([replicate, 1])
        for label, (true, drawn) in pairs.items():
            drawn = drawn[np.linspace(0, len(drawn) - 1, draws).astype(int)]
            ties = rng.integers((drawn == true).sum() + 1)
            ranks.setdefault(label, []).append((drawn < true).sum() + ties)
    return {label: np.array(found) for label, found in ranks.items()}


def uniformity(ranks, draws=9):
    """One p-value for "all these ranks are uniform", with Bonferroni's correction.

    It tests their mean, which shows bias, and their spread, which shows a wrong width. Both have
    far more power than a χ² test of the histogram.
    """
    possible = np.arange(draws + 1) - draws / 2
    scores = [
        (((found - draws / 2) ** power).mean() - (possible**power).mean())
        / ((possible**power).std() / np.sqrt(len(found)))
        for found in ranks.values()
        for power in (1, 2)
    ]
    return min(1.0, len(scores) * 2 * scipy.stats.norm.sf(np.abs(scores).max()))


@eqx.filter_jit
def _truth(problem, key):
    values = problem.values(problem.draw(key))
    return values, problem.predict(values)
