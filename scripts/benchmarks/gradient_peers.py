"""`informed` beside BlackJAX's NUTS and CUQIpy's samplers, on AM13 with straight rays.

The peers sample the same white noise. They start from a posterior draw, which spares them burn-in.
"""

import contextlib
import io
import tempfile
import time
from collections.abc import Callable

import jax
import numpy as np

import jaxinv
from benchmarks.measure import Row
from jaxinv._results.rhat_ess import ess
from jaxinv._run.starts import structures
from jaxinv._store import checkpoints
from jaxinv._store.folder import RunFolder

TASK = "AM13, straight rays, informed"
WARMUP, DRAWS = 30, 60


def predict(problem: jaxinv.Problem, noise: jax.Array) -> jax.Array:
    prior = problem.priors["velocity"]
    return problem.predict({"velocity": prior.transform(noise.reshape(prior.noise_shape))})["am13"]


def rate(problem: jaxinv.Problem, noises: np.ndarray, seconds: float) -> float:
    prior = problem.priors["velocity"]
    fields = jax.vmap(prior.transform)(noises.reshape(-1, *prior.noise_shape))
    return float(np.median(ess(np.asarray(fields)[None]))) / seconds


def blackjax_nuts(problem: jaxinv.Problem, start: np.ndarray) -> float:
    import blackjax

    def log_density(noise: jax.Array) -> jax.Array:
        return problem.log_likelihood({}, {"am13": predict(problem, noise)}) - noise @ noise / 2

    # The prior's unit mass suits nearly every entry, and a short warm-up could only spoil it.
    step = jax.jit(
        lambda key, state, size: blackjax.nuts(log_density, size, np.ones_like(start)).step(
            key, state
        )
    )
    state, size, draws = blackjax.nuts.init(jax.numpy.asarray(start), log_density), 0.01, []
    for index, key in enumerate(jax.random.split(jax.random.key(0), WARMUP + DRAWS)):
        if index == WARMUP:
            began = time.perf_counter()
        state, info = step(key, state, size)
        if index < WARMUP:
            size *= float(np.exp(0.5 * (info.acceptance_rate - 0.8)))
        draws.append(np.asarray(state.position))
    return rate(problem, np.array(draws[WARMUP:]), time.perf_counter() - began)


def cuqi_nuts(problem: jaxinv.Problem, start: np.ndarray) -> float:
    """Its LinearRTO needs a linear model, and its pCN and MALA are random walks here.

    Its forward model and gradient are jaxinv's compiled ones.
    """
    import cuqi

    data = problem.data["am13"]
    forward = jax.jit(lambda noise: predict(problem, noise))
    backward = jax.jit(lambda weights, noise: jax.vjp(forward, noise)[1](weights)[0])
    model = cuqi.model.Model(
        lambda z: np.asarray(forward(np.float32(z)), float),
        len(data.value),
        len(start),
        gradient=lambda direction, z: np.asarray(backward(*map(np.float32, (direction, z))), float),
    )
    z = cuqi.distribution.Gaussian(np.zeros(len(start)), 1, name="z")
    times = cuqi.distribution.Gaussian(model(z), data.likelihood.std**2, name="times")
    posterior = cuqi.distribution.JointDistribution(z, times)(times=data.value)
    sampler = cuqi.sampler.NUTS(
        posterior, initial_point=start.astype(float), step_size=0.01, max_depth=9
    )
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        sampler.warmup(WARMUP // 3)
        began = time.perf_counter()
        sampler.sample(DRAWS // 2)
    draws = sampler.get_samples().samples.T[-DRAWS // 2 :]
    return rate(problem, draws, time.perf_counter() - began)


def beside_peers(problem: jaxinv.Problem, ours: float) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        sampler = jaxinv.Informed(warmup=100, iterations=1)
        jaxinv.run(problem, folder, sampler=sampler, report=False, progress=False)
        saved = checkpoints.latest(RunFolder(folder))
    assert saved is not None
    start = saved.state(structures(problem)).chains.points.position[0]
    peers: dict[str, Callable[[], float]] = {
        "BlackJAX NUTS": lambda: blackjax_nuts(problem, start),
        "CUQIpy NUTS": lambda: cuqi_nuts(problem, start),
    }
    rows = []
    for peer, measure in peers.items():
        try:
            rows.append(Row(TASK, "median ESS/s", ours, peer, measure(), True))
        except ImportError:
            rows.append(Row(TASK, "median ESS/s", ours, peer, note="the peer is not installed"))
    return rows
