"""SGSIM, DSSIM and SISIM."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv._core.errors import InputError
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.local_distributions import LocalDistributions
from jaxinv._priors.sequential.dssim import DSSIM
from jaxinv._priors.sequential.sgsim import SGSIM
from jaxinv._priors.sequential.sisim import SISIM
from tests.priors.sequential.chains import copies, draws, grid_of, walk

GRID, COUNT = grid_of(4, 5), 4000
MODEL, HARD = "2 Sph(6, 60, 0.5)", [[1, 1, 4.0], [4, 2, -1.0]]


def assert_kriged(values):
    """The mean and covariance of MODEL about 1, given HARD, within 4.5 standard errors."""
    points, values = GRID.centres.reshape(-1, 2), values.reshape(len(values), -1)
    prior = Covariance(MODEL, 2).on_host(points[:, None] - points)
    cells, known = [6, 14], np.array([4.0, -1.0])
    weights = np.linalg.solve(prior[np.ix_(cells, cells)], prior[cells])
    mean, covariance = 1 + (known - 1) @ weights, prior - prior[cells].T @ weights
    variance = np.maximum(covariance.diagonal(), 1e-12)
    assert (values[:, cells] == known).all()
    assert (np.abs(values.mean(axis=0) - mean) < 4.5 * np.sqrt(variance / COUNT)).all()
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / COUNT)
    assert (np.abs(np.cov(values.T) - covariance) < 4.5 * error).all()


@pytest.mark.parametrize("resimulation", ["exact", "plain"])
def test_full_neighbourhood_gives_the_kriging_mean_and_covariance(resimulation):
    prior = SGSIM(GRID, mean=1.0, covariance=MODEL, hard_data=HARD, resimulation=resimulation)
    states, first = draws(prior, COUNT)
    assert_kriged(first)
    _, last = walk(prior, states, 0.4, 8)
    assert_kriged(last)
    assert np.mean(last != first) > 0.8
    if resimulation == "exact":
        start = np.linspace(0, 2, 20).reshape(4, 5)
        near = copies(prior.state_near(jax.random.key(0), start, {}), COUNT)
        near, _ = walk(prior, near, 0.4, 1)
        start[1, 1], start[2, 4] = 4, -1
        # Its noise now gives the starting model, so a replay of every cell changes nothing.
        replayed = prior.simulated(jax.tree.map(lambda leaf: leaf[0], near), None, "fresh")
        assert prior.value(replayed) == pytest.approx(start, abs=1e-5)


def test_unknown_mean_sill_range_and_angle_enter_through_the_value():
    prior = SGSIM(GRID, mean="m", covariance="{s} Sph({a}, {t}, 0.5)", hard_data=HARD)
    given = {"m": 1.0, "s": 2.0, "a": 6.0, "t": 60.0}
    assert set(prior.needs) == set(given)
    assert_kriged(draws(prior, COUNT, given)[1])
    assert np.isnan(draws(prior, COUNT, given | {"a": -1.0})[1]).any()


def test_unknown_mean_and_sill_alone_need_no_replay():
    prior = SGSIM(grid_of(3, 4, 5), mean="m", covariance="{s} Exp(3)", neighbours=8)
    assert not prior.replayed
    unit, scaled = (draws(prior, 200, {"m": m, "s": s})[1] for m, s in [(0, 1), (5, 4)])
    assert scaled == pytest.approx(5 + 2 * unit, abs=1e-5)
    assert unit.var() == pytest.approx(1, abs=0.1)


def test_a_long_chain_stays_the_replay_of_its_noise():
    prior = SGSIM(grid_of(200), covariance="1 Exp(30)", neighbours=6)
    states, _ = walk(prior, draws(prior, 1)[0], 0.03, 500)
    state = jax.tree.map(lambda leaf: leaf[0], states)
    replayed = prior.simulated(state._replace(field=prior.with_hard_data()), None, "fresh")
    assert np.abs(replayed.field - state.field).max() < 0.03


@pytest.mark.parametrize("mean", [0.6, 1.3, 4.0])
def test_local_distribution_has_the_kriging_mean_and_variance(mean):
    local = LocalDistributions(np.random.default_rng(0).lognormal(0, 0.7, 5000))
    scores = jax.scipy.special.ndtri((np.arange(4000) + 0.5) / 4000)
    values = _local_values(local, scores, jnp.array(mean), jnp.array(0.09))
    assert values.mean() == pytest.approx(mean, abs=0.01)
    assert values.std() == pytest.approx(0.3, rel=0.05)


_local_values = jax.jit(lambda local, *rest: jax.vmap(local.value, (0, None, None))(*rest))


def test_dssim_of_a_binary_histogram_draws_its_two_values_in_proportion():
    prior = DSSIM(GRID, covariance="1 Exp(4)", histogram=[2] * 7 + [5] * 3)
    values = draws(prior, 2000)[1]
    assert prior.categories == (2, 5) == tuple(np.unique(values))
    assert np.mean(values == 5) == pytest.approx(0.3, abs=0.02)


def test_sisim_honours_hard_and_soft_data_and_the_hard_value_wins():
    prior = SISIM(
        GRID,
        covariance=["1 Exp(4)", "1 Exp(3)", "1 Exp(2)"],
        values=[10, 20, 30],
        hard_data=[[0, 0, 30]],
        soft_data=[[0, 0, 1, 0, 0], [4, 3, 0.1, 0.9, 0]],
    )
    values = draws(prior, 2000)[1]
    assert (values[:, 0, 0] == 30).all()
    shares = [np.mean(values[:, 3, 4] == value) for value in (10, 20, 30)]
    assert shares == pytest.approx([0.1, 0.9, 0], abs=0.03)
    assert np.mean(values[:, 3, 3] == 20) > 0.45


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        (SGSIM, {"neighbours": 0}, "neighbours must be at least 1"),
        (SGSIM, {"resimulation": "exakt"}, "Did you mean 'exact'"),
        (SGSIM, {"covariance": "1 Sph({a})", "resimulation": "plain"}, "known correlation"),
        (SGSIM, {"hard_data": [[0, 0, 1], [0.1, 0, 2]]}, "two different values"),
        (SGSIM, {"perturbation": {"type": "pcn"}}, "is not known"),
        (DSSIM, {"histogram": [1, 1]}, "two or more different"),
        (DSSIM, {"histogram": [0, 0, 1, 1], "hard_data": [[0, 0, 2]]}, "the histogram lacks"),
        (DSSIM, {"histogram": [0, 1], "covariance": "1 Sph({a})"}, "needs numbers"),
        (SISIM, {"proportions": [0.5, 0.6]}, "must sum to 1"),
        (SISIM, {"values": [1, 2, 3], "covariance": ["1 Sph(2)"] * 2}, "1 or 3 covariances"),
        (SISIM, {"values": [1, 2], "soft_data": [[0, 0, 0.5, 0.7]]}, "row 1 has the prob"),
    ],
)
def test_impossible_settings_are_refused(kind, keys, message):
    with pytest.raises(InputError, match=message):
        kind(GRID, **{"covariance": "1 Sph(3)"} | keys)
