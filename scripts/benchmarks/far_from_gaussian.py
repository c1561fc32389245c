"""`informed` beside BlackJAX's NUTS and microcanonical sampler, far from a Gaussian posterior.

All start from prior draws of the same white noise, and use the same compiled forward model. Each
has its own warm-up, which is counted. So is our compilation, but not that of the peers. They run
their chains in turn, which a CPU does faster than side by side for NUTS, where each would wait for
the longest tree.
"""

import time
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

import jaxinv
from benchmarks import hard_cases
from benchmarks.arrenaes import AM13, absent
from benchmarks.measure import Row, sampled
from jaxinv._results.rhat_ess import ess
from jaxinv._samplers.informed import whitened

CHAINS, DRAWS, PEER_CHAINS = 8, 300, 4
NUTS_WARMUP, NUTS_DRAWS = 150, 200
MICROCANONICAL_STEPS, MICROCANONICAL_THIN = 10_000, 50  # its tuning takes three tenths as many
UNIT = "median ESS/s"

Chain = Callable[[Callable, Callable, jax.Array, jax.Array], jax.Array]
"""From the log-density, the map to a field, a start and a key, to that field's draws."""


def informed(problem: jaxinv.Problem) -> float:
    summary = sampled(problem, jaxinv.Informed(chains=CHAINS, warmup=100, iterations=DRAWS))
    return float(summary["priors"]["velocity"]["ess_median"] / summary["seconds"])


def nuts(log_density: Callable, field: Callable, z: jax.Array, key: jax.Array) -> jax.Array:
    import blackjax

    warm, walk = jax.random.split(key)
    (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(
        warm, z, NUTS_WARMUP
    )

    def step(state: Any, key: jax.Array) -> tuple:
        state, _ = blackjax.nuts(log_density, **tuned).step(key, state)
        return state, field(state.position)

    return jax.lax.scan(step, state, jax.random.split(walk, NUTS_DRAWS))[1]


def microcanonical(
    log_density: Callable, field: Callable, z: jax.Array, key: jax.Array
) -> jax.Array:
    """It has no Metropolis test, and no check of its bias."""
    import blackjax

    first, warm, walk = jax.random.split(key, 3)
    state, kernel = (
        blackjax.mcmc.mclmc.init(z, log_density, first),
        blackjax.mcmc.mclmc.build_kernel(),
    )
    # The prior's unit mass suits nearly every entry, and so short a warm-up only spoils it.
    state, tuned, _ = blackjax.mclmc_find_L_and_step_size(
        kernel, MICROCANONICAL_STEPS, state, warm, log_density, diagonal_preconditioning=False
    )
    settings = (log_density, tuned.inverse_mass_matrix, tuned.L, tuned.step_size)

    def draw(state: Any, keys: jax.Array) -> tuple:
        state, _ = jax.lax.scan(
            lambda state, key: (kernel(key, state, *settings)[0], None), state, keys
        )
        return state, field(state.position)

    keys = jax.random.split(walk, MICROCANONICAL_STEPS).reshape(-1, MICROCANONICAL_THIN)
    return jax.lax.scan(draw, state, keys)[1]


def rate(problem: jaxinv.Problem, chain: Chain) -> float:
    def log_density(z: jax.Array) -> jax.Array:
        return whitened.model_at(problem, z, {}).log_likelihood - z @ z / 2

    def field(z: jax.Array) -> jax.Array:
        return whitened.values_at(problem, z, {})["velocity"]

    def from_prior(key: jax.Array) -> jax.Array:
        start, rest = jax.random.split(key)
        z = jax.random.normal(start, (whitened.dimension(problem),))
        return chain(log_density, field, z, rest)

    keys = jax.random.split(jax.random.key(0), PEER_CHAINS)
    compiled = eqx.filter_jit(from_prior).lower(keys[0]).compile()
    began = time.perf_counter()
    found = np.array([compiled(key) for key in keys])
    seconds = time.perf_counter() - began
    return float(np.nanmedian(ess(found))) / seconds


def rows(task: str, problem: jaxinv.Problem) -> list[Row]:
    ours, found = informed(problem), []
    for peer, chain in {"BlackJAX NUTS": nuts, "BlackJAX MCLMC": microcanonical}.items():
        try:
            found.append(Row(task, UNIT, ours, peer, rate(problem, chain), True))
        except ImportError:
            found.append(Row(task, UNIT, ours, peer, note="the peer is not installed"))
    return found


def run() -> list[Row]:
    task = "Facies with a transition of 0.1, warm-up counted"
    found = rows(task, hard_cases.facies(0.1, 1)) if AM13.exists() else absent(task)
    return [*found, *rows("The ring, warm-up counted", hard_cases.ring())]
