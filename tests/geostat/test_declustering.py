import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxinv._geostat.declustering import declustering_weights, equally_likely
from jaxinv._geostat.normal_score import normal_scores
from jaxinv._geostat.variogram import of_points


def hill(points):
    return np.exp(-np.sum((points - 0.4) ** 2, axis=1) / (2 * 0.1**2))


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_points_that_crowd_on_a_hill_lose_most_of_their_bias(ndim, seed):
    random = np.random.default_rng(seed)
    points = np.r_[random.uniform(0, 1, (100, ndim)), random.normal(0.4, 0.04, (100, ndim))]
    values, truth = hill(points), (0.1 * np.sqrt(2 * np.pi)) ** ndim
    weights = declustering_weights(points, values, has_depth=False)
    assert abs(np.average(values, weights=weights) - truth) < 0.15 * (values.mean() - truth)


def test_boreholes_that_crowd_on_a_hill_are_weighted_whole():
    random = np.random.default_rng(0)
    holes = np.r_[random.uniform(0, 1, (20, 2)), random.normal(0.4, 0.03, (15, 2))]
    points = np.c_[np.repeat(holes, 30, axis=0), np.tile(np.arange(30) / 300, 35)]
    values = hill(points[:, :2])
    weights = declustering_weights(points, values, has_depth=True)
    assert not np.ptp(weights.reshape(35, 30), axis=1).any()
    assert np.average(values, weights=weights) < 0.4 * values.mean()


def test_points_that_are_spread_evenly_or_by_chance_are_seldom_weighted():
    lattice = np.indices((9, 9)).reshape(2, -1).T / 8
    assert declustering_weights(lattice, hill(lattice), has_depth=False) is None
    samples = np.random.default_rng(0).uniform(0, 1, (20, 60, 2))
    found = [declustering_weights(points, hill(points), has_depth=False) for points in samples]
    assert sum(weights is not None for weights in found) <= 2


@given(seed=st.integers(0, 999))
def test_a_weight_counts_as_so_many_copies(seed):
    random = np.random.default_rng(seed)
    points, values = random.uniform(0, 1, (30, 1)), random.normal(size=30)
    weights = random.integers(1, 5, 30)
    copies = np.repeat(values, weights)
    scores = np.repeat(normal_scores(values, weights), weights)
    np.testing.assert_allclose(scores, normal_scores(copies), atol=1e-12)
    likely = equally_likely(values, weights)
    assert likely.mean() == pytest.approx(copies.mean(), abs=0.01)
    assert (likely.min(), likely.max()) == (values.min(), values.max())
    # With a weight near 0 a point is as good as absent.
    values[0], faint = 1e3, np.append(1e-12, np.ones(29))
    assert np.median(of_points(points, values, 1, faint).values) < 5
