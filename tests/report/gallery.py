"""A run folder of each kind that the report must draw."""

import numpy as np
from scipy.ndimage import gaussian_filter

from jaxinv._core.grid import Axis, Grid
from tests.made_runs import made_run, normal

CROSSHOLE = Grid(x=Axis(0.1, 0.2, 18), z=Axis(0.1, 0.2, 32))


def smooth(shape, *leading, seed=0):
    fields = gaussian_filter(normal(*leading, *shape, seed=seed), 2, axes=range(-len(shape), 0))
    return fields / fields.std()


def field_run(path, grid, *, facies=False, count=100, scalars=None, fixed=None, **options):
    truth = smooth(grid.shape, seed=1)
    fields = truth, 0.8 * truth + 0.6 * smooth(grid.shape, 4, count), smooth(grid.shape, 8, seed=2)
    values = [0.09, 0.11, 0.13]
    truth, draws, prior = (
        np.take(values, np.digitize(f, [-0.5, 0.5])) if facies else 0.12 + 0.01 * f for f in fields
    )
    fixed = {("truth", "velocity"): truth, ("prior", "velocity"): prior, **(fixed or {})}
    categories = {"velocity": values if facies else None, "scenario": [1, 2, 3]}
    draws = {"velocity": draws, **(scalars or {})}
    return made_run(path, draws, grid, categories=categories, fixed=fixed, **options)


def tempered(path):
    scalars = {"range": 4 + 0.3 * normal(4, 100), "scenario": 1 + (normal(4, 100, seed=3) > -0.5)}
    depths = np.linspace(0.3, 6, 9)
    fixed = {
        ("prior", "range"): 5 + 1.5 * normal(2000),
        ("truth", "range"): np.array(4.2),
        ("prior", "scenario"): np.arange(300) % 3 + 1,
        ("coverage", "picks"): np.exp(smooth(CROSSHOLE.shape, seed=4)),
        ("sources", "picks"): np.stack([0 * depths + 0.3, depths], axis=1),
        ("receivers", "picks"): np.stack([0 * depths + 3.3, depths], axis=1),
    }
    details = {"temperatures": [1, 3, 10, 50], "swap_rates": [0.4, 0.45, 0.38], "round_trips": 37}
    return field_run(
        path, CROSSHOLE, scalars=scalars, fixed=fixed, sampler="tempering", details=details
    )


def topography(path):
    surface = [(500_000, 1), (500_025, 5), (500_060, 0)]
    grid = Grid(x=Axis(500_000.5, 1, 60), z=Axis(0.5, 1, 16), surface=surface)
    details = {"log_evidence": -312.4, "log_evidence_error": 0.21}
    return field_run(path, grid, count=256, kind="particles", sampler="smc", details=details)


RUNS = {
    "1-D": lambda path: field_run(path, Grid(z=Axis(0.5, 1, 50)), count=200),
    "2-D": topography,
    "3-D": lambda path: field_run(
        path, Grid(x=Axis(0.5, 1, 14), y=Axis(0.5, 1, 10), z=Axis(0.5, 1, 12)), count=12
    ),
    "categorical": lambda path: field_run(path, CROSSHOLE, facies=True, count=60, scatter=0.6),
    "tempered": tempered,
}
