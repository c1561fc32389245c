"""The collapsed sampler against quadrature over its scalars, and against rejection."""

import itertools

import jax
import numpy as np
import pytest
import scipy.stats
from scipy.special import logsumexp

import jaxinv as ji
from jaxinv._samplers.approximations import mixture
from jaxinv._samplers.linear import data_space, given_scalars
from jaxinv._store.folder import RunFolder
from tests.calibration import draws_in_memory
from tests.run.test_resume import QUIET, stored
from tests.samplers.toys import Exact, closed_form, errors_in_sigmas

GRID = ji.Grid(x=ji.Axis(0.5, 1, 3), z=ji.Axis(0.5, 1, 2))
CENTRES = GRID.centres.reshape(-1, 2)
MATRIX = np.random.default_rng(0).uniform(size=(8, 6))
OBSERVED = MATRIX @ [1.5, 1.2, 0.9, 1.1, 0.2, -0.4] + np.random.default_rng(1).normal(0, 0.1, 8)
SCALARS = {"noise": ji.Uniform(low=0.03, high=1, log=True), "range": ji.Uniform(low=1, high=4)}
SAMPLER = ji.Collapsed(chains=32, warmup=20, iterations=300)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


def problem_of(kind=ji.FFTMA, **keys):
    field = kind(GRID, mean=0.5, covariance="0.8 Sph({range})", **keys)
    data = ji.Data(ji.Matrix(MATRIX, field="m"), OBSERVED, ji.Noise(std=1, scale="noise"))
    return ji.Problem(GRID, SCALARS | {"m": field}, {"d": data})


def exact_given(noise, reach, hard=False):
    lag = np.minimum(np.linalg.norm(CENTRES[:, None] - CENTRES, axis=-1) / reach, 1)
    mean, covariance = np.full(6, 0.5), 0.8 * (1 - 1.5 * lag + 0.5 * lag**3)
    if hard:  # the first cell is 1.4
        gain = covariance[0] / 0.8
        mean, covariance = mean + 0.9 * gain, covariance - np.outer(gain, covariance[0])
    return closed_form(mean, covariance + 1e-9 * np.eye(6), MATRIX, OBSERVED, noise**2 * np.eye(8))


@pytest.fixture(scope="module")
def exact():
    """Of log noise, range and the cells."""
    shares = (np.arange(40) + 0.5) / 40
    points = np.array(list(itertools.product(np.log(0.03) * (1 - shares), 1 + 3 * shares)))
    solved = [exact_given(np.exp(log_noise), reach) for log_noise, reach in points]
    evidences = np.array([each.log_evidence for each in solved])
    weights = np.exp(evidences - logsumexp(evidences))
    means = np.hstack([points, [each.mean for each in solved]])
    within = np.pad(weights @ [each.std**2 for each in solved], (2, 0))
    variances = weights @ (means - weights @ means) ** 2 + within
    return Exact(weights @ means, np.diag(variances), logsumexp(evidences) - np.log(len(points)))


def unknowns(found):
    values = found.values
    cells = values["m"].reshape(*values["range"].shape, -1)
    return np.dstack([np.log(values["noise"]), values["range"], cells])


def test_scalars_field_and_evidence_match_quadrature(exact):
    found = draws_in_memory(problem_of(), SAMPLER)
    assert errors_in_sigmas(unknowns(found), exact) < 4
    error = found.details["log_evidence_error"]
    assert abs(found.details["log_evidence"] - exact.log_evidence) < 4 * error < 0.06


def test_leaving_out_the_proposal_density_is_caught(exact, monkeypatch):
    monkeypatch.setattr(mixture.Mixture, "log_density", lambda self, scores: 0.0)
    found = draws_in_memory(problem_of(), ji.Collapsed(chains=31, warmup=20, iterations=300))
    assert errors_in_sigmas(unknowns(found), exact) > 8


@pytest.mark.parametrize("kind", [ji.FFTMA, ji.Cholesky])
def test_given_the_scalars_a_field_with_hard_data_has_its_closed_form(kind):
    problem = jax.tree.map(data_space.widened, problem_of(kind, hard_data=[[0.5, 0.5, 1.4]]))

    @jax.jit
    def solve(scores):
        solution = given_scalars.solve(problem, scores)
        return solution.log_density, solution.draws(jax.random.split(jax.random.key(0), 4096))

    density, values = jax.device_get(solve(np.array([0.3, -0.2])))
    wanted = exact_given(values["noise"][0], values["range"][0], hard=True)
    prior = scipy.stats.norm.logpdf([0.3, -0.2]).sum()
    assert density + problem.log_constant == pytest.approx(wanted.log_evidence + prior, abs=1e-4)
    cells = values["m"].reshape(1, -1, 6)
    np.testing.assert_allclose(cells[..., 0], 1.4, atol=1e-6)
    free = Exact(wanted.mean[1:], wanted.covariance[1:, 1:], 0)
    assert errors_in_sigmas(cells[..., 1:], free) < 4


