"""Unconditional realisations against windows of Strebelle's image, and against MPSlib's SNESIM.

It fails if a facies proportion is off by more than 0.03. Give a PNG path to see the realisations.
"""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxinv
from jaxinv._geostat.connectivity import components, connectivity

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.snesim import STREBELLE, mpslib, section

SIDE, DRAWS = 100, 16
LAGS = (1, 4, 16)
PRIORS = {
    "snesim": jaxinv.SNESIM,
    "enesim": jaxinv.ENESIM,
    "direct_sampling": jaxinv.DirectSampling,
}


def pattern_shares(models: np.ndarray) -> np.ndarray:
    """The histogram of 4 × 4 patterns."""
    blocks = np.lib.stride_tricks.sliding_window_view(models, (4, 4), axis=(-2, -1))
    codes = blocks.reshape(-1, 16).astype(int) @ 2 ** np.arange(16)
    return np.bincount(codes, minlength=2**16) / len(codes)


def crossing(model: np.ndarray) -> float:
    """The share of the channel cells that lie in a body which joins the two ends of x."""
    bodies = components(model == 1)
    return np.isin(bodies[model == 1], np.intersect1d(bodies[:, 0], bodies[:, -1])).mean()


def statistics(models: np.ndarray, image: np.ndarray) -> dict[str, float]:
    found = {"proportion": models.mean()}
    for name, along in (("x", models), ("z", models.swapaxes(1, 2))):
        for lag in LAGS:
            found[f"γ{name}({lag})"] = np.mean(along[..., lag:] != along[..., :-lag]) / 2
    found["patterns"] = np.abs(pattern_shares(models) - pattern_shares(image)).sum() / 2
    found["connectivity"] = np.mean([connectivity(model == 1) for model in models])
    found["crossing"] = np.mean([crossing(model) for model in models])
    return found


def main(picture: str | None = None) -> int:
    image = jaxinv.read_image(STREBELLE)
    corners = np.linspace(0, len(image) - SIDE, 4).astype(int)
    sets = {"windows": np.array([image[z:, x:][:SIDE, :SIDE] for z in corners for x in corners])}
    for name, kind in PRIORS.items():
        prior = kind(section(SIDE, SIDE), training_image=image)
        states = jax.vmap(prior.draw)(jax.random.split(jax.random.key(0), DRAWS))
        sets[name] = np.asarray(jax.vmap(prior.value)(states))
    peer = mpslib(image, (SIDE, SIDE), DRAWS // 2)
    if peer is None:
        print("scikit-mps is not installed, so MPSlib is left out.")
    else:
        sets["MPSlib"] = peer

    table = {name: statistics(models, image) for name, models in sets.items()}
    print(f"The whole image has the proportion {image.mean():.3f}.")
    print(" " * 16 + "".join(f"{column:>13}" for column in table["windows"]))
    for name, row in table.items():
        print(f"{name:16}" + "".join(f"{value:13.3f}" for value in row.values()))
    if picture:
        from matplotlib.image import imsave

        framed = [
            np.pad(each[:6], [(0, 0), (2, 2), (2, 2)], constant_values=0.5)
            for each in sets.values()
        ]
        imsave(picture, np.vstack([np.hstack(row) for row in framed]), cmap="gray")
    return int(any(abs(table[name]["proportion"] - image.mean()) > 0.03 for name in PRIORS))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
