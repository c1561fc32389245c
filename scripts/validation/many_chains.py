"""The summary of 128 chains takes at most 25 times as long as that of 8, at 500 draws each.

Usage: many_chains.py [CELLS]. The draws are made up, so nothing is sampled.
"""

import sys
import tempfile
import time
from pathlib import Path

import jaxinv
from jaxinv._results.summary import summarise

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.made_runs import autoregressive, made_run

DRAWS, MOST_RATIO = 500, 25


def seconds(chains: int, cells: int) -> float:
    """On a CPU, so that other work on the machine matters less."""
    grid = jaxinv.Grid(x=jaxinv.Axis(0, 1, cells))
    with tempfile.TemporaryDirectory() as scratch:
        folder = made_run(Path(scratch), {"v": autoregressive(0.5, chains, DRAWS, cells)}, grid)
        started = time.process_time()
        summarise(folder)
        return time.process_time() - started


if __name__ == "__main__":
    cells = int(sys.argv[1]) if sys.argv[1:] else 4089
    seconds(2, 10)  # imports
    few, many = seconds(8, cells), seconds(128, cells)
    print(f"8 chains: {few:.1f} CPU s; 128 chains: {many:.1f} CPU s; ratio {many / few:.1f}")
    sys.exit(many / few > MOST_RATIO)
