"""SMC along gradients, on a problem with two modes whose weights and evidence are known."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm, ortho_group

import jaxinv as ji
from jaxinv._samplers.auto import second_choice
from jaxinv._samplers.informed import modes
from jaxinv._samplers.tempered import gradient_moves
from tests.calibration import draws_in_memory
from tests.samplers.toys import Formula, Normal, evidence_scatter

CELLS, DATA, STD, ISLANDS = 24, 10, 0.02, 16
TURN = ortho_group.rvs(CELLS, random_state=0)
OBSERVED = np.linspace(1, -1, DATA)
CENTRE = np.log(0.7 / 0.3) * (1 + STD**2) / 2  # gives the positive mode 0.7 of the posterior
LIMIT = 4.5  # Student's t with 15 degrees of freedom passes it once in 2,400


def turned_and_unsigned(m):
    along = TURN[:DATA] @ m
    return along.at[0].set(jnp.abs(along[0]))


def two_narrow_modes():
    prior = Normal((CELLS,), CENTRE * TURN[0], np.eye(CELLS))
    data = ji.Data(Formula(turned_and_unsigned, DATA), OBSERVED, ji.Noise(std=STD))
    return ji.Problem(ji.Grid(x=ji.Axis(0, 1, CELLS)), {"m": prior}, {"d": data})


def misses(found):
    """In Monte Carlo errors, which the scatter between islands gives."""
    along, spread = found.values["m"] @ TURN.T, np.hypot(1, STD)
    scores = (along[..., 1:DATA] - OBSERVED[1:] / spread**2) * spread / STD
    by_island = {
        "weight": (along[..., 0] > 0).mean(axis=1) - 0.7,
        "informed": (scores**2).mean(axis=(1, 2)) - 1,
        "uninformed": (along[..., DATA:] ** 2).mean(axis=(1, 2)) - 1,
    }
    errors = {key: abs(e.mean()) / e.std(ddof=1) * ISLANDS**0.5 for key, e in by_island.items()}
    exact = np.log(norm.pdf([1, -1], CENTRE, spread).sum())
    exact += norm.logpdf(OBSERVED[1:], 0, spread).sum()
    error = evidence_scatter(found.state)
    return errors | {"evidence": abs(found.details["log_evidence"] - exact) / error}


def test_modes_moments_and_evidence_are_right():
    found = draws_in_memory(two_narrow_modes(), ji.SMC(particles=2048, chains=ISLANDS))
    assert found.state.gradient_tuning is not None and evidence_scatter(found.state) < 0.15
    assert max(misses(found).values()) < LIMIT


def test_they_are_not_if_moves_take_too_low_a_power(monkeypatch):
    def too_low(problem, beta, target=gradient_moves.Target):
        return target(problem, 0.8 * beta)

    monkeypatch.setattr(gradient_moves, "Target", too_low)
    # Other particles, or the program that is already compiled would run.
    found = misses(draws_in_memory(two_narrow_modes(), ji.SMC(particles=1024, chains=ISLANDS)))
    assert found["informed"] > LIMIT and found["evidence"] > LIMIT


@pytest.mark.parametrize("keys", [{"moves": 10}, {"together": True}])
def test_the_keys_of_blind_moves_keep_them(keys):
    problem = two_narrow_modes()
    assert ji.SMC(**keys).extra_memory(problem) < ji.SMC().extra_memory(problem)


def test_auto_hands_chains_in_separate_modes_over_to_it(tmp_path, monkeypatch):
    monkeypatch.setattr(modes, "_BUDGET", 0)  # as on a large grid: no jumps
    result = ji.run(two_narrow_modes(), tmp_path, report=False, progress=False)
    assert result.summary["sampler"] == "smc" and "separate modes" in result.summary["reason"]
    weights = (result.draws("m") @ TURN[0] > 0).mean(axis=1)
    assert abs(weights.mean() - 0.7) < LIMIT * weights.std(ddof=1) / len(weights) ** 0.5 < 0.2


@pytest.mark.parametrize(
    "asked", [ji.Auto(iterations=400), ji.Auto(until={"ess": 200}), ji.Informed()]
)
def test_it_does_not_if_keys_were_written_for_chains(asked):
    assert second_choice(two_narrow_modes(), ji.Auto(seed=3, chains=4), ji.Informed())[0].seed == 3
    assert second_choice(two_narrow_modes(), asked, ji.Informed()) is None
