import numpy as np
import pytest

from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.matrix import Matrix
from jaxinv._noise import Noise
from jaxinv._priors.sequential.dssim import DSSIM
from jaxinv._priors.sequential.sgsim import SGSIM
from jaxinv._problem import Data, Problem
from jaxinv._samplers.linear.exact import Linear
from tests.calibration import draws_in_memory
from tests.samplers.toys import closed_form, errors_in_sigmas

GRID = Grid(x=Axis(0, 1, 3), z=Axis(0, 1, 4))
AVERAGES = np.kron(np.eye(4), np.full(3, 1 / 3))[:2]  # of the top two rows
SAMPLER = Linear(draws=7936)


def problem_with(prior, observed):
    data = Data(Matrix(AVERAGES, field="m"), observed, Noise(std=0.2))
    return Problem(GRID, {"m": prior}, {"d": data})


def covariance(sill):
    centres = GRID.centres.reshape(-1, 2)
    return sill * np.exp(-np.linalg.norm(centres[:, None] - centres, axis=-1))


def test_gaussian_simulation_with_every_cell_a_neighbour_is_exact():
    problem = problem_with(SGSIM(GRID, mean=1, covariance="2 Exp(3)"), [2.0, 0.0])
    exact = closed_form(np.ones(12), covariance(2), AVERAGES, np.array([2, 0]), 0.04 * np.eye(2))
    found = draws_in_memory(problem, SAMPLER)
    assert errors_in_sigmas(found.values["m"], exact) < 4.5
    assert found.details["log_evidence"] == pytest.approx(exact.log_evidence, abs=1e-4)
    misfit = -2 * found.log_likelihood.astype(float)
    assert found.state.misfit == pytest.approx(misfit.mean(), rel=1e-4)
    assert found.state.space.misfit == pytest.approx(misfit.mean(), abs=4 * misfit.std() / 89)
    assert "approximate" in found.details["warnings"][0]
    assert not SAMPLER.exact_moments(problem, found.state)


def test_direct_simulation_keeps_its_range_and_hard_data_and_follows_the_averages():
    sample = np.random.default_rng(0).gamma(4, 0.5, 2000)
    prior = DSSIM(GRID, covariance="1 Exp(3)", histogram=sample, hard_data=[[2, 3, 2.5]])
    found = draws_in_memory(problem_with(prior, [2.8, 1.6]), SAMPLER)
    draws = found.values["m"].reshape(-1, 12)
    assert draws.min() >= sample.min() - 1e-5 and (draws[:, -1] == 2.5).all()

    operator = np.vstack([AVERAGES, np.eye(12)[-1]])
    moments = np.full(12, sample.mean()), covariance(sample.var())
    exact = closed_form(*moments, operator, np.array([2.8, 1.6, 2.5]), np.diag([0.04, 0.04, 1e-9]))
    # Local distributions within the histogram's range match kriging's moments only roughly.
    np.testing.assert_allclose(draws.mean(axis=0), exact.mean, atol=0.06)
    np.testing.assert_allclose(draws.std(axis=0), exact.std, atol=0.06)
    assert ((draws[:, 8] - draws[:, 8].mean()) ** 3).mean() > 0.3  # skewed, as no Gaussian is
    assert "log_evidence" not in found.details
