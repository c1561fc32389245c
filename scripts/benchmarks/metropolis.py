"""Extended Metropolis on the AM13 survey with straight rays, beside a loop in NumPy and SciPy."""

import math
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft

from benchmarks.arrenaes import AM13, absent, am13
from benchmarks.linear import GRID
from benchmarks.measure import Row, seconds
from jaxinv._forward.straight_ray import ray_lengths
from jaxinv._forward.survey import distinct_pairs
from jaxinv._problem import Problem
from jaxinv._samplers.base import Round
from jaxinv._samplers.metropolis.extended import Metropolis, MetropolisState

TASK = "Metropolis on AM13: FFT-MA, straight rays, boxes, 8 chains"
MEAN, CHAINS, WARMUP, ITERATIONS = 0.145, 8, 4000, 1000


@eqx.filter_jit
def advance(
    sampler: Metropolis, problem: Problem, state: MetropolisState, start: jax.Array, end: jax.Array
) -> tuple[MetropolisState, jax.Array]:
    """The rounds that a run would make between two iterations, and their acceptance."""

    def one(index: jax.Array, carry: tuple) -> tuple:
        first = start + index * sampler.window
        round = Round(first, jnp.minimum(sampler.window, end - first), first < WARMUP)
        state, info = sampler.step(jax.random.key(1), problem, carry[0], round)
        return state, carry[1] + info.accepted / (CHAINS * (end - start))

    return jax.lax.fori_loop(0, (end - start) // sampler.window, one, (state, 0.0))


def numpy_chain(problem: Problem, noise: np.ndarray, step: float) -> Callable[[], float]:
    """The same chain, written with care: float32 real FFTs on the same padding, random numbers
    for the box alone, changes in place, and a sparse matrix of the distinct rays.
    """
    data, random = problem.data["am13"], np.random.default_rng(0)
    pairs = distinct_pairs(GRID, data.forward.sources, data.forward.receivers)
    matrix = ray_lengths(GRID, pairs).astype(np.float32)
    amplitude = problem.priors["velocity"].amplitude.astype(np.float32)
    observed, std = data.value, data.likelihood.std
    (nz, nx), (mz, mx), share = GRID.shape, noise.shape, math.sqrt(step)

    def log_likelihood() -> float:
        spectrum = fft.rfft2(noise)
        spectrum *= amplitude
        rows = fft.ifft(spectrum, axis=0, overwrite_x=True)[:nz]
        velocity = MEAN + fft.irfft(rows, mx)[:, :nx]
        if velocity.min() <= 0:
            return -math.inf
        residual = (observed - (matrix @ (1 / velocity).ravel())[pairs.of_datum]) / std
        return -0.5 * float(residual @ residual)

    def walk() -> float:
        present, accepted = log_likelihood(), 0
        for z, x, height, width, chance in random.random((ITERATIONS, 5)).tolist():
            rows = (int(z * mz) + np.arange(int(mz * share + height))[:, None]) % mz
            columns = (int(x * mx) + np.arange(int(mx * share + width))) % mx
            old = noise[rows, columns]
            noise[rows, columns] = random.standard_normal(old.shape, np.float32)
            proposed = log_likelihood()
            if math.log1p(-chance) <= proposed - present:
                present, accepted = proposed, accepted + 1
            else:
                noise[rows, columns] = old
        return accepted / ITERATIONS

    return walk


def run() -> list[Row]:
    if not AM13.exists():
        return absent(TASK)
    problem = am13()
    sampler = Metropolis(chains=CHAINS, warmup=WARMUP)
    state = sampler.init(jax.random.key(0), problem)
    on_device = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, problem)
    start, end = jnp.array(WARMUP), jnp.array(WARMUP + ITERATIONS)
    state, _ = advance(sampler, on_device, state, 0 * start, start)
    step = float(state.steps[0])
    noise = np.array(state.models.states["velocity"].noise[0])
    walk = numpy_chain(problem, noise, step)
    chains = partial(advance, sampler, on_device, state, start, end)
    # In turns, so that a slow spell of the machine falls on both.
    times = np.min([(seconds(chains, 1), seconds(walk, 1)) for _ in range(8)], axis=0)
    ours, theirs = (ITERATIONS * np.array([CHAINS, 1]) / times).tolist()
    note = f"step {step:.4f}; acceptance {chains()[1]:.2f}, and {walk():.2f} in the loop"
    return [Row(TASK, "chain-iterations/s", ours, "NumPy and SciPy loop", theirs, True, note)]
