import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv._core.errors import InputError
from jaxinv._results.rhat_ess import rhat
from jaxinv._samplers.metropolis.extended import Metropolis
from jaxinv._samplers.tempered.ladder import LEAST_SWAP_RATE, Ladder, Swap, counted, exchanged
from jaxinv._samplers.tempered.tempering import Tempering, _ladder_warnings
from tests.calibration import draws_in_memory
from tests.samplers.toys import errors_in_sigmas, linear_problem, two_modes

pytestmark = pytest.mark.optimised

TEMPERING = Tempering(chains=8, warmup=4000, iterations=200_000, thin=100)


@pytest.fixture(scope="module")
def tempered():
    return draws_in_memory(two_modes(0.001), TEMPERING)


def test_plain_chains_stick_in_one_of_two_modes():
    plain = Metropolis(chains=8, warmup=4000, iterations=100_000, thin=100)
    draws = draws_in_memory(two_modes(0.001), plain).values["m"]
    assert set((draws > 0).mean(axis=1)) == {0, 1}
    assert rhat(draws) > 1.2


def test_tempering_recovers_the_weights_of_two_modes(tempered):
    shares = (tempered.values["m"] > 0).mean(axis=1)
    assert shares.std(ddof=1) / np.sqrt(len(shares)) < 0.01
    print(f"the heavier mode has weight {shares.mean():.3f}")
    assert abs(shares.mean() - 0.7) < 0.03
    assert rhat(tempered.values["m"]) < 1.02


def test_a_tuned_ladder_reaches_the_prior_with_equal_swap_rates_and_its_own_steps(tempered):
    details = tempered.details
    assert np.ptp(details["swap_rates"]) < 0.1
    assert details["temperatures"][0] == 1 and details["temperatures"][-1] > 1e9
    steps = details["rung_steps"]["m"]
    assert (np.diff(steps) >= 0).all() and steps[0] < 0.01 and steps[-1] == 1


def test_round_trips_are_no_more_than_perfect_mixing_within_rungs_would_give(tempered):
    rates = np.array(tempered.details["swap_rates"])
    passes = TEMPERING.chains * TEMPERING.iterations / TEMPERING.swap_every
    ideal = passes / (2 + 2 * np.sum((1 - rates) / rates))  # Syed et al. 2022
    assert 0.8 * ideal < tempered.details["round_trips"] < 1.05 * ideal


def test_a_ladder_too_short_for_the_prior_stops_lower_and_still_swaps():
    short = Tempering(chains=8, warmup=4000, iterations=10_000, temperatures=4)
    details = draws_in_memory(two_modes(1e-5), short).details
    np.testing.assert_allclose(details["swap_rates"], LEAST_SWAP_RATE, atol=0.07)
    assert details["temperatures"][-1] < 1e10


def test_rungs_taken_in_turn_match_the_closed_form():
    problem, exact = linear_problem(cells=66)
    sampler = Tempering(chains=32, warmup=500, iterations=1500, thin=10, temperatures=2)
    assert errors_in_sigmas(draws_in_memory(problem, sampler).values["m"], exact) < 4.5


def test_swaps_that_always_succeed_carry_each_model_round_the_ladder():
    ladder, models = Ladder.of_gaps(jnp.ones(3), 1), jnp.arange(4)[:, None]
    visits = []
    for index in range(17):
        tried = jnp.arange(3) % 2 == index % 2
        swap = Swap(tried, tried[:, None], jnp.ones(3))
        ladder, models = counted(ladder, swap, jnp.array(True)), exchanged(swap, models)
        visits.append(int(jnp.argmax(models[:, 0] == 0)))
    assert visits[:8] == [1, 2, 3, 3, 2, 1, 0, 0]
    assert ladder.round_trips == 5  # one in every two passes, once the first is back after 8
    assert ladder.swapped.tolist() == ladder.tried.tolist() == [9, 8, 9]


def test_a_broken_or_idle_ladder_is_reported():
    temperatures = np.array([1, 2, 50])
    assert "2 and 50" in _ladder_warnings(temperatures, np.array([0.5, 0.01]), 9, 4)[0]
    assert "only 3 round trips" in _ladder_warnings(temperatures, np.array([0.5, 0.5]), 3, 4)[0]
    assert not _ladder_warnings(temperatures, np.array([0.5, 0.5]), 9, 4)


@pytest.mark.parametrize("ladder", [1, 2.5, "8", [], [1], [2, 4], [1, 3, 2], [1, np.nan], [[1, 2]]])
def test_a_bad_ladder_is_refused(ladder):
    with pytest.raises(InputError, match="temperatures"):
        Tempering(temperatures=ladder)


def test_a_ladder_may_be_an_array():
    assert Tempering(temperatures=np.geomspace(1, 9, 5)).plan(two_modes()).lanes == 5
