"""Does every GPU kernel compile for each card?

    pip install -e ".[cuda13]"      # or ".[cuda]", or ".[ledger]"
    python scripts/validation/kernels_compile.py

It needs Linux, but no card. Nothing is run on one.
"""

import os
import sys
import time
from pathlib import Path

os.environ["JAX_PLATFORMS"] = "cpu"  # NVIDIA's plugin then compiles, and looks for no card
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import jax
from device.cards import CARDS, device_of, lowering_for

import jaxinv
from jaxinv._jax import kernels
from jaxinv._jax.compiled import compiled_on
from jaxinv._jax.platforms import as_if_on
from jaxinv._problem import prepared
from jaxinv._run.kernel_trials import trials_of
from jaxinv._synthetic import problems

RUNS = {
    "crosshole": (lambda: problems.crosshole(1), jaxinv.Informed(chains=128)),
    "channels": (lambda: problems.channels(1, jaxinv.SNESIM), jaxinv.Guided(chains=64)),
}

if cause := kernels.why_unavailable():
    sys.exit(cause)
compiled = set()
for title, (build, sampler) in RUNS.items():
    given = build()
    with as_if_on("gpu"):
        for trial in trials_of(prepared(given, sampler.simulations(given)), sampler, 1):
            arguments = trial.arguments()
            for card in CARDS.values():
                began = time.process_time()
                with kernels.using(frozenset({trial.kernel})), lowering_for(card):
                    program = compiled_on(device_of(card), trial.job, *arguments)
                assert "xla.gpu.triton" in program.as_text(), "the kernel is not in the program"
                seconds = time.process_time() - began
                print(f"{title}, {trial.kernel}, {card.name}: {seconds:.0f} CPU s", flush=True)
            compiled.add(trial.kernel)
assert compiled == kernels.ALL
print(f"All compile with JAX {jax.__version__}.")
