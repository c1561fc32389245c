"""Gaussian, uniform and categorical priors."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxinv._core.errors import InputError
from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.uncorrelated.categorical import Categorical
from jaxinv._priors.uncorrelated.gaussian import Gaussian
from jaxinv._priors.uncorrelated.uniform import Uniform

GRID = Grid(z=Axis(0.5, 1, 6))
SCORES = np.array([-5, -2, -0.3, 0, 0.8, 2.5, 5])
GIVEN = {"level": 1.0, "spread": 2.0, "top": 4.0}


@eqx.filter_jit
def explore(prior, scores, given):
    def one(score):
        value, slope = jax.value_and_grad(prior.transform)(score, given)
        return value, slope, prior.log_density(value, given), prior.score(value, given)

    return jax.vmap(one)(scores)


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (Gaussian(mean=1, std=2), stats.norm(1, 2)),
        (Gaussian(mean="level", std="spread", low=0, high="top"), stats.truncnorm(-0.5, 1.5, 1, 2)),
        (Gaussian(mean=-12, std=1, low=0), stats.truncnorm(12, np.inf, -12)),
        (Gaussian(mean=3, std=0.5, log=True), stats.lognorm(0.5, scale=3)),
        (Gaussian(mean=1, std=2, norm=8), stats.gennorm(8, 1, 2 * 8 ** (1 / 8))),
        (Gaussian(mean=0, std=2, norm=1, low=3), stats.expon(3, 2)),
        (Uniform(low="level", high="top"), stats.uniform(1, 3)),
        (Uniform(low=0.01, high=10, log=True), stats.loguniform(0.01, 10)),
    ],
)
def test_quantiles_slopes_and_density_are_the_distribution_s(prior, exact):
    given = {name: jnp.array(GIVEN[name]) for name in prior.needs}
    values, slopes, density, scores = map(np.asarray, explore(prior, SCORES, given))
    expected = np.where(
        SCORES < 0, exact.ppf(stats.norm.cdf(SCORES)), exact.isf(stats.norm.sf(SCORES))
    )
    np.testing.assert_allclose(values, expected, rtol=2e-4, atol=2e-4 * exact.std())
    np.testing.assert_allclose(
        slopes, stats.norm.pdf(SCORES) / exact.pdf(expected), rtol=0.01, atol=2e-5
    )
    assert np.ptp(density - exact.logpdf(values.clip(*exact.support()))) < 1e-3
    np.testing.assert_allclose(scores[1:-1], SCORES[1:-1], atol=5e-3)


def test_the_density_is_normalised_alike_for_all_hyperparameters_and_is_zero_outside():
    prior = Gaussian(mean="level", std="spread", low=0, high="top")
    values = np.linspace(-1, 7, 8001)
    density = jax.jit(
        jax.vmap(lambda value, given: jnp.exp(prior.log_density(value, given)), (0, None))
    )
    first, second = (
        density(values, GIVEN),
        density(values, {"level": -1.0, "spread": 1.5, "top": 6.0}),
    )
    assert float(first.sum()) == pytest.approx(float(second.sum()), rel=2e-3)
    assert not np.any(np.asarray(first)[(values < -1e-6) | (values > 4 + 1e-6)])
    assert not np.any(density(values, GIVEN | {"spread": -2.0}))


def test_a_hyperparameter_outside_its_domain_gives_nan():
    assert np.isnan(Gaussian(mean=0, std="s").transform(jnp.ones(()), {"s": -1.0}))
    assert np.isnan(Uniform(low=2, high="h").transform(jnp.ones(()), {"h": 1.0}))


def test_only_a_plain_gaussian_is_linear():
    assert Gaussian(GRID, mean={"top": 1, "gradient": 2}, std=np.arange(1, 7), per_cell=True).linear
    for keys in [{"low": 0}, {"norm": 1}, {"log": True}, {"mean": "level"}]:
        assert not Gaussian(**{"mean": 1, "std": 1} | keys).linear


def test_scalars_move_by_pcn_and_fields_by_boxes():
    assert Uniform(GRID, low=0, high=1).tuning.type == "pcn"
    assert Uniform(GRID, low=0, high=1, per_cell=True).tuning.type == "box"


@pytest.mark.parametrize(
    "prior",
    [
        Uniform(GRID, low=1, high=3, per_cell=True),
        Categorical(GRID, values=[3, 1, 2], per_cell=True),
    ],
)
def test_a_chain_can_start_from_a_possible_model_only(prior):
    model, key = np.array([1.0, 2, 3, 3, 2, 1]), jax.random.key(0)
    np.testing.assert_allclose(prior.value(prior.state_near(key, model, {})), model, atol=1e-3)
    with pytest.raises(InputError, match="starting"):
        prior.state_near(key, model + 0.5, {})


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Gaussian(mean=0, std=0), "std must be above 0"),
        (lambda: Gaussian(mean=0, std=1, low=2, high=1), "must be below high"),
        (lambda: Gaussian(mean=-1.9, std=1, log=True), "geometric mean"),
        (lambda: Gaussian(mean=0, std=1, norm=8, low=5), "no probability"),
        (lambda: Gaussian(GRID, mean=[1, 2], std=1), "per_cell = true"),
        (lambda: Gaussian(GRID, mean=[1, 2], std=1, per_cell=True), "the grid has"),
        (lambda: Gaussian(mean=0, std=1, per_cell=True), "needs a grid"),
        (lambda: Uniform(low=0, high=np.inf), "finite"),
        (lambda: Uniform(low=0, high=1, log=True), "low must be above 0"),
        (lambda: Categorical(proportions=[0.5, 0.6]), "sum to 1.1"),
        (lambda: Categorical(proportions=[1.5, -0.5]), "negative"),
        (lambda: Categorical(values=[1, 2, 3], proportions=[0.5, 0.5]), "list 3 proportions"),
    ],
)
def test_an_impossible_setting_is_refused_with_the_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
