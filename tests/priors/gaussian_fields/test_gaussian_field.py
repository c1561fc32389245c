"""FFT-MA and Cholesky priors. Where `transform` is affine, its Jacobian gives exact moments."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxinv._core.errors import InputError, InputWarning
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.point import Point
from jaxinv._geostat.covariance import Covariance
from jaxinv._noise import Noise
from jaxinv._priors.gaussian_fields.cholesky import Cholesky
from jaxinv._priors.gaussian_fields.fftma import FFTMA
from jaxinv._priors.uncorrelated.gaussian import Gaussian
from jaxinv._priors.uncorrelated.uniform import Uniform
from jaxinv._problem import Data, Problem
from jaxinv._samplers.metropolis.extended import Metropolis
from tests.calibration import draws_in_memory

GRID = Grid(x=Axis(0, 1, 6), z=Axis(0.25, 0.5, 5))
HARD = [[1, 0.25, 2.5], [1, 0.75, 3.0], [4, 1.75, 0.5]]
CELLS, KNOWN = [1, 7, 22], np.array([2.5, 3.0, 0.5])
MODEL, UNKNOWN = "2 Exp(5, 60, 0.5)", "{sill} Exp({a}, {angle}, 0.5)"
GIVEN = {"sill": np.array(2.0), "a": np.array(5.0), "angle": np.array(60.0), "m": np.array(1.0)}
KEY = jax.random.key(0)


def matrix_of(text, grid=GRID):
    points = grid.centres.reshape(grid.size, -1)
    return Covariance(text, grid.ndim).on_host(points[:, None] - points)


@eqx.filter_jit
def moments(prior, given=None):
    def flat(noise):
        return prior.transform(noise, given).ravel()

    zero = jnp.zeros(prior.noise_shape)
    jacobian = jax.jacrev(flat)(zero).reshape(-1, zero.size)
    return flat(zero), jacobian @ jacobian.T


@eqx.filter_jit
def draws(prior, count=2000):
    return jax.vmap(lambda key: prior.value(prior.draw(key)).ravel())(jax.random.split(KEY, count))


@pytest.mark.parametrize("kind", [FFTMA, Cholesky])
@pytest.mark.parametrize(("mean", "text"), [(1.0, MODEL), ("m", UNKNOWN)])
def test_hard_data_give_the_kriging_mean_and_covariance(kind, mean, text):
    prior, full = kind(GRID, mean=mean, covariance=text, hard_data=HARD), matrix_of(MODEL)
    weights = np.linalg.solve(full[np.ix_(CELLS, CELLS)], full[CELLS])
    kriged = full - full[:, CELLS] @ weights
    found_mean, found = map(np.asarray, moments(prior, GIVEN))
    assert found_mean[CELLS].tolist() == KNOWN.tolist()
    assert not found[CELLS].any()
    tolerance = 0.04 if kind is FFTMA and prior.needs else 0.004  # twice the embedding's
    np.testing.assert_allclose(found_mean, 1 + (KNOWN - 1) @ weights, atol=tolerance)
    np.testing.assert_allclose(found, kriged, atol=tolerance)
    assert prior.linear == (text == MODEL)
    if prior.linear:
        np.testing.assert_allclose(prior.cell_variance().ravel(), found.diagonal(), atol=1e-5)
    if prior.linear and kind is FFTMA:
        product = eqx.filter_jit(prior.apply_covariance)(GRID.depth)
        np.testing.assert_allclose(product.ravel(), found @ GRID.depth.ravel(), atol=1e-3)


def test_the_padding_follows_the_prior_of_an_unknown_range():
    def sized(longest):
        field = FFTMA(GRID, covariance="1 Sph({a})")
        return Problem(GRID, {"f": field, "a": Uniform(low=0.5, high=longest)}).priors["f"]

    short, long = sized(2), sized(20)
    assert short.torus == (8, 8)
    for length in (1.0, 7.0, 20.0):
        found = moments(long, {"a": np.array(length)})[1]
        np.testing.assert_allclose(found, matrix_of(f"1 Sph({length})"), atol=0.01)
        np.testing.assert_allclose(found.diagonal(), 1, atol=1e-5)
    assert np.isnan(moments(long, {"a": np.array(-1.0)})[0]).all()


def test_the_gradient_in_the_unknowns_matches_differences():
    with jax.enable_x64():
        prior = FFTMA(GRID, covariance=UNKNOWN, log=True, mean="m", hard_data=HARD)
        noise = np.random.default_rng(0).standard_normal(prior.noise_shape)
        total = jax.jit(jax.value_and_grad(lambda given: prior.transform(noise, given).sum()))
        for name, slope in total(GIVEN)[1].items():
            up, down = (total(GIVEN | {name: GIVEN[name] + h})[0] for h in (1e-6, -1e-6))
            assert float(slope) == pytest.approx(float(up - down) / 2e-6, rel=1e-4)


def test_a_log_normal_field_follows_a_trend_below_the_surface():
    grid = Grid(x=GRID.x, z=GRID.z, surface=[[0, 0], [5, 1]])
    prior = FFTMA(grid, mean={"top": 500, "gradient": 150}, covariance="0.09 Sph(3)", log=True)
    logs = np.log(draws(prior))
    depth = np.maximum(grid.centres[..., 1] - grid.centres[..., 0] / 5, 0).ravel()
    error = 0.3 / np.sqrt(len(logs))
    np.testing.assert_allclose(logs.mean(axis=0), np.log(500 + 150 * depth), atol=4 * error)
    np.testing.assert_allclose(logs.std(axis=0), 0.3, atol=4 * error / np.sqrt(2))
    assert not prior.linear


def test_a_target_histogram_is_reproduced_and_hard_data_pull_their_neighbours():
    sample = stats.gamma(2).ppf((np.arange(500) + 0.5) / 500)
    free = np.asarray(draws(FFTMA(GRID, covariance="9 Sph(2)", histogram=sample)))
    assert stats.kstest(free[:, 12], stats.gamma(2).cdf).pvalue > 1e-3

    held = Cholesky(GRID, covariance="9 Exp(9)", histogram=sample, hard_data=[[1, 0.25, 5.0]])
    values = np.asarray(draws(held))
    assert (values[:, 1] == 5).all()
    scores = stats.norm.ppf(stats.gamma(2).cdf([5.0, *values[:, 2]]))
    assert scores[1:].mean() == pytest.approx(np.exp(-1 / 3) * scores[0], abs=4 * 0.7 / 2000**0.5)


def test_the_user_s_matrix_is_reproduced_even_if_singular():
    factor = np.random.default_rng(0).standard_normal((GRID.size, 4))
    prior = Cholesky(GRID, covariance_matrix=factor @ factor.T, mean=GRID.depth)
    mean, covariance = moments(prior)
    np.testing.assert_allclose(mean, GRID.depth.ravel())
    np.testing.assert_allclose(covariance, factor @ factor.T, atol=1e-4)


def test_cholesky_s_density_is_the_log_normal_one_for_any_range():
    prior = Cholesky(GRID, covariance="1 Exp({a})", mean=2, log=True)
    density, gaps = eqx.filter_jit(prior.log_density), []
    for length, value in [(2.0, 1 + GRID.depth), (6.0, 3 - GRID.depth)]:
        logs, matrix = np.log(value).ravel(), matrix_of(f"1 Exp({length})")
        exact = stats.multivariate_normal(cov=matrix).logpdf(logs - np.log(2)) - logs.sum()
        gaps.append(float(density(value, {"a": np.array(length)})) - exact)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-3)
    assert density(-GRID.depth, {"a": np.array(2.0)}) == -np.inf


def test_a_chain_can_start_from_the_user_s_model():
    prior, model = FFTMA(GRID, covariance=MODEL, mean=1), 1 + GRID.depth
    np.testing.assert_allclose(prior.value(prior.state_near(KEY, model, {})), model, atol=1e-3)


@pytest.mark.parametrize("kind", [FFTMA, Cholesky])
def test_the_posterior_of_an_unknown_range_matches_quadrature(kind):
    grid, std = Grid(x=Axis(0, 1, 12)), 0.4
    observed = np.array([1.2, 1.5, 0.9, 0.2, -0.8, -1.3, -1.1, 0.1, 0.7, 1.6, 0.8, -0.2])
    priors = {"f": kind(grid, covariance="1 Sph({a})"), "a": Uniform(low=1, high=15)}
    data = Data(Point(grid, grid.centres, field="f"), observed, Noise(std=std))
    sampler = Metropolis(chains=32, warmup=1000, iterations=5000, thin=50)
    found = draws_in_memory(Problem(grid, priors, {"d": data}), sampler).values["a"]

    ranges = np.linspace(1, 15, 281)[1::2]
    matrices = [matrix_of(f"1 Sph({a}) + {std**2} Nug(0)", grid) for a in ranges]
    weights = np.array([stats.multivariate_normal(cov=m).pdf(observed) for m in matrices])
    for edge in (4, 6, 9):
        exact, by_chain = weights[ranges < edge].sum() / weights.sum(), (found < edge).mean(axis=1)
        error = 4 * by_chain.std(ddof=1) / np.sqrt(len(by_chain))
        assert by_chain.mean() == pytest.approx(exact, abs=error)
    assert abs(exact - np.mean(ranges < edge)) > 2 * error, "the prior would pass too"


def test_too_little_padding_gives_a_warning():
    with pytest.warns(InputWarning, match="padding"):
        FFTMA(GRID, covariance=MODEL, padding=0)


def test_hard_data_too_rough_for_the_covariance_give_a_warning():
    with pytest.warns(InputWarning, match="nugget"):
        FFTMA(GRID, covariance="1 Gau(6)", hard_data=[[0, 0.25, 1], [0, 0.75, -1], [0, 1.25, 1]])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"hard_data": [[1, 0.3, 2], [1.2, 0.4, 3]]}, "rows 1 and 2 give two different values"),
        ({"hard_data": [[9, 0.3, 2]]}, "hard_data.*right of the grid"),
        ({"hard_data": [[1, 2]]}, r"\(x, z, value\)"),
        ({"hard_data": [[1, 1, -2]], "log": True}, "above 0"),
        ({"hard_data": HARD, "histogram": [1, 2]}, "spans only 1 to 2"),
        ({"histogram": [1, 2], "mean": 1}, "Remove mean"),
        ({"histogram": [1, 1]}, "different values"),
        ({"histogram": {"type": "uniform", "low": 0}}, "'high' is missing"),
        ({"histogram": {"type": "uniform", "low": 0, "hihg": 1}}, "Did you mean 'high'"),
        ({"mean": np.ones((6, 5))}, "the grid has"),
        ({"mean": {"top": 1, "gradeint": 2}}, "Did you mean 'gradient'"),
        ({"covariance": None}, "either covariance or"),
        ({"covariance": None, "covariance_matrix": np.eye(3)}, "30 × 30"),
        ({"covariance": None, "covariance_matrix": np.tri(30)}, "not symmetric"),
        ({"covariance": None, "covariance_matrix": np.eye(30) - 0.1}, "not positive definite"),
        ({"grid": Grid(x=Axis(0, 1, 2000), z=Axis(0, 1, 2000))}, "TB of memory.*fftma"),
    ],
)
def test_an_impossible_setting_is_refused_with_the_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        Cholesky(**{"grid": GRID, "covariance": MODEL} | keys)


def test_hyperparameters_in_a_cycle_are_refused():
    with pytest.raises(InputError, match="cycle"):
        Problem(None, {"a": Gaussian(mean="b", std=1), "b": Uniform(low=0, high="a")})
