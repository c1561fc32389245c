"""Chains that learn their geometry in warm-up, against answers known another way."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._samplers.auto import resolve
from jaxinv._samplers.informed import learned, learned_move, lessons, whitened
from jaxinv._samplers.informed.softened import softened
from tests.calibration import LEAST_P, REPLICATES, calibration_ranks, draws_in_memory, uniformity
from tests.samplers.informed.test_informed import CHAINS, LIMIT, disagreement, importance_moments
from tests.test_accelerators import host_calls_of_block

GRID = ji.Grid(x=ji.Axis(0.5, 1, 6), z=ji.Axis(0.5, 1, 3))
RAYS = ji.StraightRay(
    GRID, [[0, 0.5], [0, 0.5], [0, 2.5]], [[6, 0.5], [6, 2.5], [6, 2]], slowness="m"
)
SAMPLER = ji.Informed(chains=CHAINS, warmup=40, iterations=400)


def facies(covariance="1 Exp(5)", scale=1.0, forward=RAYS, transition=0.0, **scalars):
    prior = ji.TruncatedGaussian(
        GRID, covariance=covariance, values=[1, 2], padding=4, transition=transition
    )
    data = ji.Data(forward, [7.4, 9.0, 10.6], ji.Noise(std=0.6, scale=scale))
    return ji.Problem(GRID, {"m": prior, **scalars}, {"d": data})


def parabola(bend):
    """A valley in 20 unknowns, which no shear straightens if it bends much."""
    forward = ji.Function(lambda m: m[:10] + bend * jnp.sin(2 * m[10:]) * m[:10], 10)
    data = ji.Data(forward, np.ones(10), ji.Noise(std=0.03))
    return ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1, count=20)}, {"d": data})


def test_gradual_facies_with_unknown_range_and_noise_match_importance_sampling():
    scalars = {"range": ji.Uniform(low=2, high=6), "noise": ji.Uniform(low=0.7, high=2)}
    problem = facies("1 Exp({range})", "noise", transition=0.2, **scalars)
    draws = draws_in_memory(problem, SAMPLER)
    assert "learned_directions" in draws.details
    assert disagreement(draws, importance_moments(problem)) < LIMIT


@pytest.mark.optimised
def test_sharp_facies_match_importance_sampling_only_if_the_test_is_on_them(monkeypatch):
    problem = facies()
    reference, draws = importance_moments(problem, 50_000), draws_in_memory(problem, SAMPLER)
    assert set(np.unique(draws.values["m"])) == {1, 2}
    assert disagreement(draws, reference) < LIMIT

    def tested_on_a_stand_in(problem, z, exact=learned_move.exact_model):
        level = whitened.model_at(softened(problem, 0.5), z, {}).log_likelihood
        return exact(problem, z)._replace(log_likelihood=level)

    monkeypatch.setattr(learned_move, "exact_model", tested_on_a_stand_in)
    careless = ji.Informed(chains=CHAINS, warmup=40, iterations=2000)  # and so compiled anew
    assert disagreement(draws_in_memory(problem, careless), reference) > LIMIT


@pytest.mark.optimised
def test_sharp_facies_are_calibrated():
    sampler = ji.Informed(chains=9, warmup=20, iterations=10, thin=10, rank=8)
    assert uniformity(calibration_ranks(facies(), sampler, replicates=REPLICATES)) > LEAST_P


def test_a_gaussians_precision_is_learned_over_six_orders_of_magnitude():
    random, precision = np.random.default_rng(0), np.geomspace(1e6, 10, 6)
    directions = np.linalg.qr(random.normal(size=(200, 6)))[0].T
    fit, taught = jax.tree.map(jnp.asarray, lessons.untaught(random, 16, 160, 200, np.dtype("f")))
    refitted = jax.jit(lessons.refitted)
    for _ in range(4):
        along = random.normal(size=(2000, 6)) / np.sqrt(precision)
        z = jnp.asarray(along[:160] @ directions, "f")
        slopes = jnp.asarray(-(precision - 1) * along @ directions, "f")
        taught = taught.with_gradients(fit, slopes, jnp.ones(2000, bool)).with_positions(z)
        fit, taught, _ = refitted(fit, taught, 1.0, True)
    np.testing.assert_allclose(1 + fit.curvature[:6], precision, rtol=0.25)
    np.testing.assert_allclose(np.abs(np.sum(fit.basis[:6] * directions, axis=1)), 1, atol=0.01)
    np.testing.assert_allclose(fit.curvature[6:], 0, atol=0.5)


@pytest.mark.parametrize(("bend", "learns"), [(0.0, False), (0.9, True)])
def test_the_modes_geometry_is_kept_only_near_a_gaussian(bend, learns):
    state = ji.Informed(chains=1).init(jax.random.key(0), parabola(bend))
    assert isinstance(state, learned.LearnedState) == learns


def test_auto_steers_sharp_facies_unless_keys_or_code_were_written_for_blind_moves():
    asking = ji.Function(lambda m: jnp.where(m[:, 0] == 1, 8.0, 9.0), 3)
    assert type(resolve(facies(), None)[0]) is ji.Informed
    assert type(resolve(facies(), ji.Auto(iterations=100_000))[0]) is ji.Metropolis
    assert type(resolve(facies(forward=asking), None)[0]) is ji.Metropolis


def test_a_slow_run_says_why_before_warm_up_is_over():
    sampler, problem = ji.Informed(), facies()
    quick = sampler.init(jax.random.key(0), problem)._replace(stage=np.array(14))
    with warnings.catch_warnings(action="error"):
        assert sampler.phase(quick) == "Warm-up: learning the posterior"
    slow = quick._replace(angle=np.array(0.01))
    with pytest.warns(match="facies are sharp.*transition = 0.1"):
        sampler.phase(slow)
    assert "facies are sharp" in sampler.describe(problem, slow).warnings[0]


def test_learning_stays_on_the_device():
    assert not host_calls_of_block(facies(), ji.Informed())
