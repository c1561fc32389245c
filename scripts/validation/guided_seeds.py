"""Two seeds of the guided sampler disagree beyond their stated errors no more often than chance.

    python scripts/validation/guided_seeds.py [--seeds N] [TRUTH ...]

The problems are small ones of channels, with an unknown noise scale, and with so few particles
that their islands' weights are uneven. Each run is judged by the sampler's own rule, and for
comparison by the islands' scatter alone. All pairs of a truth's converged runs are compared. A
map's miss is the RMS difference over the RMS error.

There are 448 cells, 144 rays and 32 particles. The scatter alone stops a run at a worth of 200 and
25 effective islands. With 12 seeds on each of 8 truths, none of which was used to choose the rule:

                                                     jaxinv     scatter alone   chance
    pairs whose evidences differ by over 2 errors    2.1%       8.4%            4.6%
    by over 3 errors                                 0 of 386   4 of 391        0.3%
    RMS difference in errors: evidence               0.81       1.16            1
                              map                    0.65       1.02            1
                              noise scale            0.46       0.74            1
    runs that converge within 800 islands            74 of 96   76 of 96
    their islands: median, mean                      164, 218   128, 194
"""

import argparse
import itertools
import math
import sys
from collections import defaultdict
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from scipy.stats import norm

import jaxinv
from jaxinv._problem import prepared
from jaxinv._run import block
from jaxinv._run.devices import prepare_jax
from jaxinv._samplers.guided.sampler import GuidedState
from jaxinv._samplers.guided.task import Task
from jaxinv._synthetic.surveys import crosshole

TRUTHS, SEEDS, STD, VELOCITIES = range(100, 108), 12, 0.7, [0.11, 0.13]
SAMPLER = jaxinv.Guided(particles=32, iterations=100)
ERRORS = (2, 3)
TOLERATED = 0.01  # of pairs beyond 3 errors; they share their runs, so the share is rough
OURS, SCATTER = "with the island to come", "by scatter alone"


class Answer(NamedTuple):
    islands: int
    figures: dict[str, tuple[np.ndarray | float, float]]
    """Each with its squared error, summed over cells."""


def small_channels(truth: int) -> jaxinv.Problem:
    grid = jaxinv.Grid(x=jaxinv.Axis(0.125, 0.25, 16), z=jaxinv.Axis(0.125, 0.25, 28))
    image = jaxinv.channels((150, 150), seed=0, width=3)
    prior = jaxinv.SNESIM(grid, proposal_image=image, values=VELOCITIES)
    rays = jaxinv.StraightRay(grid, *crosshole(4, np.arange(0.25, 7, 0.6)), velocity="m")
    times = eqx.filter_jit(rays)({"m": prior.value(prior.draw(jax.random.key(1000 + truth)))})
    observed = np.random.default_rng(truth).normal(times, STD)
    data = jaxinv.Data(rays, observed, jaxinv.Noise(std=STD, scale="noise"))
    priors = {"m": prior, "noise": jaxinv.Uniform(low=0.5, high=2)}
    return jaxinv.Problem(grid, priors, {"d": data})


@eqx.filter_jit
def channel_map(problem: jaxinv.Problem, fields: jax.Array) -> jax.Array:
    return (jax.vmap(Task(problem).packing.value)(fields) > np.mean(VELOCITIES)).mean(axis=0)


def answers(problem: jaxinv.Problem, seed: int) -> dict[str, Answer]:
    """What a run gives where each rule would stop it, if it does."""
    start, key = jax.random.split(jax.random.key(seed))
    plan, found = SAMPLER.plan(problem), {}
    state = jax.device_get(SAMPLER.init(start, problem))
    for iteration in range(plan.warmup + plan.iterations):
        todo = block.schedule(plan, iteration, 1, 1)
        state, _ = block.run_block(SAMPLER, problem, jax.random.key_data(key), state, todo)
        state = jax.device_get(state)
        for rule, (worth, error) in stopping(problem, state).items():
            draws, islands = state.pool.draws, (iteration + 1 - plan.warmup) * plan.chains
            chance = np.asarray(channel_map(problem, draws.fields))
            scale = problem.priors["noise"].transform(draws.noises[:, 0])
            evidence = state.pool.weights.total - math.log(state.pool.weights.islands)
            figures = {
                "evidence": (evidence, error**2),
                "map": (chance, np.sum(chance * (1 - chance)) / worth),
                "noise scale": (scale.mean(), scale.var() / worth),
            }
            found.setdefault(rule, Answer(islands, figures))
        if found.keys() == {OURS, SCATTER}:
            break
    return found


def stopping(problem: jaxinv.Problem, state: GuidedState) -> dict[str, tuple[float, float]]:
    """The worth and the evidence's error that each rule states, if it would stop here."""
    weights, found = state.pool.weights, {}
    if SAMPLER.is_ready(state):
        described = SAMPLER.describe(problem, SAMPLER.stored(state))
        found[OURS] = described.worth, described.log_evidence_error
    is_even = weights.effective >= 25 and weights.largest_share <= 0.1
    if state.warm and is_even and state.worth >= 200 and state.stored.dropped < weights.total:
        variance = max(weights.islands / weights.effective - 1, 0) / (weights.islands - 1)
        found[SCATTER] = float(state.worth), math.sqrt(variance)
    return found


def main(truths: list[int], seeds: int) -> int:
    prepare_jax(1)
    misses, islands = defaultdict(list), defaultdict(list)
    for truth in truths:
        problem = small_channels(truth)
        problem = prepared(problem, SAMPLER.simulations(problem))
        runs = [answers(problem, seed) for seed in range(seeds)]
        for rule in (SCATTER, OURS):
            converged = [run[rule] for run in runs if rule in run]
            counts = [answer.islands for answer in converged]
            print(f"truth {truth}, {rule}: converged after {sorted(counts)} islands", flush=True)
            islands[rule] += counts
            for one, other in itertools.combinations(converged, 2):
                for name, (value, variance) in one.figures.items():
                    others, more = other.figures[name]
                    miss = np.sqrt(np.sum((value - others) ** 2) / (variance + more))
                    misses[rule, name].append(miss)

    print("By chance,", ", ".join(f"{2 * norm.sf(n):.1%} lie beyond {n} errors" for n in ERRORS))
    for (rule, name), found in misses.items():
        beyond = ", ".join(f"{np.mean(np.greater(found, n)):.1%} beyond {n}" for n in ERRORS)
        rms = np.sqrt(np.mean(np.square(found)))
        print(f"{name}, {rule}: of {len(found)} pairs, {beyond}; RMS {rms:.2f} errors")
    for rule, counts in islands.items():
        print(
            f"{rule}: {len(counts)} of {len(truths) * seeds} converged, after a median of "
            f"{np.median(counts):.0f} islands and a mean of {np.mean(counts):.0f}"
        )
    ours = [found for (rule, _), found in misses.items() if rule == OURS]
    return int(not ours or max(np.mean(np.greater(found, 3)) for found in ours) > TOLERATED)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("truths", nargs="*", type=int, default=TRUTHS)
    parser.add_argument("--seeds", type=int, default=SEEDS)
    given = parser.parse_args()
    sys.exit(main(given.truths, given.seeds))