def cut_off_evidence(step=0.01):
    """By quadrature: three positive cells add up to the datum, and three more are positive."""
    slowness, evidences = np.arange(step / 2, 10, step), []
    for spread in 0.3 + 1.7 * (np.arange(100) + 0.5) / 100:
        cell = step * scipy.stats.norm.pdf(slowness, 1, spread)
        ray = np.convolve(np.convolve(cell, cell), cell)
        likelihood = scipy.stats.norm.pdf(step * (np.arange(len(ray)) + 1.5), 2)
        evidences.append(ray @ likelihood * scipy.stats.norm.cdf(1 / spread) ** 3)
    return np.mean(evidences)


def test_fields_that_are_not_physical_are_cut_off_as_rejection_does():
    """Most of the Gaussian posterior has a negative slowness, and more so with a large spread."""
    rays = ji.StraightRay(GRID, [[0, 0.5]], [[3, 0.5]], slowness="m")
    field = ji.Gaussian(GRID, mean=1, std="spread", per_cell=True)
    priors = {"spread": ji.Uniform(low=0.3, high=2), "m": field}
    problem = ji.Problem(GRID, priors, {"d": ji.Data(rays, [2.0], ji.Noise(std=1))})
    found = draws_in_memory(problem, ji.Collapsed(chains=32, warmup=20, iterations=600))

    rng = np.random.default_rng(0)
    spread = rng.uniform(0.3, 2, (10**6, 1))
    models = np.hstack([spread, rng.normal(1, spread, (10**6, 6))])
    likelihood = scipy.stats.norm.pdf(models[:, 1:4].sum(axis=1), 2) * (models > 0).all(axis=1)
    kept = models[rng.uniform(0, scipy.stats.norm.pdf(0), 10**6) < likelihood]
    draws = np.dstack([found.values["spread"], found.values["m"].reshape(32, -1, 6)])
    assert draws.min() > 0
    assert errors_in_sigmas(draws, Exact(kept.mean(axis=0), np.cov(kept.T), 0)) < 4
    error = found.details["log_evidence_error"]
    assert abs(found.details["log_evidence"] - np.log(cut_off_evidence())) < 4 * error < 0.08


def test_the_search_finds_far_modes_and_their_weights():
    centres, spreads = np.array([[-1.5, 0.5], [1, -1]]), np.array([[0.1], [0.03]])

    def potential(scores):
        terms = scipy.stats.norm.logpdf(scores, centres, spreads).sum(axis=1)
        return -logsumexp(terms, b=[0.3, 0.7])

    moments = mixture.search(potential, np.array([[-1, 0], [1.2, -0.9], [-2, 1.0]]))
    np.testing.assert_allclose(moments.sums / moments.counts[:, None], centres, atol=0.03)
    np.testing.assert_allclose(moments.counts / moments.counts.sum(), [0.3, 0.7], atol=0.05)


def test_a_run_is_in_float64_whatever_jax_is_set_to_and_resumes_bit_for_bit(tmp_path):
    with jax.enable_x64(False):
        for name, iterations in [("whole", 60), ("parts", 30)]:
            sampler = ji.Collapsed(warmup=10, iterations=iterations)
            ji.run(problem_of(), tmp_path / name, sampler=sampler, **QUIET)
        assert not jax.config.jax_enable_x64
        ji.resume(tmp_path / "parts", 60, **QUIET)
    assert stored(tmp_path / "parts") == stored(tmp_path / "whole")
    assert RunFolder(tmp_path / "whole").manifest.float64
    assert ji.compare([tmp_path / "parts", tmp_path / "whole"])["runs"][1]["log_bayes_factor"] == 0


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        ({"m": ji.FFTMA(GRID, mean=1, covariance="1 Sph(2)")}, "both a scalar and a field"),
        (
            SCALARS | {"m": ji.FFTMA(GRID, mean=1, covariance="1 Sph({range})", log=True)},
            "'m' .* not a Gaussian field",
        ),
        (
            {
                "range": ji.Categorical(values=[1, 2], proportions=[0.5, 0.5]),
                "m": ji.FFTMA(GRID, mean=1, covariance="1 Sph({range})"),
            },
            "'range' .* not a continuous scalar",
        ),
    ],
)
def test_a_problem_that_does_not_collapse_is_refused(priors, cause, tmp_path):
    data = ji.Data(ji.Matrix(MATRIX, field="m"), OBSERVED, ji.Noise(std=1))
    with pytest.raises(ji.InputError, match=cause):
        ji.run(ji.Problem(GRID, priors, {"d": data}), tmp_path / "run", sampler=ji.Collapsed())
