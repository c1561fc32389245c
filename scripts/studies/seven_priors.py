"""800 eikonal times with 3% noise under seven priors (Hansen et al. 2012), and their evidence.

The paper does not state its grid. This one is 6 × 12 m, in cells of 0.3 m, at which the 125 × 125
image of Strebelle (2002) has the paper's ranges. `ti-plain` resimulates as the paper does, and
`nugget-untuned` keeps redrawing a tenth of the cells. The `-guided` cases give the posterior and
the evidence under the priors that are simulated cell by cell; the `-evidence` cases give
both, by SMC, under the others.

Burn-in is from two chains of the paper's 35,000 iterations. With its step fixed, the nugget prior
fails to burn in, as published.
"""

import functools

import numpy as np
from findings import Findings
from measures import burn_in, evidence_of, iterations_per_draw, of_islands
from study import Case, Study, command
from surveys import boreholes, observe, one_draw

import jaxinv

GRID = jaxinv.Grid(x=jaxinv.Axis(0.15, 0.3, 20), z=jaxinv.Axis(0.15, 0.3, 40))
VALUES = [0.13, 0.09]  # background and channels, in m/ns
HISTOGRAM = np.repeat(VALUES, [70, 30])
MEAN, VARIANCE = float(HISTOGRAM.mean()), float(HISTOGRAM.var())
INFERRED = f"{VARIANCE} Exp(6.6, 90, 0.3333)"
PRIORS = ("nugget", "gau1", "gau8", "sgsim", "dssim", "ti", "ti90")
CHAINS = (*PRIORS, "ti-plain", "nugget-untuned")
CASES = dict.fromkeys(CHAINS, Case(10_000, 25_000, seeds=2))
BY_SMC = [f"{prior}-evidence" for prior in PRIORS[:3]]
GUIDED = [f"{prior}-guided" for prior in PRIORS[3:]]
CASES |= dict.fromkeys(BY_SMC, Case())
CASES |= dict.fromkeys(GUIDED, Case(iterations=12)) | {"ti-guided": Case()}
PARTICLES = 128


def prior_for(name: str, image: np.ndarray) -> jaxinv.Prior:
    snesim = functools.partial(jaxinv.SNESIM, GRID, training_image=image, values=VALUES)
    nugget = functools.partial(jaxinv.Gaussian, GRID, mean=MEAN, std=VARIANCE**0.5, per_cell=True)
    return {
        "nugget": nugget,
        "nugget-untuned": lambda: nugget(perturbation={"step": 0.1, "adapt": False}),
        "gau1": lambda: jaxinv.FFTMA(GRID, mean=MEAN, covariance=f"{VARIANCE} Gau(1)"),
        "gau8": lambda: jaxinv.FFTMA(GRID, mean=MEAN, covariance=f"{VARIANCE} Gau(8)"),
        "sgsim": lambda: jaxinv.SGSIM(GRID, mean=MEAN, covariance=INFERRED),
        "dssim": lambda: jaxinv.DSSIM(GRID, covariance=INFERRED, histogram=HISTOGRAM),
        "ti": snesim,
        "ti90": lambda: snesim(rotation=90),
        "ti-plain": lambda: snesim(resimulation="plain"),
    }[name]()


def main() -> None:
    study = Study("seven_priors", __doc__, image="channels along x, about 4 cells wide")
    image = study.image("image", lambda: jaxinv.channels((125, 125), width=4, proportion=0.3))
    truth = functools.cache(lambda seed: one_draw(GRID, prior_for("ti", image), seed))
    left, right = np.linspace(0.3, 11.7, 2 if study.quick else 20), np.linspace(0.15, 11.85, 40)
    rays = jaxinv.Eikonal(GRID, *boreholes(6, left, right), velocity="field")
    findings = Findings(study.folder, study.name)
    for case, seed in study.runs(CASES, quick=["gau8", "gau8-evidence"]):
        prior = prior_for(case.removesuffix("-evidence").removesuffix("-guided"), image)
        data = observe(GRID, rays, truth(seed), seed, relative=0.03)
        problem = jaxinv.Problem(GRID, {"field": prior}, data)
        if case in BY_SMC:
            short = {"particles": 16, "chains": 2, "moves": 10}
            size = short if study.quick else {"particles": study.scaled(PARTICLES), "chains": 4}
            result = study.run(case, seed, problem, jaxinv.SMC(**size, seed=seed))
            figures = evidence_of(result)
        elif case in GUIDED:
            result = study.run(case, seed, problem, study.guided(CASES[case], seed))
            figures = of_islands(result)
        else:
            chains = jaxinv.Metropolis(**study.chains(CASES[case], seed))
            result = study.run(case, seed, problem, chains)
            figures = {"burn-in": burn_in(result), **iterations_per_draw(result)}
        level = -rays.size / 2 * result.summary["misfit"]["data"]
        findings.add(case, result, {"log-likelihood": level} | figures)
    findings.write_table()
    findings.draw_maps(truth(0), [*PRIORS, "ti-plain"])
    findings.draw_maps(truth(0), [*BY_SMC, *GUIDED], "-posteriors")


if __name__ == "__main__":
    command(main)
