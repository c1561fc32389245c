"""Truncated Gaussian and plurigaussian priors."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import jaxinv as ji
from jaxinv._core.errors import InputError
from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.gaussian_fields.plurigaussian import Plurigaussian
from jaxinv._priors.gaussian_fields.truncated_gaussian import TruncatedGaussian

LINE = Grid(z=Axis(0, 1, 16))
KEYS = {"covariance": ["1 Sph(8)", "2 Exp(5)"], "values": [5, 3, 4], "proportions": [0.3, 0.5, 0.2]}


@eqx.filter_jit
def _draws(prior, count):
    keys = jax.random.split(jax.random.key(0), count)
    return jax.vmap(lambda key: prior.value(prior.draw(key)))(keys)


def draws(prior, count=4000):
    return np.asarray(_draws(prior, count))


def test_facies_have_their_proportions_and_hard_data_act_as_rejection_would():
    free = draws(Plurigaussian(LINE, **KEYS, layout=[[2], [3, 1]]), 30_000)
    shares = (free[:, 7, None] == KEYS["values"]).mean(axis=0)
    np.testing.assert_allclose(shares, KEYS["proportions"], atol=4 * 0.5 / np.sqrt(len(free)))

    cells, known = [5, 6, 7, 10], [3, 3, 3, 4]
    exact = free[(free[:, cells] == known).all(axis=1)]
    log = np.column_stack([cells, known])
    held = draws(Plurigaussian(LINE, **KEYS, layout=[[2], [3, 1]], hard_data=log))
    assert (held[:, cells] == known).all()
    error = 0.5 * np.sqrt(1 / len(exact) + 1 / len(held))
    for value in KEYS["values"]:
        np.testing.assert_allclose(
            (held == value).mean(0), (exact == value).mean(0), atol=4 * error
        )


def test_in_a_smooth_truncated_field_only_neighbours_in_the_sequence_touch():
    prior = TruncatedGaussian(LINE, covariance="1 Gau(20)", values=[0, 1, 2])
    assert np.abs(np.diff(draws(prior), axis=1)).max() == 1


def test_a_chain_can_start_from_a_map_of_facies():
    prior, model = (
        TruncatedGaussian(LINE, covariance="1 Sph(8)", values=[7, 2]),
        np.repeat([2, 7], 8),
    )
    np.testing.assert_array_equal(
        prior.value(prior.state_near(jax.random.key(0), model, {})), model
    )


def test_a_range_outside_its_domain_gives_nan_and_not_a_facies():
    prior = TruncatedGaussian(LINE, covariance="1 Sph({a})", values=[7, 2])
    value = eqx.filter_jit(prior.transform)(np.ones(prior.noise_shape), {"a": np.array(-1.0)})
    assert np.isnan(value).all()


def test_a_transition_turns_each_step_into_the_normal_distribution_function():
    prior = TruncatedGaussian(LINE, **KEYS | {"covariance": "1 Sph(8)"}, transition=0.3)
    noise = np.random.default_rng(0).normal(size=prior.noise_shape).astype(np.float32)
    score = ji.FFTMA(LINE, covariance="1 Sph(8)").transform(noise[0])
    low, high = (stats.norm.cdf(score, stats.norm.ppf(share), 0.3) for share in (0.3, 0.8))
    np.testing.assert_allclose(prior.transform(noise), 5 - 2 * low + high, atol=1e-5)
    assert prior.differentiable


def test_a_run_keeps_the_facies_of_a_blend_even_where_it_is_nearest_to_a_third(tmp_path):
    problem = ji.Problem(LINE, {"m": Plurigaussian(LINE, **KEYS, transition=0.5)})
    sampler = ji.Independent(chains=16, warmup=0, iterations=250)
    result = ji.run(problem, tmp_path, sampler=sampler, report=False, progress=False)
    found = result.facies_probabilities("m")
    shares = [found[value].mean() for value in KEYS["values"]]
    np.testing.assert_allclose(shares, KEYS["proportions"], atol=4 * 0.5 / np.sqrt(4000))
    assert np.mean(np.round(result.draws("m")) == 4) > 0.3
    assert result.summary["priors"]["m_facies"]["facies"]["worth"] > 1000
    assert result.plot("facies", "m") is not None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"proportions": [0.3, 0.3, 0.3]}, "sum to 0.9"),
        ({"layout": [[1], [2, 2]]}, "exactly once"),
        ({"layout": [1, 2, 3]}, "list of lists"),
        ({"covariance": ["1 Sph(8)"]}, "must list two"),
        ({"transition": -0.1}, "transition must be at least 0"),
        ({"transition": 0.1, "values": ["clay", 3, 4]}, "values holds names"),
        ({"hard_data": [[3, 6]]}, "takes only the values"),
        ({"hard_data": [[3, 5]], "covariance": "1 Sph({a})"}, "no unknowns"),
    ],
)
def test_an_impossible_setting_is_refused_with_the_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        Plurigaussian(LINE, **KEYS | keys)
