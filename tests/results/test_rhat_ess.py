import numpy as np
import pytest

from jaxinv._results.rhat_ess import diagnose, ess, rhat
from tests.made_runs import autoregressive, normal

CASES = {
    "independent": normal(4, 200, 6),
    "correlated": autoregressive(0.9, 4, 300, 6),
    "antithetic": autoregressive(-0.7, 4, 200, 6),
    "odd length": autoregressive(0.5, 3, 101, 6),
    "short": normal(4, 5, 6),
    "fairly short": autoregressive(0.8, 4, 13, 6),
    "shifted": normal(4, 100, 6) + np.arange(4)[:, None, None],
    "unequal spread": normal(4, 100, 6) * np.arange(1, 5)[:, None, None] ** 2,
    "heavy tails": normal(4, 200, 6) / normal(4, 200, 6, seed=1),
    "rejections": np.repeat(normal(4, 40, 6), 5, axis=1),
    "facies": np.digitize(autoregressive(0.8, 4, 200, 6), [-0.5, 1]),
}


@pytest.mark.parametrize("case", CASES)
def test_rhat_and_ess_equal_those_of_arviz(case):
    arviz = pytest.importorskip("arviz")
    cells = np.moveaxis(CASES[case].astype(float), 2, 0)
    np.testing.assert_allclose(rhat(CASES[case]), [arviz.rhat(c) for c in cells], rtol=1e-5)
    np.testing.assert_allclose(ess(CASES[case]), [arviz.ess(c) for c in cells], rtol=1e-4)


@pytest.mark.parametrize("case", sorted(CASES.keys() - {"facies", "short"}))
def test_tail_ess_equals_that_of_arviz(case):
    arviz = pytest.importorskip("arviz")
    draws = CASES[case][:, : CASES[case].shape[1] // 2 * 2]  # ArviZ's quantile keeps an odd draw
    expected = [
        arviz.ess(c, method="tail", prob=(0.05, 0.95))
        for c in np.moveaxis(draws.astype(float), 2, 0)
    ]
    np.testing.assert_allclose(diagnose(draws).tail_ess, expected, rtol=1e-4)


def test_ess_of_an_autoregressive_chain_is_the_closed_form():
    found = ess(autoregressive(0.6, 4, 1000, 10, 10))
    assert found.shape == (10, 10)
    assert found.mean() == pytest.approx(4000 * 0.4 / 1.6, rel=0.04)


def test_a_constant_cell_is_undefined_and_a_frozen_or_nan_one_is_infinite():
    draws = normal(4, 50, 4)
    draws[..., 0] = 0.13
    draws[..., 1] = np.array([0.11, 0.11, 0.13, 0.13])[:, None]
    draws[2, 7, 2] = np.nan
    found = diagnose(draws)
    np.testing.assert_array_equal(found.rhat[:3], [np.nan, np.inf, np.inf])
    assert np.isnan(found.ess[0]) and found.ess[1] < 10
    assert found.rhat[3] == rhat(draws[..., 3])


@pytest.mark.parametrize("count", [0, 3])
def test_too_few_draws_are_undefined(count):
    assert np.isnan(diagnose(normal(4, count, 2))[:3]).all()


def test_the_order_of_particles_does_not_matter():
    particles = normal(4, 200, 5)
    np.testing.assert_allclose(
        diagnose(np.sort(particles, axis=1), ordered=False)[:3],
        diagnose(particles, ordered=False)[:3],
        rtol=1e-3,
    )


def test_copies_of_a_particle_add_no_effective_draws():
    found = diagnose(np.repeat(normal(32, 20, 100), 10, axis=1), ordered=False)
    assert np.median(found.ess) == pytest.approx(32 * 20, rel=0.12)
