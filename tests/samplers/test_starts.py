import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import jaxinv as ji
from jaxinv._samplers.approximations.starts import local_minima, stratified, survey
from jaxinv._samplers.starts import physical_models
from tests.samplers.toys import errors_in_sigmas, linear_problem


@given(st.integers(1, 40), st.integers(1, 5), st.integers(0, 1000))
def test_stratified_draws_put_one_in_each_stratum(count, dimension, seed):
    strata = np.floor(count * ndtr(stratified(np.random.default_rng(seed), count, dimension)))
    assert (np.sort(strata, axis=0) == np.arange(count)[:, None]).all()


def test_a_survey_has_a_local_minimum_in_each_basin_and_none_where_it_is_not_physical():
    points = survey(np.random.default_rng(0), 500, 1)
    heights = np.where(points[:, 0] < -1, np.nan, (points[:, 0] ** 2 - 2.5 * points[:, 0]) ** 2)
    found = np.sort(points[local_minima(points, heights), 0])
    np.testing.assert_allclose(found, [0, 2.5], atol=0.05)


def test_chains_start_in_every_pair_of_categories_however_rare():
    rare = ji.Categorical(values=[1, 2], proportions=[0.99, 0.01])
    problem = ji.Problem(None, {"a": rare, "b": rare})
    values = jax.device_get(physical_models(jax.random.key(0), problem, 4).values)
    assert set(zip(values["a"], values["b"], strict=True)) == {(1, 1), (1, 2), (2, 1), (2, 2)}


def first_values(sampler, problem, lanes=None):
    models = sampler.first_models(jax.random.key(0), problem, lanes or sampler.chains)
    return np.asarray(models.values["m"])


def test_many_chains_begin_in_superchains_on_every_rung():
    problem = ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)})
    assert len(set(first_values(ji.Metropolis(chains=63), problem))) == 63
    rungs = first_values(ji.Tempering(chains=100), problem, 200).reshape(2, 100)
    assert len(set(rungs.ravel())) == 64 and (rungs[:, :68] == rungs[:, 32:]).all()


def test_one_chain_in_eight_begins_at_the_start_and_all_of_an_optimisers():
    problem, keys = ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)}), {"start": {"m": 0.7}}
    found = first_values(ji.Metropolis(chains=16, **keys), problem)
    assert np.flatnonzero(np.isclose(found, 0.7)).tolist() == [0, 8]
    np.testing.assert_allclose(first_values(ji.Annealing(chains=16, **keys), problem), 0.7, 1e-5)


def test_chains_begin_apart_even_where_only_the_start_is_physical():
    forward = ji.Function(lambda m: jnp.sqrt(m - 1), 12)  # as one prior draw in 10¹⁰ is
    prior, data = ji.Gaussian(mean=0, std=1, count=12), ji.Data(forward, [1] * 12, ji.Noise(std=1))
    problem = ji.Problem(None, {"m": prior}, {"d": data})
    found = first_values(ji.Metropolis(start={"m": 3.0}), problem)
    np.testing.assert_allclose(found[0], 3, 1e-5)
    assert found.min() >= 1 and found[1:].mean() < 2 and found[1:].std(axis=0).min() > 0.05
    with pytest.raises(ji.InputError, match="no physical starting model"):
        first_values(ji.Metropolis(start={"m": 0.0}), problem)


def test_a_start_does_not_hide_the_other_mode(tmp_path):
    grid = ji.Grid(x=ji.Axis(0.5, 1, 6), z=ji.Axis(0.5, 1, 6))
    data = ji.Data(ji.Function(lambda m: jnp.ravel(m.mean() ** 2), 1), [0.5], ji.Noise(std=0.03))
    problem = ji.Problem(grid, {"m": ji.FFTMA(grid, mean=0, covariance="1 Exp(9)")}, {"d": data})
    sampler = ji.Auto(start={"m": 0.7}, chains=24, iterations=100)
    result = ji.run(problem, tmp_path, sampler=sampler, report=False, progress=False)
    is_above = result.draws("m").mean(axis=(2, 3)) > 0
    assert 0 < is_above.mean() < 1
    assert not result.converged or abs(is_above.mean() - 0.5) < 0.1


def test_many_short_chains_stop_early_and_are_right(tmp_path):
    problem, exact = linear_problem(cells=6, std=0.1)
    sampler = ji.Informed(chains=512, warmup=30, until={"ess": 400})
    result = ji.run(problem, tmp_path, sampler=sampler, report=False, progress=False)
    assert result.converged and result.summary["draws"] <= 20
    assert errors_in_sigmas(result.draws("m"), exact) < 4.5
