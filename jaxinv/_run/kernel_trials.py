"""The trials that GPU kernels must pass on a run's own problem, with its own count of chains."""

import math
from functools import cache

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxinv._core.component import Values
from jaxinv._jax.kernels import ADJOINT, EIKONAL, Trial, calls_a_kernel
from jaxinv._noise import Likelihood
from jaxinv._priors.capabilities import Preparable
from jaxinv._problem import Problem
from jaxinv._samplers.base import Sampler

_FEWEST_MODELS = 8
# The length of a model's whole vector of errors, in units of the noise. An error of that length
# moves no posterior mean by more than so many of its standard deviations, however it is spread.
_MOST_NOISE = 0.1
_MOST_GRADIENT_MISS = 2e-3  # relative. It can only slow the chains, as their test is on the times

Predictions = dict[str, Float[Array, "chains data"]]


def trials_of(problem: Problem, sampler: Sampler, devices: int) -> list[Trial]:
    """One or more for each kernel that the run could use. `problem` is prepared."""
    chains = max(math.ceil(sampler.models_at_once(problem) / devices), _FEWEST_MODELS)
    priors = (prior for prior in problem.priors.values() if isinstance(prior, Preparable))
    trials = [trial for prior in priors for trial in prior.kernel_trials(chains)]
    key = jax.random.key(0)

    @cache
    def arguments() -> tuple[Problem, Values]:
        return problem, sampler.first_models(key, problem, chains).values

    if calls_a_kernel(EIKONAL, lambda: _predicted(problem, problem.values(problem.draw(key)))):
        trials.append(Trial(EIKONAL, _all_predicted, arguments, _fault_in_data))
        if sampler.traits.takes_gradients:
            trials.append(Trial(ADJOINT, _all_gradients, arguments, _fault_in_gradients))
    return trials + sampler.kernel_trials(problem, devices)


def _predicted(problem: Problem, values: Values) -> dict[str, Float[Array, " data"]]:
    in_jax = (name for name, dataset in problem.data.items() if dataset.forward.differentiable)
    return {name: problem.predict_one(name, values) for name in in_jax}


def _all_predicted(problem: Problem, values: Values) -> Predictions:
    return jax.vmap(lambda values: _predicted(problem, values))(values)


def _all_gradients(problem: Problem, values: Values) -> PyTree:
    """Of a sum in which each datum has another weight, by what its forward model reads."""

    def total(inputs: Values, name: str) -> Array:
        data = problem.data[name].forward(inputs)
        return data @ jnp.linspace(1, 2, len(data), dtype=data.dtype)

    def gradients(values: Values) -> PyTree:
        in_jax = (name for name, dataset in problem.data.items() if dataset.forward.differentiable)
        return [jax.grad(total)(problem.inputs(name, values), name) for name in in_jax]

    return jax.vmap(gradients)(values)


def _fault_in_data(found: Predictions, wanted: Predictions, arguments: tuple) -> str | None:
    problem, values = arguments
    read = eqx.filter_jit(eqx.filter_vmap(Problem.as_read, in_axes=(None, 0)))(problem, values)
    for name in wanted:
        noise = problem.likelihoods[name]
        scale = float(read[noise.scale].min()) if noise.scale else 1.0
        miss = _in_noise(noise, found[name], wanted[name]).max() / scale
        if not miss < _MOST_NOISE:
            return f"its times for '{name}' are off by {miss:.2g} times the noise, all together"
    return None


def _in_noise(noise: Likelihood, found: Array, wanted: Array) -> Float[np.ndarray, " chains"]:
    """Against each datum's own noise, or their correlated noise where that is the stricter.

    Statics are no excuse, though they could absorb an error.
    """
    errors = np.log(found / wanted) if noise.log else found - wanted
    alone = (errors / noise.std)[:, slice(None) if noise.used is None else noise.used]
    lengths = np.linalg.norm(
        [alone, np.transpose(noise.decorrelate(jnp.asarray(errors.T)))], axis=2
    )
    return lengths.max(axis=0)


def _fault_in_gradients(found: PyTree, wanted: PyTree, _: tuple) -> str | None:
    for pair in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        ours, theirs = (each.reshape(len(each), -1) for each in pair)
        sizes = np.linalg.norm(theirs, axis=1)
        # A scalar's may be near 0 in one chain, and air or a constant has none at all.
        least = max(np.median(sizes), np.finfo(sizes.dtype).tiny)
        miss = (np.linalg.norm(ours - theirs, axis=1) / np.maximum(sizes, least)).max()
        if not miss < _MOST_GRADIENT_MISS:
            return f"its gradients are off by {miss:.2g} of their size"
    return None
