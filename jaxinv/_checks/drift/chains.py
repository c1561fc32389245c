"""Whether a prior's perturbation keeps that prior.

Chains start from independent draws and accept every proposal. If the perturbation is right they
stay distributed as those draws, however slowly they move, so any difference beyond Monte Carlo
error is drift. A posterior is then that of the prior which the chains drift to.
"""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree, Scalar

from jaxinv._checks.drift.features import Realisations, features_of
from jaxinv._checks.drift.verdict import (
    Sample,
    conclusion,
    judge,
)
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, at, integer, number, require_memory, warn
from jaxinv._priors.base import Prior
from jaxinv._problem import Problem

STEPS = (0.02, 0.1, 0.5)
FALSE_ALARMS = 0.01
"""The chance, at most, that any drift is reported for a problem whose priors are all exact."""

_RECORDS = 16  # of each chain, spread over its second half
_BATCHES = 32  # of independent draws, each as many as there are chains
_SCALAR_CHAINS = 128  # times more for a scalar, where a draw is one number and costs nothing
_LEAST_STEP = 1e-3


def check_priors(
    problem: Problem,
    *,
    sweeps: int = 50,
    seed: int = 0,
    steps: Sequence[float] | None = None,
    chains: int = 8,
) -> dict[str, Any]:
    """Compare perturbation-only chains with independent draws, for every prior. Warns of bias.

    Args:
        problem: its data play no part. Hyperparameters are held at their medians.
        sweeps: the length of each chain; a sweep is 1 / step perturbations.
        seed: the same seed gives the same figures.
        steps: by default 0.02, 0.1 and 0.5 within the prior's bounds, and its step if fixed.
        chains: for each step.

    Returns:
        `sweeps`; `passed`, which is false if any prior is biased or stuck; and under `priors`, by
        name, a `verdict` (`kept`, `slight`, `biased` or `stuck`) and a list `steps`. Each entry
        of that has `step`, `moved` (0 for a chain that is where it began, about 1 for one that has
        forgotten it) and `statistics`: `name`, `kind`, `independent`, `chains`, `drift`, its
        standard `error`, the `tolerance`, the least `detectable` drift, and `significant`.
    """
    sweeps, chains = integer("sweeps", sweeps, most=10**6), integer("chains", chains, least=4)
    key = jax.random.key(integer("seed", seed, least=0))
    if steps is not None:
        steps = [
            number("each of steps", step, least=_LEAST_STEP, most=1) for step in np.ravel(steps)
        ]
        if not steps:
            raise InputError("steps is empty. Give at least one, such as [0.1].")

    samples: dict[str, Sample] = {}
    medians: dict[str, Array] = {}
    for index, name in enumerate(problem.order):
        prior = problem.priors[name]
        given, domain = problem.given(name, medians), problem.network.domains[name]
        axes = ("index",) if domain.is_vector else domain.axes
        count = chains if math.prod(prior.shape) > 1 else chains * _SCALAR_CHAINS
        with at(f"prior.{name}"):
            require_memory(f"{count} chains", 100 * count * math.prod(prior.shape), "Use fewer.")
            walker = _Walker(prior, given, count)
            own = jax.random.fold_in(key, index)
            samples[name], medians[name] = _sample(walker, own, axes, steps, sweeps)

    comparisons = sum(len(sample.features) * len(sample.chains) for sample in samples.values())
    priors = {name: judge(samples[name], FALSE_ALARMS / comparisons) for name in problem.priors}
    failed = [name for name, found in priors.items() if found["verdict"] in ("biased", "stuck")]
    for name in failed:
        warn(f"prior.{name}: {conclusion(priors[name])}")
    return {"sweeps": sweeps, "passed": not failed, "priors": priors}


class _Walker(eqx.Module):
    """Many chains of one prior, moved as the Metropolis sampler moves them."""

    prior: Prior
    given: Values
    chains: int

    @eqx.filter_jit
    def draw(self, key: PRNGKeyArray) -> tuple[PyTree, Float[Array, "chains *shape"]]:
        states = jax.vmap(self.prior.draw)(jax.random.split(key, self.chains))
        return states, jax.vmap(self._value)(states)

    @eqx.filter_jit
    def advance(
        self, key: PRNGKeyArray, states: PyTree, step: Scalar, count: Int[Array, ""]
    ) -> tuple[PyTree, Float[Array, "chains *shape"]]:
        def move(iteration: Array, states: PyTree) -> PyTree:
            keys = jax.random.split(jax.random.fold_in(key, iteration), self.chains + 1)
            together = jax.vmap(self.prior.perturb_together, in_axes=(None, 0, 0, None))
            return together(keys[0], keys[1:], states, step)

        states = jax.lax.fori_loop(0, count, move, jax.vmap(self.prior.refresh)(states))
        return states, jax.vmap(self._value)(states)

    def _value(self, state: PyTree) -> Float[Array, "*shape"]:
        value = self.prior.value(state, self.given) if self.given else self.prior.value(state)
        return jnp.asarray(value, float)


def _sample(
    walker: _Walker,
    key: PRNGKeyArray,
    axes: Sequence[str],
    steps: Sequence[float] | None,
    sweeps: int,
) -> tuple[Sample, Array]:
    """Measure draws and chains. Also gives the median, for priors that depend on this one."""
    keys = (jax.random.fold_in(key, index) for index in range(2**31))
    _, first = walker.draw(next(keys))
    pilot = np.asarray(first, np.float64)
    if pilot.shape[1:] != tuple(walker.prior.shape):
        raise InputError(f"its values have shape {pilot.shape[1:]}, not {walker.prior.shape}.")
    if not np.isfinite(pilot).all():
        raise InputError("its draws hold NaN or infinite values. Check its parameters.")
    features = features_of(pilot, walker.prior.categories, axes)

    def measure(values: Array) -> Float[np.ndarray, "chains features"]:
        draws: Realisations = np.asarray(values, np.float64)
        with np.errstate(all="ignore"):  # a chain may have blown up
            return np.stack([feature.measure(draws) for feature in features], axis=-1)

    independent = np.concatenate([measure(walker.draw(next(keys))[1]) for _ in range(_BATCHES)])
    apart = 2 * pilot.var(axis=0, ddof=1).mean()
    chains, moved = {}, {}
    for step in steps or _steps_of(walker.prior):
        states, start = walker.draw(next(keys))
        gap = math.ceil(sweeps / step / (2 * _RECORDS))
        records, distances = [], []
        for block in range(2 * _RECORDS):
            states, values = walker.advance(next(keys), states, jnp.array(step), jnp.array(gap))
            if block >= _RECORDS:
                records.append(measure(values))
                distances.append(np.mean((np.asarray(values, np.float64) - np.asarray(start)) ** 2))
        chains[step] = np.array(records)
        moved[step] = float(np.mean(distances) / apart) if apart else 1.0
    median = jnp.asarray(np.quantile(pilot, 0.5, method="lower"), float)
    return Sample(features, independent, chains, moved), median


def _steps_of(prior: Prior) -> list[float]:
    tuning = prior.tuning
    steps = {min(max(step, tuning.min_step), tuning.max_step) for step in STEPS}
    if not tuning.adapt:
        steps.add(tuning.step)
    return sorted({max(step, _LEAST_STEP) for step in steps})
