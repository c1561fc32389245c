"""The Arrenæs picks (Looms et al. 2010) in 2-D and 3-D, with hyperparameters and noise inferred.

Straight rays are linear in slowness, so the `-exact` cases know the scalars' posterior by
quadrature; their maps are the linear solution at its mean. The cases of `RIVALS` rank models of the
2-D picks by their exact evidence, and have such maps too. docs/how-to/examples.md says where the
two files are published. Quick mode makes up a small survey.

The rivals' log-evidences are integrated over the scalars to about 0.1.
"""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from findings import Findings
from marginal_likelihood import Bounds, Evidence, density_of, integrated
from quadrature import Beliefs, exact_moments
from study import Case, Study, command
from surveys import boreholes, observe, one_draw

import jaxinv
from jaxinv import Axis, Grid


class Survey(NamedTuple):
    grid: Grid
    rays: jaxinv.Forward
    times: np.ndarray


# Slowness in ns/m, for a velocity of 0.145 ± 0.017 m/ns.
BELIEFS = Beliefs(variance=0.68, level=(6.9, 0.5), range=(2, 10), ratio=(0.2, 1), noise=(0.1, 2))
SCALARS = {
    "level": jaxinv.Gaussian(mean=BELIEFS.level[0], std=BELIEFS.level[1]),
    "range": jaxinv.Uniform(low=BELIEFS.range[0], high=BELIEFS.range[1]),
    "ratio": jaxinv.Uniform(low=BELIEFS.ratio[0], high=BELIEFS.ratio[1]),
    "noise": jaxinv.Uniform(low=BELIEFS.noise[0], high=BELIEFS.noise[1], log=True),
}
CASES = {"2-D": Case(50, 500, chains=4), "2-D-informed": Case(100, 300, chains=4)}
CASES |= {"2-D-exact": Case(), "3-D": Case(50, 300, chains=4), "3-D-exact": Case()}

# In these, the covariance may be longer down than across.
COMMON = {
    "range": Bounds(1, 10),
    "ratio": Bounds(0.2, 5, log=True),
    "noise": Bounds(*BELIEFS.noise, log=True),
}
STATICS = {"sensors": Bounds(0.01, 1, log=True)}  # ns; the standard deviation of each one's shift
TIME_ZERO = 2.0  # ns; that of the whole survey's
ANISOTROPY = {"anisotropy": Bounds(0.8, 1.25, log=True)}
RIVALS = {
    "2-D-neither": COMMON,
    "2-D-anisotropy": COMMON | ANISOTROPY,
    "2-D-statics": COMMON | STATICS,
    "2-D-both": COMMON | STATICS | ANISOTROPY,
}
CASES |= dict.fromkeys(RIVALS, Case(iterations=800))


def measured(folder: Path, case: str) -> Survey:
    if case.startswith("2-D"):
        columns = {"sx": 1, "sz": 2, "rx": 3, "rz": 4, "value": 5, "std": 6}
        picks = jaxinv.read_picks(folder / "AM13_data.eas", columns)
        grid = Grid(x=Axis(0, 0.25, 21), z=Axis(0.75, 0.25, 47))
    else:
        picks = jaxinv.read_picks(folder / "AM1234_data.eas")
        grid = Grid(x=Axis(0, 0.5, 8), y=Axis(0, 0.5, 8), z=Axis(0.75, 0.5, 24))
    rays = jaxinv.StraightRay(grid, picks.sources, picks.receivers, slowness="field")
    return Survey(grid, rays, picks.value)


def made_up() -> Survey:
    grid = Grid(x=Axis(0.5, 1, 5), z=Axis(0.5, 1, 6))
    rays = jaxinv.StraightRay(grid, *boreholes(5, np.arange(6), np.arange(6)), slowness="field")
    truth = one_draw(grid, jaxinv.Gaussian(grid, mean=6.9, std=0.5, per_cell=True), 0)
    return Survey(grid, rays, observe(grid, rays, truth, 0, std=0.8)["data"].value)


def problem_of(survey: Survey, known: dict[str, float] | None = None) -> jaxinv.Problem:
    """With the scalars unknown, unless they are given."""
    grid, rays, times = survey
    shape = "{range}, 90, {ratio}" if len(grid.shape) == 2 else "{range}, 0, 0, 0, 1, {ratio}"
    covariance = f"{BELIEFS.variance} Sph({shape})"
    if known:
        field = jaxinv.FFTMA(grid, mean=known["level"], covariance=covariance.format(**known))
        priors, noise = {"field": field}, jaxinv.Noise(std=known["noise"])
    else:
        priors = SCALARS | {"field": jaxinv.FFTMA(grid, mean="level", covariance=covariance)}
        noise = jaxinv.Noise(std=1, scale="noise")
    return jaxinv.Problem(grid, priors, {"data": jaxinv.Data(rays, times, noise)})


