"""The guided sampler's cost grows in proportion to the cells, and a 3-D grid fits in 8 GB.

    python scripts/validation/guided_size.py [growth] [3-D]

Both are short runs, which measure cost and do not converge. They need the Arrenæs surveys and
Strebelle's image; see docs/how-to/examples.md.

Four times the cells cost 3.9 times as much for each particle. The 3-D case takes 4.9 GB, and 477 s
on one core of an AMD EPYC (Zen 3), after which its map is worth one draw.
"""

import resource
import sys
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

import jaxinv
from jaxinv._run.devices import prepare_jax

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.arrenaes import CONFIG, DATA, am13
from benchmarks.channels import GRID, IMAGE, STD, VELOCITIES
from benchmarks.measure import iteration_seconds, sampled

PARTICLES, MOST_GROWTH, MOST_BYTES = 1024, 5, 8e9


def observed(grid: jaxinv.Grid, image: np.ndarray, survey: jaxinv.Forward) -> jaxinv.Problem:
    prior = jaxinv.SNESIM(grid, training_image=image, values=VELOCITIES)
    rays = jaxinv.StraightRay(grid, survey.sources, survey.receivers, velocity="velocity")
    times = eqx.filter_jit(rays)({"velocity": prior.value(prior.draw(jax.random.key(0)))})
    times += STD * np.random.default_rng(0).normal(size=rays.size)
    data = jaxinv.Data(rays, np.asarray(times), jaxinv.Noise(std=STD))
    return jaxinv.Problem(grid, {"velocity": prior}, {"radar": data})


def growth() -> bool:
    """The channel case's survey, on its own cells and on cells of half the size."""
    finer = jaxinv.Grid(x=jaxinv.Axis(-0.4625, 0.075, 80), z=jaxinv.Axis(0.0375, 0.075, 168))
    sampler, costs = jaxinv.Guided(particles=PARTICLES, chains=2, warmup=2, iterations=6), []
    for grid in (GRID, finer):
        problem = observed(grid, jaxinv.read_image(IMAGE), am13().data["am13"].forward)
        costs.append(iteration_seconds(sampled(problem, sampler)) / PARTICLES)
        print(f"{grid.size:,} cells: {1e3 * costs[-1]:.2f} ms a particle", flush=True)
    print(f"Four times the cells cost {costs[1] / costs[0]:.1f} times as much.")
    return costs[1] / costs[0] < MOST_GROWTH


def three_dimensions() -> bool:
    picks = {"data.am1234.file": str(DATA / "arrenaes" / "AM1234_data.eas")}
    survey = jaxinv.load(CONFIG.with_name("am1234.toml"), picks).problem.data["am1234"].forward
    across = jaxinv.Axis(-0.29, 0.17, 25)
    grid = jaxinv.Grid(x=across, y=across, z=jaxinv.Axis(0.625, 0.25, 48))
    problem = observed(grid, jaxinv.channels((30, 40, 40), thickness=6), survey)
    summary = sampled(problem, jaxinv.Guided(chains=2, warmup=2, iterations=2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(f"{grid.size:,} cells, {survey.size:,} rays: {summary['seconds']:.0f} s, ", end="")
    print(f"{peak / 1e9:.1f} GB, χ² per datum {summary['misfit']['radar']:.2f}")
    print(summary["verdict"])
    return peak < MOST_BYTES


if __name__ == "__main__":
    prepare_jax()
    checks = {"growth": growth, "3-D": three_dimensions}
    passed = [checks[name]() for name in sys.argv[1:] or checks]
    sys.exit(not all(passed))
