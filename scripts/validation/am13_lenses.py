"""AM13's real picks under a training image of lenses, with bent rays and unknown velocities.

    python scripts/validation/am13_lenses.py RUN [PICTURE.png]

It needs AM13 (see docs/how-to/examples.md).
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.arrenaes import am13
from benchmarks.channels import GRID, STD

import jaxinv
from jaxinv._run.devices import prepare_jax

if __name__ == "__main__":
    prepare_jax()
    picks = am13().data["am13"]
    image = jaxinv.lenses((200, 200), seed=1, proportion=0.35, length=30, width=8)
    priors = {
        "velocity": jaxinv.SNESIM(GRID, training_image=image, values=["matrix", "lens"]),
        "matrix": jaxinv.Uniform(low=0.11, high=0.145),
        "lens": jaxinv.Uniform(low=0.145, high=0.18),
    }
    rays = jaxinv.Eikonal(GRID, picks.forward.sources, picks.forward.receivers, velocity="velocity")
    data = {"am13": jaxinv.Data(rays, picks.value, jaxinv.Noise(std=STD))}
    labels = {"length": "m", "units": {"velocity": "m/ns"}}
    result = jaxinv.run(jaxinv.Problem(GRID, priors, data, labels=labels), sys.argv[1])
    print(result)
    for picture in sys.argv[2:]:
        result.plot("facies", "velocity").savefig(picture, dpi=90)
