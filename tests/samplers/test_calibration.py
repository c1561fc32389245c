"""Simulation-based calibration on a tiny problem. scripts/validation/calibration.py does more."""

import equinox as eqx
import numpy as np
import pytest

from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.straight_ray import StraightRay
from jaxinv._noise import Noise
from jaxinv._priors.gaussian_fields.cholesky import Cholesky
from jaxinv._priors.uncorrelated.uniform import Uniform
from jaxinv._problem import Data, Problem
from jaxinv._samplers.metropolis.extended import Metropolis
from jaxinv._synthetic.surveys import crosshole
from tests import calibration
from tests.calibration import (
    LEAST_P,
    REPLICATES,
    calibration_ranks,
    draws_in_memory,
    simulate,
    uniformity,
)

pytestmark = pytest.mark.optimised

GRID = Grid(x=Axis(0.5, 1, 2), z=Axis(0.5, 1, 3))
RAYS = StraightRay(GRID, *crosshole(2, np.linspace(0.2, 2.8, 6)), velocity="velocity")
PRIORS = {
    "velocity": Cholesky(GRID, covariance="0.1 Exp(4)", log=True, perturbation={"type": "pcn"}),
    "noise": Uniform(low=0.5, high=4, log=True),
}
DATA = Data(RAYS, np.ones(RAYS.size), Noise(std=0.2, scale="noise"))
PROBLEM = Problem(GRID, PRIORS, {"rays": DATA})
SAMPLER = Metropolis(chains=9, warmup=1000, iterations=200, thin=10)


def test_ranks_are_uniform_for_velocities_and_an_unknown_noise_scale():
    assert uniformity(calibration_ranks(PROBLEM, SAMPLER, replicates=REPLICATES)) > LEAST_P


def test_ranks_show_a_sampler_that_trusts_the_data_too_much(monkeypatch):
    def overconfident(problem, sampler, seed):
        def where(problem):
            return problem.data["rays"].likelihood.whitener

        return draws_in_memory(eqx.tree_at(where, problem, 1.3 * where(problem)), sampler, seed)

    monkeypatch.setattr(calibration, "draws_in_memory", overconfident)
    assert uniformity(calibration_ranks(PROBLEM, SAMPLER, replicates=30)) < LEAST_P


def test_an_unknown_noise_scale_is_recovered():
    errors = []
    for seed in range(30):
        truth, problem, _ = simulate(PROBLEM, seed)
        drawn = draws_in_memory(problem, SAMPLER, seed).values["noise"]
        errors.append(np.log(drawn).mean() - np.log(truth["noise"]))
    # n data, of which 6 go to the velocities, fix the logarithm of a scale to 1 / √(2 (n − 6)).
    expected = (2 * (RAYS.size - 6)) ** -0.5
    assert np.sqrt(np.mean(np.square(errors))) < 1.4 * expected < 0.25  # the prior's spread is 0.6
