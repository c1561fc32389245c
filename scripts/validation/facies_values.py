"""The unknown velocities of two facies are recovered from crosshole times.

Usage: facies_values.py [TRUTHS] [PRIOR ...]. Each truth is a draw of the facies and of both values.
"""

import sys
import tempfile
import time

import numpy as np

import jaxinv
from jaxinv._synthetic.surveys import crosshole

GRID = jaxinv.Grid(x=jaxinv.Axis(0.25, 0.5, 10), z=jaxinv.Axis(0.25, 0.5, 20))
RAYS = jaxinv.StraightRay(GRID, *crosshole(5, np.arange(0.5, 10)), velocity="ground")
NOISE = 1.5  # ns, about 2% of a time
VALUES = {"clay": jaxinv.Uniform(low=0.06, high=0.09), "sand": jaxinv.Uniform(low=0.09, high=0.13)}
FACIES = {
    "truncated_gaussian": lambda values: jaxinv.TruncatedGaussian(
        GRID, covariance="1 Gau(6,90,0.4)", values=values
    ),
    "snesim": lambda values: jaxinv.SNESIM(
        GRID, training_image=jaxinv.channels((150, 150), seed=0, width=4), values=values
    ),
}
FARTHEST = 3  # posterior standard deviations from the truth
MOST_SPREAD = 0.5  # of the prior's standard deviation


def recovers(kind: str, seed: int) -> bool:
    priors = {"ground": FACIES[kind](list(VALUES)), **VALUES}
    geometry = jaxinv.Problem(GRID, priors, {"radar": jaxinv.Data(RAYS)})
    truth = {name: draws[0] for name, draws in jaxinv.draw(geometry, 1, seed=100 + seed).items()}
    times = np.random.default_rng(seed).normal(jaxinv.predict(geometry, truth)["radar"], NOISE)
    problem = geometry.with_data({"radar": jaxinv.Data(RAYS, times, jaxinv.Noise(std=NOISE))})
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        result = jaxinv.run(problem, folder, progress=False, report=False)
        summary, passed = result.summary, result.converged
        right = (result.facies_probabilities("ground")["sand"] > 0.5) == truth["ground_facies"]
        print(
            f"{kind}, truth {seed}: {summary['sampler']}, converged {passed} (R-hat "
            f"{summary['rhat_max']:.2f}) in {time.process_time() - began:.0f} CPU s; "
            f"{right.mean():.0%} of the cells have the right facies"
        )
        for name, prior in VALUES.items():
            mean, std = result.mean(name), result.std(name)
            off, spread = (mean - truth[name]) / std, std * 12**0.5 / (prior.high - prior.low)
            print(
                f"  {name}: {mean:.4f} ± {std:.4f}, truly {truth[name]:.4f}: off by {off:.1f} std, "
                f"with {spread:.0%} of the prior's spread",
                flush=True,
            )
            passed &= abs(off) < FARTHEST and spread < MOST_SPREAD
    return passed


if __name__ == "__main__":
    truths, kinds = int(sys.argv[1]) if len(sys.argv) > 1 else 3, sys.argv[2:] or FACIES
    passes = [recovers(kind, seed) for kind in kinds for seed in range(truths)]
    sys.exit(0 if all(passes) else 1)
