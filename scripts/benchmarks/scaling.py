"""How one move of `informed` grows with ten times the cells, picks or chains."""

import equinox as eqx
import jax
import numpy as np

import jaxinv
from benchmarks.arrenaes import AM13, absent, am13
from benchmarks.measure import Row, seconds
from jaxinv._samplers.base import Round


def with_more_picks(problem: jaxinv.Problem, times: int) -> jaxinv.Problem:
    """Copies of the survey with jittered sensors, and noise that keeps the information the same."""
    data, random = problem.data["am13"], np.random.default_rng(0)
    ends = [
        np.tile(points, (times, 1)) for points in (data.forward.sources, data.forward.receivers)
    ]
    ends = [points + random.uniform(-0.05, 0.05, points.shape) for points in ends]
    rays = jaxinv.StraightRay(problem.grid, *ends, velocity="velocity")
    more = jaxinv.Data(rays, np.tile(data.value, times), jaxinv.Noise(std=0.8 * times**0.5))
    return jaxinv.Problem(problem.grid, problem.priors, {"am13": more})


def cost(problem: jaxinv.Problem, chains: int) -> tuple[float, float]:
    """Milliseconds and megabytes of one iteration of all chains, at a fixed step."""
    sampler, key = jaxinv.Informed(chains=chains), jax.random.key(0)
    state = sampler.init(key, problem)
    fixed = state.chains._replace(step_sizes=np.full(chains, 0.6, "f"), iteration=np.int32(1))
    state = state._replace(chains=fixed)
    arguments = (key, problem, state, Round(np.int32(200), np.int32(1), np.False_))
    arguments = jax.tree.map(lambda x: jax.device_put(x) if eqx.is_array(x) else x, arguments)
    step = eqx.filter_jit(sampler.step).lower(*arguments).compile()
    memory = step.compiled.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    return 1e3 * seconds(lambda: step(*arguments)), held / 1e6


def run() -> list[Row]:
    if not AM13.exists():
        return absent("informed at ten times the work")
    problem = am13()
    time, memory = cost(problem, 4)
    rows = [Row("AM13, straight rays, 4 chains", "ms an iteration", time, note=f"{memory:.0f} MB")]
    cases = {
        "cells": (am13(refine=10**0.5), 4),
        "picks": (with_more_picks(problem, 10), 4),
        "chains": (problem, 40),
    }
    for what, case in cases.items():
        more_time, more_memory = cost(*case)
        note = f"time × {more_time / time:.1f}, memory × {more_memory / memory:.1f}"
        rows.append(Row(f"ten times the {what}", "ms an iteration", more_time, note=note))
    return rows
