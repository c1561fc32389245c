"""Deblurring a 41 × 41 image of channels from 25 data, under three priors (Hansen et al. 2012).

The Gaussian priors are solved by least squares. `channels` is guided, and `channels-plain` runs
chains that resimulate as the paper does.
"""

import functools

import numpy as np
from findings import Findings
from measures import correlation, iterations_per_draw, of_islands
from study import Case, Study, command
from surveys import observe, one_draw

import jaxinv

GRID = jaxinv.Grid(x=jaxinv.Axis(0.5, 1, 41), z=jaxinv.Axis(0.5, 1, 41))
POINTS = [(x, z) for z in np.arange(4.5, 41, 8) for x in np.arange(4.5, 41, 8)]
MEAN, STD, NOISE = 0.28, 0.45, 0.045
CASES = {
    "uncorrelated": Case(seeds=3),
    "correlated": Case(seeds=3),
    "channels": Case(seeds=3),
    "channels-plain": Case(2000, 10_000, seeds=3),
}


def prior_for(case: str, image: np.ndarray) -> jaxinv.Prior:
    if case == "uncorrelated":
        return jaxinv.Gaussian(GRID, mean=MEAN, std=STD, per_cell=True)
    if case == "correlated":
        return jaxinv.FFTMA(GRID, mean=MEAN, covariance=f"{STD**2} Sph(18, 90, 0.3333)")
    resimulation = "plain" if case == "channels-plain" else "exact"
    return jaxinv.SNESIM(GRID, training_image=image, values=[0, 1], resimulation=resimulation)


def main() -> None:
    study = Study("deblurring", __doc__, image="channels along x, about 4 cells wide")
    image = study.image("image", lambda: jaxinv.channels((125, 125), width=4))
    truth = functools.cache(lambda seed: one_draw(GRID, prior_for("channels", image), seed))
    blur = jaxinv.Convolution(GRID, POINTS, field="field", ranges=[15, 6])
    findings = Findings(study.folder, study.name)
    for case, seed in study.runs(CASES, quick=["correlated", "channels"]):
        data = observe(GRID, blur, truth(seed), seed, std=NOISE)
        problem = jaxinv.Problem(GRID, {"field": prior_for(case, image)}, data)
        sampler, measure = {
            "channels": (study.guided(CASES[case], seed), of_islands),
            "channels-plain": (
                jaxinv.Metropolis(**study.chains(CASES[case], seed)),
                iterations_per_draw,
            ),
        }.get(case, (jaxinv.Linear(seed=seed), lambda _: {}))
        result = study.run(case, seed, problem, sampler)
        mean = result.mean("field")
        figures = {
            "mean against truth": correlation(mean, truth(seed)),
            "cells right": np.mean((mean > 0.5) == (truth(seed) > 0.5)),
            "χ² per datum": result.summary["misfit"]["data"],
        }
        findings.add(case, result, figures | measure(result))
    findings.write_table()
    findings.draw_maps(truth(0), list(CASES))


if __name__ == "__main__":
    command(main)
