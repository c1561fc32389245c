"""The informed sampler, against answers known another way."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._samplers.informed import langevin
from tests.calibration import LEAST_P, REPLICATES, calibration_ranks, draws_in_memory, uniformity
from tests.samplers.toys import errors_in_sigmas, linear_problem

CHAINS = 32
LIMIT = 4.5  # the largest of some 30 errors, each Student's t on 31 degrees of freedom


def crosshole(forward=ji.Eikonal, std=0.5):
    """Few enough data for importance sampling, and contrasts strong enough to bend rays."""
    grid = ji.Grid(x=ji.Axis(0.5, 1, 4), z=ji.Axis(0.5, 1, 4))
    prior = ji.Cholesky(grid, mean=1.0, covariance="0.15 Exp(4)", log=True)
    model = forward(grid, [[0, 1], [0, 1], [0, 3]], [[4, 0.5], [4, 3.5], [4, 2]], velocity="v")
    return ji.Problem(grid, {"v": prior}, {"d": ji.Data(model, [3.2, 5.5, 4.6], ji.Noise(std=std))})


def flat(values):
    """Every prior's values, (..., all cells), behind two leading axes."""
    return np.concatenate(
        [np.reshape(values[n], (*values[n].shape[:2], -1)) for n in sorted(values)], 2
    )


def importance_moments(problem, count=4000):
    """First and second moments from weighted prior draws, in CHAINS independent groups."""

    @eqx.filter_jit
    def group(key):
        models = jax.vmap(lambda k: problem.evaluate(problem.draw(k)))(jax.random.split(key, count))
        return models.values, jax.nn.softmax(models.log_likelihood)

    groups = [group(jax.random.key(seed)) for seed in range(CHAINS)]
    values, weights = jax.tree.map(lambda *parts: np.stack(parts), *groups)
    values = flat(values)
    return np.einsum("gn,gnc->gc", weights, np.concatenate([values, values**2], axis=2))


def disagreement(draws, reference):
    """The largest difference of moments, in Monte Carlo errors from the scatter between groups."""
    values = flat(draws.values)
    found = np.concatenate([values, values**2], axis=2).mean(axis=1)
    error = np.sqrt((found.var(axis=0, ddof=1) + reference.var(axis=0, ddof=1)) / CHAINS)
    largest = np.abs((found.mean(axis=0) - reference.mean(axis=0)) / error).max()
    if largest <= LIMIT:  # agreement says nothing unless the errors are small; a fault is a fault
        relative = error[: values.shape[2]] / values.std(axis=(0, 1))
        assert relative.max() < 0.04, "too short to tell"
    return largest


def test_informed_matches_the_closed_form():
    problem, exact = linear_problem(cells=6, std=0.1)
    draws = draws_in_memory(problem, ji.Informed(chains=CHAINS, iterations=200))
    assert errors_in_sigmas(draws.values["m"], exact) < LIMIT


@pytest.mark.optimised
def test_bent_rays_match_importance_sampling():
    problem = crosshole()
    draws = draws_in_memory(problem, ji.Informed(chains=CHAINS, iterations=200, warmup=60))
    assert disagreement(draws, importance_moments(problem, 2000)) < LIMIT


def test_the_comparison_fails_without_the_metropolis_correction(monkeypatch):
    problem = crosshole(ji.StraightRay)
    reference, length = importance_moments(problem, 20_000), {"chains": CHAINS, "iterations": 2000}
    assert disagreement(draws_in_memory(problem, ji.Informed(**length)), reference) < LIMIT
    monkeypatch.setattr(langevin, "accepts", lambda key, log_ratio: jnp.isfinite(log_ratio))
    monkeypatch.setattr(langevin, "_STEP_SIZES", (1e-6, 2.0))  # short steps have too little bias
    careless = ji.Informed(**length, target_acceptance=0.3)
    assert disagreement(draws_in_memory(problem, careless), reference) > LIMIT


def test_hyperparameters_noise_and_a_prior_without_gradients_mix():
    grid = ji.Grid(x=ji.Axis(0.5, 1, 5))
    priors = {
        "field": ji.Cholesky(grid, mean="level", covariance="1 Exp({range})"),
        "level": ji.Gaussian(mean=0, std=1),
        "range": ji.Uniform(low=1, high=9),
        "noise": ji.Uniform(low=0.3, high=2),
        "static": ji.Categorical(values=[0, 1], proportions=[0.7, 0.3]),
    }
    forward = ji.Function(lambda field, static: field[:4] + static * jnp.arange(4) / 2, 4)
    data = ji.Data(forward, [0.8, 1.1, 2.2, 2.4], ji.Noise(std=1, scale="noise"))
    problem = ji.Problem(grid, priors, {"d": data})
    draws = draws_in_memory(problem, ji.Informed(chains=CHAINS, iterations=600, blind_moves=2))
    assert disagreement(draws, importance_moments(problem)) < LIMIT


def test_informed_is_calibrated():
    sampler = ji.Informed(chains=9, warmup=30, iterations=10, thin=10)
    ranks = calibration_ranks(crosshole(ji.StraightRay, std=0.1), sampler, replicates=REPLICATES)
    assert uniformity(ranks) > LEAST_P
