"""Partial centring for unknown ranges and statics keeps the posterior, and holds the fit."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxinv as ji
from jaxinv._samplers.informed import centring, modes, shift_centring, whitened
from jaxinv._samplers.informed.target import Target
from tests.calibration import draws_in_memory
from tests.samplers.informed.test_informed import CHAINS, LIMIT, disagreement, importance_moments

GRID = ji.Grid(x=ji.Axis(0.5, 1, 12))


def unknown_range(std=0.35):
    """The data are not linear in the field, and their roughness tells of the range."""
    priors = {
        "range": ji.Uniform(low=1, high=8),
        "m": ji.FFTMA(GRID, mean=0, covariance="1 Sph({range})", padding=8),
    }
    forward = ji.Function(lambda m: m[2:6] + 0.2 * jnp.sin(m[5:9]), 4)
    data = ji.Data(forward, [1.5, 1.0, -0.2, 0.4], ji.Noise(std=std))
    return ji.Problem(GRID, priors, {"d": data})


def test_it_knows_its_volume_and_holds_the_data_while_the_range_moves():
    problem, random = unknown_range(std=0.01), np.random.default_rng(0)
    noises = jnp.asarray(random.normal(size=(8, 21)) * ~whitened.hyperparameters(problem), "f")

    @eqx.filter_jit
    def measured(problem):
        fitted = centring._fitted(problem, centring.identity(problem, 4, "f"), noises, 1.0)

        def predicted(z):
            return whitened.model_at(problem, z, {}).predicted["d"]

        longer = 0.5 * whitened.hyperparameters(problem)
        u = fitted.position(problem, noises[0]) + longer
        moved, log_prior = fitted.noise(problem, u)
        ends = (noises[0] + longer, moved)
        changes = [jnp.linalg.norm(predicted(z) - predicted(noises[0])) for z in ends]
        slopes = jax.jacobian(lambda u: fitted.noise(problem, u)[0])(u)
        log_volume = (moved @ moved - u @ u) / 2 + log_prior
        return u, fitted.position(problem, moved), slopes, log_volume, changes

    u, back, slopes, log_volume, (free, centred) = measured(problem)
    np.testing.assert_allclose(back, u, atol=1e-4)
    assert abs(np.linalg.slogdet(slopes)[1] - log_volume) < 1e-3 < abs(log_volume) / 50
    assert centred < free / 3


def test_chains_match_importance_sampling_only_if_they_count_its_prior_and_volume(monkeypatch):
    monkeypatch.setattr(modes, "_BUDGET", 0)  # as on a large grid
    problem, keys = unknown_range(), {"chains": CHAINS, "warmup": 40}
    reference = importance_moments(problem, 40_000)
    draws = draws_in_memory(problem, ji.Informed(**keys, iterations=500))
    assert np.abs(draws.state.chains.centring.directions).max(axis=1).min() > 0
    assert disagreement(draws, reference) < LIMIT

    def uncounted(target, position, noise=Target.noise):
        return noise(target, position)[0], jnp.zeros(())

    monkeypatch.setattr(Target, "noise", uncounted)
    careless = ji.Informed(**keys, iterations=501)  # so that it compiles anew
    assert disagreement(draws_in_memory(problem, careless), reference) > LIMIT


def unknown_statics(std):
    grid = ji.Grid(x=ji.Axis(0.5, 1, 2), z=ji.Axis(0.5, 1, 3))
    sources = np.repeat([(0, 0.5), (0, 1.5), (0, 2.5)], 2, axis=0)
    rays = ji.StraightRay(grid, sources, [(2, 1), (2, 2)] * 3, slowness="m")
    priors = {"m": ji.Gaussian(mean=1, std=0.1), "size": ji.Gaussian(log=True, mean=0.5, std=0.5)}
    noise = ji.Noise(std=std, degrees_of_freedom=4, statics={"source": "size"})
    return ji.Problem(grid, priors, {"d": ji.Data(rays, [2.9, 3.2, 1.8, 1.5, 2.5, 2.2], noise)})


def test_well_known_shifts_stay_as_their_size_moves():
    problem = unknown_statics(std=0.01)
    z = jnp.asarray(np.random.default_rng(0).normal(size=(8, 5)), "f")
    fitted, u = shift_centring.refitted(problem, shift_centring.identity(problem, "f"), z, 1.0)
    ends = (z[0], fitted.noise(problem, u[0] + whitened.hyperparameters(problem))[0])
    before, after = (whitened.values_at(problem, each, {}) for each in ends)
    assert after["size"] > 1.6 * before["size"]
    np.testing.assert_allclose(after["d_statics"], before["d_statics"], rtol=0.01)


def test_centred_statics_match_importance_sampling_only_with_their_prior(monkeypatch):
    monkeypatch.setattr(modes, "_BUDGET", 0)
    problem, keys = unknown_statics(std=0.3), {"chains": CHAINS, "warmup": 40}
    reference = importance_moments(problem, 100_000)
    draws = draws_in_memory(problem, ji.Informed(**keys, iterations=500))
    assert draws.state.chains.shift_centring.usual["d_statics"].min() > 1
    assert disagreement(draws, reference) < LIMIT

    def uncounted(target, position, noise=Target.noise):
        return noise(target, position)[0], jnp.zeros(())

    monkeypatch.setattr(Target, "noise", uncounted)
    careless = ji.Informed(**keys, iterations=501)
    assert disagreement(draws_in_memory(problem, careless), reference) > LIMIT
