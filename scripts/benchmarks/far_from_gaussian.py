"""`informed` beside BlackJAX's NUTS with window adaptation, where the posterior is not Gaussian.

Both start from prior draws of the same white noise, and use the same compiled forward model.
Warm-up is counted, and so is our compilation, but not that of NUTS. It runs its chains in turn,
which a CPU does faster than side by side, where each would wait for the longest tree.
"""

import time

import equinox as eqx
import jax
import numpy as np

import jaxinv
from benchmarks import hard_cases
from benchmarks.arrenaes import AM13, absent
from benchmarks.measure import Row, sampled
from jaxinv._results.rhat_ess import ess
from jaxinv._samplers.informed import whitened

CHAINS, NUTS_WARMUP, NUTS_CHAINS = 8, 150, 4
PEER, UNIT = "BlackJAX NUTS", "median ESS/s"


def informed(problem: jaxinv.Problem, draws: int) -> float:
    sampler = jaxinv.Informed(chains=CHAINS, warmup=100, iterations=draws)
    summary = sampled(problem, sampler)
    return float(summary["priors"]["velocity"]["ess_median"] / summary["seconds"])


def nuts(problem: jaxinv.Problem, draws: int) -> float:
    import blackjax

    def log_density(z: jax.Array) -> jax.Array:
        return whitened.model_at(problem, z, {}).log_likelihood - z @ z / 2

    def chain(key: jax.Array) -> jax.Array:
        start, warm, walk = jax.random.split(key, 3)
        adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
        z = jax.random.normal(start, (whitened.dimension(problem),))
        (state, tuned), _ = adaptation.run(warm, z, NUTS_WARMUP)

        def step(state: blackjax.mcmc.hmc.HMCState, key: jax.Array) -> tuple:
            state, _ = blackjax.nuts(log_density, **tuned).step(key, state)
            return state, whitened.values_at(problem, state.position, {})["velocity"]

        return jax.lax.scan(step, state, jax.random.split(walk, draws))[1]

    keys = jax.random.split(jax.random.key(0), NUTS_CHAINS)
    compiled = eqx.filter_jit(chain).lower(keys[0]).compile()
    began = time.perf_counter()
    found = np.array([compiled(key) for key in keys])
    seconds = time.perf_counter() - began
    return float(np.nanmedian(ess(found))) / seconds


def row(task: str, problem: jaxinv.Problem, draws: int) -> Row:
    """Both make the same number of draws in all."""
    ours = informed(problem, draws)
    try:
        return Row(task, UNIT, ours, PEER, nuts(problem, draws * CHAINS // NUTS_CHAINS), True)
    except ImportError:
        return Row(task, UNIT, ours, PEER, note="the peer is not installed")


def run() -> list[Row]:
    task = "Facies with a transition of 0.1, warm-up counted"
    rows = [row(task, hard_cases.facies(0.1, 1), 100)] if AM13.exists() else absent(task)
    return [*rows, row("The ring, warm-up counted", hard_cases.ring(), 100)]
