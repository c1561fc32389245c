"""Graph cuts against iterative spatial resampling, on three kinds of ground (Zahner et al. 2016).

Cases are named GROUND-DATA-METHOD. `box` is jaxinv's default graph cut, `components` the paper's,
and `isr` keeps a random 0–20% of the cells and redraws the rest by direct sampling.
`guided` samples SNESIM on the same image, which is another prior.

Dense data are 544 picks and sparse data 24, where the paper has 566 and 29. Its burn-in ends at a
χ² per datum of 1, which is stricter than ours, and it gives no settings for direct sampling. On
sparse data `isr` stalls in channels 8 cells wide, as its steps move the times by about as much as
the noise; in those of `jaxinv.channels((2500, 2500), width=16)` it burns in after 400 steps. The
paper's image is probably channels_2500.png of elaloy/SGANinv, whose channels are about 11.5 cells
wide. With dense data `components` fits channels and the Gaussian field sooner than `box`, whose
least step is then too large.

On channels with sparse data, a step of `isr` costs twenty times one of `components`. The paper's
proposals differ by 38 times.
"""

import functools
import itertools

import numpy as np
from findings import Findings
from measures import burn_in, chi_squared, correlation, of_islands
from study import Case, Study, command
from surveys import boreholes, observe, one_draw

import jaxinv

GRID = jaxinv.Grid(x=jaxinv.Axis(0.05, 0.1, 50), z=jaxinv.Axis(0.05, 0.1, 110))
VALUES = [0.06, 0.08]
GROUNDS = ("channels", "lenses", "gaussian")
SPACING = {"dense": 0.4, "sparse": 2.0}
METHODS = ("box", "components", "isr")
# Direct sampling gets a corner of the image, and scans a part of that for each cell.
CORNER, SCANNED = 250, 0.05
LENGTHS = {"dense": Case(3000, 3000), "sparse": Case(2000, 4000, seeds=2), "isr": Case(200, 200)}
CASES = {
    f"{ground}-{data}-{method}": LENGTHS.get(method, LENGTHS[data])
    for data, ground, method in itertools.product(SPACING, GROUNDS, METHODS)
}
# The paper compares the methods on channels alone, so those get the most time.
CASES |= dict.fromkeys(["channels-dense-box", "channels-dense-components"], Case(10_000, 10_000))
CASES |= {"channels-dense-isr": Case(500, 500), "channels-sparse-isr": Case(3000, 3000)}
CASES |= {"channels-dense-guided": Case(iterations=4), "channels-sparse-guided": Case()}


def generated(ground: str, side: int) -> np.ndarray:
    if ground != "gaussian":
        return getattr(jaxinv, ground)((side, side))
    grid = jaxinv.Grid(x=jaxinv.Axis(0, 0.1, side), z=jaxinv.Axis(0, 0.1, side))
    return one_draw(grid, jaxinv.FFTMA(grid, mean=0.07, covariance="0.000025 Exp(4, 90, 0.4)"), 0)


def prior_for(method: str, image: np.ndarray, values: list[float] | None) -> jaxinv.Prior:
    if method == "guided":
        return jaxinv.SNESIM(GRID, training_image=image, values=values)
    if method != "isr":
        perturbation = {"type": method}
        return jaxinv.GraphCut(GRID, training_image=image, values=values, perturbation=perturbation)
    return jaxinv.DirectSampling(
        GRID,
        training_image=image[:CORNER, :CORNER],
        scan_fraction=SCANNED,
        values=values,
        resimulation="plain",
        perturbation={"type": "random_subset", "min_step": 0.8, "step": 1, "adapt": False},
    )


def main() -> None:
    study = Study(
        "graph_cuts",
        __doc__,
        channels="an image of channels along x",
        lenses="an image of lenses",
        gaussian="an image of velocities in m/ns",
    )

    @functools.cache
    def image_of(ground: str) -> np.ndarray:
        return study.image(ground, lambda: generated(ground, 300 if study.quick else 2500))

    def truth_of(ground: str, seed: int) -> np.ndarray:
        """Cut from the image's left edge, which the prior then lacks."""
        image, (rows, columns) = image_of(ground), GRID.shape
        if len(image) < (seed + 1) * rows:
            raise jaxinv.InputError(f"the {ground} image needs {rows} rows for each seed.")
        cut = image[seed * rows : (seed + 1) * rows, :columns]
        return cut if ground == "gaussian" else np.take(VALUES, (cut > image.min()).astype(int))

    findings = Findings(study.folder, study.name)
    for case, seed in study.runs(CASES, quick=["lenses-sparse-box"]):
        ground, data, method = case.split("-")
        truth, values = truth_of(ground, seed), None if ground == "gaussian" else VALUES
        depths = np.arange(0.5, 10.51, SPACING[data])
        rays = jaxinv.Eikonal(GRID, *boreholes(5, depths, depths, 50), velocity="field")
        priors = {"field": prior_for(method, image_of(ground)[:, GRID.shape[1] :], values)}
        problem = jaxinv.Problem(GRID, priors, observe(GRID, rays, truth, seed, std=1))
        if method == "guided":
            result = study.run(case, seed, problem, study.guided(CASES[case], seed))
            figures = {
                "last χ² per datum": result.summary["misfit"]["data"],
                "mean against truth": correlation(result.mean("field"), truth),
            }
            findings.add(case, result, figures | of_islands(result))
            continue
        sampler = jaxinv.Metropolis(**study.chains(CASES[case], seed))
        result = study.run(case, seed, problem, sampler)
        summary = result.summary
        proposals = summary["chains"] * summary["iterations"]
        figures = {
            "burn-in": burn_in(result),
            "last χ² per datum": chi_squared(result)[1][:, -1].mean(),
            "acceptance": summary["acceptance"],
            "mean against truth": correlation(result.mean("field"), truth),
            "ms a proposal": 1e3 * summary["sampling_seconds"] / proposals,
        }
        findings.add(case, result, figures)
    findings.write_table()
    by_ground = {g: [case for case in CASES if case.startswith(g)] for g in GROUNDS}
    for ground, cases in by_ground.items():
        if findings.first.keys() & cases:
            findings.draw_maps(truth_of(ground, 0), cases, f"-{ground}")


if __name__ == "__main__":
    command(main)