def rival(survey: Survey, known: dict[str, float]) -> jaxinv.Problem:
    """One of `RIVALS`, given its scalars."""
    (grid, rays, times), statics = survey, None
    if "sensors" in known:
        statics = {"source": known["sensors"], "receiver": known["sensors"], "survey": TIME_ZERO}
    covariance = f"{BELIEFS.variance} Sph({known['range']}, 90, {known['ratio']})"
    priors = {
        "level": SCALARS["level"],
        "about_level": jaxinv.FFTMA(grid, mean=0, covariance=covariance),
    }
    rays = jaxinv.StraightRay(
        grid, rays.sources, rays.receivers, slowness="field", anisotropy=known.get("anisotropy", 1)
    )
    data = jaxinv.Data(rays, times, jaxinv.Noise(std=known["noise"], statics=statics))
    return jaxinv.Problem(grid, priors, {"data": data}, derived={"field": "level + about_level"})


def weighed(study: Study, survey: Survey, case: str, seed: int) -> tuple[jaxinv.Result, dict]:
    """The linear solution at a rival's mean scalars, and its row of the table."""
    density = density_of(survey.rays, survey.times, BELIEFS, TIME_ZERO)
    saved = study.folder / f"{case}-{seed}.json"
    if not saved.exists():
        found = integrated(density, RIVALS[case], study.scaled(CASES[case].iterations), seed)
        saved.parent.mkdir(parents=True, exist_ok=True)
        saved.write_text(json.dumps(found))
    found = Evidence(*json.loads(saved.read_text()))
    known = {name: mean for name, (mean, _) in found.moments.items()}
    result = study.run(case, seed, rival(survey, known), jaxinv.Linear(seed=seed))
    return result, figures_of(found.moments) | {
        "log-evidence": f"{found.log:.1f} ± {found.error:.1f}",
        "ESS of its weights": found.ess,
        "given the means, linear's less the dense": result.summary["log_evidence"] - density(known),
    }


def figures_of(moments: dict[str, tuple[float, float]]) -> dict[str, str]:
    return {name: f"{mean:.3g} ± {std:.2g}" for name, (mean, std) in moments.items()}


def by_quadrature(survey: Survey, saved: Path) -> dict[str, tuple[float, float]]:
    if not saved.exists():
        grid, rays, times = survey
        lengths = np.asarray(rays.jacobian({"field": np.ones(grid.shape)})["field"], float)
        moments = exact_moments(grid, lengths.reshape(len(times), -1), times, BELIEFS)
        saved.parent.mkdir(parents=True, exist_ok=True)
        saved.write_text(json.dumps(moments))
    return json.loads(saved.read_text())


def main() -> None:
    study = Study("arrenaes", __doc__, data="the folder of AM13_data.eas and AM1234_data.eas")
    if not (study.quick or study.options.data):
        raise jaxinv.InputError("give --data FOLDER, or --quick.")
    findings = Findings(study.folder, study.name)
    for case, seed in study.runs(CASES, quick=["2-D", "2-D-exact"]):
        survey = made_up() if study.quick else measured(study.options.data, case)
        if case in RIVALS:
            findings.add(case, *weighed(study, survey, case, seed))
            continue
        if case.endswith("exact"):
            moments = by_quadrature(survey, study.folder / f"{case}.json")
            problem = problem_of(survey, {name: mean for name, (mean, _) in moments.items()})
            result = study.run(case, seed, problem, jaxinv.Linear(seed=seed))
        else:
            kind = jaxinv.Informed if case.endswith("informed") else jaxinv.Collapsed
            sampler = kind(**study.chains(CASES[case], seed))
            result = study.run(case, seed, problem_of(survey), sampler)
            moments = {name: (result.mean(name), result.std(name)) for name in SCALARS}
        findings.add(case, result, figures_of(moments))
    findings.write_table()
    for name in ("2-D", "3-D"):
        findings.draw_maps(None, [name, f"{name}-exact"], f"-{name}")
    findings.draw_maps(None, list(RIVALS), "-rivals")


if __name__ == "__main__":
    command(main)
