"""702 fat-ray times on 40 × 84 cells under six priors (Hansen et al. 2016).

Also classic against extended Metropolis, and SNESIM with fewer neighbours than 60. The `-informed`
cases are the Gaussian priors under jaxinv's gradient sampler, and `snesim-guided` is the
training image under its guided one, as converged answers to check by.

The paper does not list its sensors. Its classic proposal is uniform, where ours takes Gaussian
steps in all cells. Correlations between realisations are taken between different chains.

Two chains take the paper's 100,000 iterations (30,000, tempered, for Voronoi cells), and their
correlations are set beside its Table 6.1. `informed` gives 0.05 to 0.06 under the uncorrelated
Gaussian prior, and 0.38 to 0.40 under the correlated one. There extended Metropolis burns in after
1,200 to 1,900 iterations, against the paper's 1,000. Classic Metropolis has not after 100,000, and
takes 1,000,000 in the paper. In unconverged chains of SNESIM, the correlation rises from 0.10 with
one neighbour to 0.50 with 15. The paper finds the mean of Voronoi cells much like that of SNESIM,
which suits a correlation nearer ours than its own.
"""

import functools
import warnings

import numpy as np
from findings import Findings
from measures import burn_in, correlations, iterations_per_draw, of_islands
from scipy import optimize, special
from study import Case, Study, command
from surveys import boreholes, observe, one_draw

import jaxinv

GRID = jaxinv.Grid(x=jaxinv.Axis(0.075, 0.15, 40), z=jaxinv.Axis(0.075, 0.15, 84))
FACIES = {"values": [0.11, 0.13], "proportions": [0.72, 0.28]}
MEAN, STD, NOISE, PICKS = 0.1155, 0.0089, 0.8, 702
SIX = ("gaussian", "binary", "correlated", "truncated", "snesim", "voronoi")
FEWER = tuple(f"snesim-{neighbours}" for neighbours in (1, 2, 4, 8, 15, 30))
INFORMED = ("gaussian-informed", "correlated-informed")
CASES = dict.fromkeys(SIX, Case(20_000, 80_000, seeds=2))
CASES |= {"voronoi": Case(10_000, 20_000, seeds=2)}
CASES |= dict.fromkeys(INFORMED, Case(100, 200, seeds=2, chains=4))
CASES |= {"classic": Case(20_000, 80_000), "snesim-guided": Case()}
CASES |= dict.fromkeys(FEWER, Case(10_000, 10_000))
SAMPLERS = {"voronoi": jaxinv.Tempering, "classic": jaxinv.Classic}
SAMPLERS |= dict.fromkeys(INFORMED, jaxinv.Informed)


def covariance_of(image: np.ndarray) -> str:
    velocity = np.take(FACIES["values"], (image > image.min()).astype(int))
    with warnings.catch_warnings(action="ignore", category=jaxinv.InputWarning):  # of two values
        return jaxinv.fit(velocity, cell=0.15, type="Sph", nugget=False)["prior"]["covariance"]


def before_truncation(covariance: str) -> str:
    """The Gaussian covariance whose truncated field is nearest to this spherical one."""
    reach, rest = covariance.partition("(")[2].split(",", 1)
    lags, share = np.linspace(0, 1, 21)[1:], FACIES["proportions"][1]
    wanted = share * (1 - share) * (1.5 * lags - 0.5 * lags**3)

    def mismatch(factor: float) -> float:
        # A truncated field's semivariogram is 2 T(threshold, √((1 − ρ)/(1 + ρ))), with Owen's T.
        ρ = np.exp(-3 * (lags / factor) ** 2)
        found = 2 * special.owens_t(special.ndtri(share), np.sqrt((1 - ρ) / (1 + ρ)))
        return np.sum((found - wanted) ** 2)

    return f"1 Gau({float(reach) * optimize.fminbound(mismatch, 0.2, 5):.3f},{rest}"


def prior_for(case: str, image: np.ndarray) -> jaxinv.Prior:
    """Each takes from the image the statistics that it can hold."""
    if case.startswith("snesim"):
        neighbours = int(case.partition("-")[2]) if case in FEWER else 60
        return jaxinv.SNESIM(
            GRID, training_image=image, values=FACIES["values"], neighbours=neighbours
        )
    if case.startswith("gaussian"):
        return jaxinv.Gaussian(GRID, mean=MEAN, std=STD, per_cell=True)
    if case == "binary":
        return jaxinv.Categorical(GRID, **FACIES, per_cell=True)
    if case == "voronoi":
        return jaxinv.Voronoi(GRID, min_cells=3, max_cells=200, **FACIES)
    covariance = covariance_of(image)
    if case == "truncated":
        return jaxinv.TruncatedGaussian(GRID, covariance=before_truncation(covariance), **FACIES)
    kind = jaxinv.Cholesky if case == "classic" else jaxinv.FFTMA
    return kind(GRID, mean=MEAN, covariance=covariance)


def survey() -> jaxinv.Forward:
    """The paper does not list its sensors. These are the flattest pairs of two boreholes."""
    sources, receivers = boreholes(5, np.linspace(1, 12, 26), np.linspace(1, 12, 45))
    flattest = np.argsort(np.abs(sources - receivers)[:, 1], kind="stable")[:PICKS]
    sensors = sources[flattest] + [0.5, 0], receivers[flattest] + [0.5, 0]
    return jaxinv.FatRay(GRID, *sensors, velocity="field", frequency=0.1, reference_velocity=MEAN)


def main() -> None:
    study = Study("six_priors", __doc__, image="channels along x, about 4 cells wide")
    image = study.image("image", lambda: jaxinv.channels((125, 125), width=4))
    truth = functools.cache(lambda seed: one_draw(GRID, prior_for("snesim", image), seed))
    rays, findings = survey(), Findings(study.folder, study.name)
    for case, seed in study.runs(CASES, quick=["truncated"]):
        data = observe(GRID, rays, truth(seed), seed, std=NOISE)
        problem = jaxinv.Problem(GRID, {"field": prior_for(case, image)}, data)
        if case == "snesim-guided":
            result = study.run(case, seed, problem, study.guided(CASES[case], seed))
            figures = of_islands(result)
        else:
            sampler = SAMPLERS.get(case, jaxinv.Metropolis)(**study.chains(CASES[case], seed))
            result = study.run(case, seed, problem, sampler)
            figures = {"burn-in": burn_in(result), **iterations_per_draw(result)}
        fit = {"χ² per datum": result.summary["misfit"]["data"]}
        findings.add(case, result, correlations(result, truth(seed)) | fit | figures)
    findings.write_table()
    findings.draw_maps(truth(0), [*SIX, "classic"])
    findings.draw_maps(truth(0), ["snesim-guided"], "-guided")


if __name__ == "__main__":
    command(main)
