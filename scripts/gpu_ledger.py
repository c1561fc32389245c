"""Count what a GPU would have to do, with no GPU: kernel launches, host stops and device memory.

    pip install -e ".[ledger]"
    python scripts/gpu_ledger.py [PAIRING ...] [--card a6000] [--chains 128] [--where] [--write]

XLA's own GPU compiler builds a block of each run for the card. Its kernels are counted, with each
loop of unknown length taken to turn as often as it does in a short run on the CPU.
It needs Linux, and the data of docs/how-to/examples.md. These are counts, and no timings.

A gradient is that of all chains. The stated memory leaves out search trees. With `--chains 8`,
`snesim` takes as many launches as with 128, and the eikonal solver 30, as XLA joins more kernels.
"""

import argparse
import os
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any

os.environ["JAX_PLATFORMS"] = "cpu"  # NVIDIA's plugin then compiles, and looks for no card
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

import jax
import numpy as np
from ledger.cards import CARDS, Card, device_of, lowering_for
from ledger.pairings import PAIRINGS, Pairing
from ledger.program import LAUNCHES, STOPS, cost_of
from ledger.trips import Trips, named_loops

import jaxinv
from jaxinv._jax import kernels
from jaxinv._jax.compiled import bytes_of, compiled_on
from jaxinv._jax.platforms import as_if_on
from jaxinv._problem import prepared
from jaxinv._run import block
from jaxinv._run.accelerator import bytes_on
from jaxinv._samplers.sizes import cells_of

PAGE = Path(__file__).resolve().parents[1] / "docs/how-to/devices.md"
HEADER = "| pairing | for each | launches | host stops | MB compiled | MB stated |\n"
HEADER += "|---" * 6 + "|"
FEW_CHAINS = 3  # that the CPU runs. No other axis has this length, so it can be widened by it
LONG_RUN = 10**5  # whole simulations, for which a prior prepares itself
KEY = np.zeros(2, np.uint32)


def short_run(pairing: Pairing, problem: jaxinv.Problem, sampler: Any) -> tuple[Any, ...]:
    """The last state, and the last round's schedule, trips and count of units."""
    plan, trips = sampler.plan(problem), Trips()
    state, rounds = sampler.init(jax.random.key(0), problem), list(block.rounds_from(plan, 0))
    *early, todo = (block.schedule(plan, start, 1, 1) for start, *_ in rounds[: pairing.rounds])
    for each in early:
        state, output = block.run_block(sampler, problem, KEY, state, each)
        if output.needs_retuning:
            state = sampler.retuned(problem, jax.device_get(state)).state
    used = kernels.ALL if pairing.counted_as == "gpu" else frozenset()
    with as_if_on(pairing.counted_as), kernels.using(used), named_loops(trips):
        state, output = block.run_block(sampler, problem, KEY, state, todo)
        jax.effects_barrier()
    iterations = int(todo.rounds.count.sum())
    gradients = int(output.infos.evaluations.sum()) / plan.lanes
    units = {"iteration": iterations, "gradient": gradients, "cell": cells_of(problem)}
    return state, todo, trips, units[pairing.unit]


def row(pairing: Pairing, card: Card, models: int, where: bool) -> str:
    given, device = pairing.problem(), device_of(card)
    with as_if_on("gpu"):
        problem = prepared(given, LONG_RUN)
    chains = max(2, models // pairing.models_in_a_chain)
    few = chains if pairing.trips_follow_chains else FEW_CHAINS
    small, wide = (pairing.sampler(chains=count, **pairing.keys) for count in (few, chains))
    state, todo, trips, units = short_run(pairing, problem, small)

    def widened(leaf: Any) -> jax.ShapeDtypeStruct:
        shape = [chains if n == few and axis < 2 else n for axis, n in enumerate(leaf.shape)]
        return jax.ShapeDtypeStruct(shape, leaf.dtype)

    if isinstance(wide, jaxinv.Informed):  # whose shapes depend on the chains in other ways
        state = wide.init(jax.random.key(0), problem)
    else:
        state = jax.tree.map(widened, state)
    with as_if_on("gpu"):
        with kernels.using(kernels.ALL), lowering_for(card), named_loops():
            program = compiled_on(device, block.run_block, wide, problem, KEY, state, todo)
        stated = bytes_on(given, wide, device=device)
    cost, totals = cost_of(program.as_text(), trips), Counter[str]()
    for (kind, place), count in cost.most_common():
        totals[kind] += count / units
        if where and count / units >= 0.01:
            print(f"  {count / units:10.2f} {kind} in {place or 'the block'}", file=sys.stderr)
    figures = (totals[LAUNCHES], totals[STOPS], bytes_of(program) / 1e6, stated / 1e6)
    shown = [f"{figure:,.0f}" if figure >= 10 else f"{figure:.1f}" for figure in figures]
    return "| " + " | ".join([pairing.title, pairing.unit, *shown]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="PAIRING", help=", ".join(PAIRINGS))
    parser.add_argument("--card", choices=CARDS, default="a6000")
    parser.add_argument("--chains", type=int, default=128)
    parser.add_argument("--where", action="store_true", help="list the loops that cost the most")
    parser.add_argument("--write", action="store_true", help="replace these rows in the manual")
    options = parser.parse_args()
    if unknown := set(options.names) - PAIRINGS.keys():
        parser.error(f"there is no pairing named {', '.join(unknown)}")
    print(HEADER)
    for pairing in (PAIRINGS[name] for name in options.names or PAIRINGS):
        print(line := row(pairing, CARDS[options.card], options.chains, options.where), flush=True)
        if options.write:
            old = rf"(?m)^\| {re.escape(pairing.title)} \|.*$"
            PAGE.write_text(re.sub(old, line, PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
