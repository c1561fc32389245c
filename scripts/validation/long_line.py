"""A line of 6,000 picks, at 2 m spacing over 400 m, runs from `init --picks` within 4 GB.

Usage: long_line.py [ITERATIONS]. With a number, warm-up and sampling are each cut to that many.
"""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np

from jaxinv._commands.init import init
from jaxinv._commands.run import run

MOST_BYTES = 4e9
TOP, GRADIENT, BEDROCK, NOISE = 400, 60, 3000, 1e-3  # m/s, 1/s, m/s and s


def write_picks(path: Path) -> None:
    """30 shots, each recorded by all 200 other geophones."""
    geophones = np.arange(0, 401, 2.0)
    shot, geophone = np.meshgrid(geophones[np.linspace(0, 200, 30).astype(int)], geophones)
    shot, geophone = shot[shot != geophone], geophone[shot != geophone]
    offset = np.abs(geophone - shot)
    diving = np.minimum(offset, 2 / GRADIENT * np.sqrt(BEDROCK**2 - TOP**2))
    time = 2 / GRADIENT * np.arcsinh(GRADIENT * diving / (2 * TOP)) + (offset - diving) / BEDROCK
    time += np.random.default_rng(0).normal(0, NOISE, len(time))
    np.savetxt(path, np.column_stack([shot, geophone, time]), "%.6g", header="sx rx time")


def main(folder: Path, iterations: int | None) -> int:
    write_picks(folder / "picks.txt")
    problem = init(folder, picks=folder / "picks.txt")
    print(problem.read_text("utf-8"), flush=True)
    short = dict.fromkeys(("sampler.warmup", "sampler.iterations"), iterations)
    result = run(problem, folder / "run", overrides=short if iterations else None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(f"peak memory: {peak / 1e9:.2f} GB; converged: {result.converged}")
    return 0 if peak < MOST_BYTES else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else None))
