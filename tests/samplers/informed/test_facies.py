"""Gradual and sharp facies under `informed`, against answers known another way."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._samplers.auto import resolve
from jaxinv._samplers.informed import iteration
from jaxinv._samplers.informed.target import Target
from tests.calibration import LEAST_P, REPLICATES, calibration_ranks, draws_in_memory, uniformity
from tests.samplers.informed.test_informed import CHAINS, LIMIT, disagreement, importance_moments

GRID = ji.Grid(x=ji.Axis(0.5, 1, 6), z=ji.Axis(0.5, 1, 3))
RAYS = ji.StraightRay(
    GRID, [[0, 0.5], [0, 0.5], [0, 2.5]], [[6, 0.5], [6, 2.5], [6, 2]], slowness="m"
)
SAMPLER = ji.Informed(chains=CHAINS, warmup=40, iterations=400)


def facies(covariance="1 Exp(5)", scale=1.0, forward=RAYS, transition=0.0, **scalars):
    prior = ji.TruncatedGaussian(
        GRID, covariance=covariance, values=[1, 2], padding=4, transition=transition
    )
    data = ji.Data(forward, [7.4, 9.0, 10.6], ji.Noise(std=0.6, scale=scale))
    return ji.Problem(GRID, {"m": prior, **scalars}, {"d": data})


def test_gradual_facies_with_unknown_range_and_noise_match_importance_sampling():
    scalars = {"range": ji.Uniform(low=2, high=6), "noise": ji.Uniform(low=0.7, high=2)}
    problem = facies("1 Exp({range})", "noise", transition=0.2, **scalars)
    draws = draws_in_memory(problem, SAMPLER)
    assert disagreement(draws, importance_moments(problem)) < LIMIT


@pytest.mark.optimised
def test_sharp_facies_match_importance_sampling_only_if_the_test_is_on_them(monkeypatch):
    problem = facies()
    reference, draws = importance_moments(problem, 50_000), draws_in_memory(problem, SAMPLER)
    assert set(np.unique(draws.values["m"])) == {1, 2}
    assert disagreement(draws, reference) < LIMIT

    def tested_on_the_stand_in(*arguments, ends=Target.ends):
        return *ends(*arguments)[:2], jnp.zeros(())

    monkeypatch.setattr(Target, "ends", tested_on_the_stand_in)
    monkeypatch.setattr(iteration, "_TRANSITIONS", (5.0, 5.0))  # which is 0.5 at the ends
    careless = ji.Informed(chains=CHAINS, warmup=40, iterations=2000)  # and so compiled anew
    assert disagreement(draws_in_memory(problem, careless), reference) > LIMIT


@pytest.mark.optimised
def test_sharp_facies_are_calibrated():
    sampler = ji.Informed(chains=9, warmup=20, iterations=10, thin=10, rank=8)
    assert uniformity(calibration_ranks(facies(), sampler, replicates=REPLICATES)) > LEAST_P


def test_auto_steers_sharp_facies_unless_keys_or_code_were_written_for_blind_moves():
    asking = ji.Function(lambda m: jnp.where(m[:, 0] == 1, 8.0, 9.0), 3)
    assert type(resolve(facies(), None)[0]) is ji.Informed
    assert type(resolve(facies(), ji.Auto(iterations=100_000))[0]) is ji.Metropolis
    assert type(resolve(facies(forward=asking), None)[0]) is ji.Metropolis
