import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import jaxinv as ji
from jaxinv._samplers.approximations.starts import local_minima, stratified, survey
from jaxinv._samplers.starts import physical_models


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
