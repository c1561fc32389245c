"""The channel case: AM13's survey through a truth that SNESIM draws from Strebelle's image."""

import equinox as eqx
import jax
import numpy as np

import jaxinv
from benchmarks.arrenaes import AM13, DATA, absent, am13
from benchmarks.measure import Row, sampled

IMAGE = DATA / "training-images" / "ti_strebelle_125_125_1.dat"
GRID = jaxinv.Grid(x=jaxinv.Axis(-0.425, 0.15, 40), z=jaxinv.Axis(0.075, 0.15, 84))
VELOCITIES, STD = [0.11, 0.13], 0.8
TRUTHS = 3


def channel_case(
    seed: int,
    prior_type: type = jaxinv.SNESIM,
    forward_type: type = jaxinv.StraightRay,
    velocities: list[float] = VELOCITIES,
) -> jaxinv.Problem:
    survey = am13().data["am13"].forward
    prior = prior_type(GRID, training_image=jaxinv.read_image(IMAGE), values=velocities)
    forward = forward_type(GRID, survey.sources, survey.receivers, velocity="velocity")
    truth = {"velocity": prior.value(prior.draw(jax.random.key(1000 + seed)))}
    noise = STD * np.random.default_rng(seed).normal(size=forward.size)
    times = np.asarray(eqx.filter_jit(forward)(truth)) + noise
    data = jaxinv.Data(forward, times, jaxinv.Noise(std=STD))
    return jaxinv.Problem(GRID, {"velocity": prior}, {"radar": data}, truth)


def worth_per_second(summary: dict) -> float:
    """Independent draws that the map of facies is worth, per second of sampling after warm-up."""
    return summary["priors"]["velocity"]["facies"]["worth"] / summary["sampling_seconds"]


def run() -> list[Row]:
    task = "The channel case: draws that the map is worth"
    if not (AM13.exists() and IMAGE.exists()):
        return absent(task)
    chains = jaxinv.Metropolis(warmup=6000, iterations=6000, anneal=10)
    problems = [channel_case(seed) for seed in range(TRUTHS)]
    ours, theirs = (
        float(np.median([worth_per_second(sampled(problem, sampler)) for problem in problems]))
        for sampler in (jaxinv.Guided(), chains)
    )
    note = f"median of {TRUTHS} truths; a stuck chain counts as one draw"
    return [Row(task, "per second", ours, "`metropolis`", theirs, True, note)]
