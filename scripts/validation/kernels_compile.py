"""Does every GPU kernel compile for each card, at the shapes of the Arrenæs surveys?

    pip install -e ".[cuda13]"      # or ".[cuda]", or ".[ledger]"
    python scripts/validation/kernels_compile.py

It needs Linux and the data of docs/how-to/examples.md, but no card. Nothing is run on one.

All compile for an RTX A6000 and an H100 with JAX 0.12.1 and CUDA 13. The slowest, the adjoint in
3-D, takes about 100 CPU seconds.
"""

import os
import sys
import time
from pathlib import Path

os.environ["JAX_PLATFORMS"] = "cpu"  # NVIDIA's plugin then compiles, and looks for no card
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import jax
from ledger.cards import CARDS, device_of, lowering_for
from ledger.pairings import bent, bent_in_3d, with_image

import jaxinv
from jaxinv._jax import kernels
from jaxinv._jax.compiled import compiled_on
from jaxinv._jax.platforms import as_if_on
from jaxinv._problem import prepared
from jaxinv._run.kernel_trials import trials_of

RUNS = {
    "AM13": (bent, jaxinv.Informed(chains=128)),
    "AM13 with channels": (with_image(jaxinv.SNESIM), jaxinv.Guided(chains=64)),
    "AM1234": (bent_in_3d, jaxinv.Informed(chains=16)),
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
