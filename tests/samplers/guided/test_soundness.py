"""The stopping rule and the stated errors, on made-up islands whose weights have a heavy tail."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._samplers.guided.pool import Pool, Weights
from jaxinv._samplers.guided.sampler import GuidedState
from jaxinv._samplers.guided.soundness import SavedPools

SAMPLER, NONE_STORED = ji.Guided(), jax.device_get(SavedPools.none())
DRAWS_IN_AN_ISLAND = 10


def state_with(weights, stored=NONE_STORED):
    total, squares = weights.sum(), weights @ weights
    figures = Weights(len(weights), *np.log([total, squares, weights.max()]))
    worth = DRAWS_IN_AN_ISLAND * total**2 / squares
    return GuidedState(None, Pool(None, None, figures), worth, stored, True, 0)


def described(state):
    return SAMPLER.describe(SimpleNamespace(log_constant=0), SAMPLER.stored(state))


def test_runs_that_stop_by_themselves_agree_within_their_errors():
    """Chance puts 4.6% of pairs beyond two errors, and 0.3% beyond three."""
    found = []
    for weights in 1 + 0.5 * np.random.default_rng(0).pareto(1.6, (200, 1000)):
        states = (state_with(weights[:count]) for count in np.geomspace(24, 1000, 12, dtype=int))
        if state := next(filter(SAMPLER.is_ready, states), None):
            run = described(state)
            assert run.shortfall is None
            found.append((run.log_evidence, run.log_evidence_error))
    assert len(found) > 150
    evidence, error = np.transpose(found)
    misses = np.abs(evidence - evidence[:, None]) / np.hypot(error, error[:, None])
    assert np.mean(misses > 2) < 0.046 and np.mean(misses > 3) < 0.003


def test_an_island_that_a_fresh_start_left_behind_still_counts_in_the_errors():
    weights = np.ones(200)
    without = described(state_with(weights))
    after = described(state_with(weights, NONE_STORED._replace(dropped=np.log(100))))
    assert without.shortfall is None and without.log_evidence_error < 0.02
    assert "one more could take 33%" in after.shortfall and after.worth < 9
    assert after.log_evidence_error == pytest.approx(np.log(300 / 200), abs=0.01)
