"""A new prior or sampler is treated by what it declares, with no change to any other's file."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._priors.capabilities import HasLocalModes
from jaxinv._results.summary import summarise
from jaxinv._samplers.auto import resolve
from jaxinv._samplers.description import Traits
from tests.made_runs import made_run, normal

GRID = ji.Grid(x=ji.Axis(0.5, 1, 20))


class Signs(ji.WhiteNoisePrior):
    shape: tuple[int, ...] = GRID.shape

    @property
    def categories(self):
        return (-1.0, 1.0)

    def transform(self, noise, given=None):
        return jnp.sign(noise)


class StickySigns(Signs, HasLocalModes):
    pass


class RandomWalk(ji.WhiteNoisePrior):
    shape: tuple[int, ...] = GRID.shape

    @property
    def affine(self):
        return True

    def transform(self, noise, given=None):
        return jnp.cumsum(noise)


def chosen_for(prior):
    data = ji.Data(ji.Point(GRID, [[1.5]], field="m"), [1.0], ji.Noise(std=0.1))
    return type(resolve(ji.Problem(GRID, {"m": prior}, {"d": data}), None)[0])


def test_auto_goes_by_what_a_prior_declares():
    chosen = [chosen_for(prior()) for prior in (Signs, StickySigns, RandomWalk)]
    assert chosen == [ji.Metropolis, ji.Tempering, ji.Linear]


def test_the_base_class_derives_the_covariance_of_an_affine_prior():
    steps = np.arange(1, 21)
    covariance, field = np.minimum.outer(steps, steps), normal(20)
    np.testing.assert_allclose(RandomWalk().cell_variance(), steps, rtol=1e-6)
    np.testing.assert_allclose(
        RandomWalk().apply_covariance(field), covariance @ field, rtol=1e-5, atol=1e-5
    )


def test_the_advice_follows_the_traits_of_the_sampler(tmp_path, monkeypatch):
    apart = normal(4, 200, 3, 5) + 10 * np.arange(4)[:, None, None, None]
    run = made_run(tmp_path / "run", {"v": apart})
    usual = " ".join(summarise(run)["advice"])
    assert "tempering" in usual and "auto" in usual
    monkeypatch.setattr(ji.Metropolis, "traits", Traits(cure_for_modes="jump further"))
    declared = " ".join(summarise(run)["advice"])
    assert "jump further" in declared and "tempering" not in declared and "auto" not in declared


def test_compare_offers_the_samplers_that_declare_an_evidence(tmp_path, monkeypatch):
    runs = [made_run(tmp_path / name, {"v": normal(4, 20, 3, 5)}).path for name in "ab"]
    with pytest.raises(
        ji.InputError, match=r"fits it: rejection, smc, guided, linear, collapsed\.$"
    ):
        ji.compare(runs)
    traits = dataclasses.replace(ji.Tempering.traits, gives_evidence=True)
    monkeypatch.setattr(ji.Tempering, "traits", traits)
    with pytest.raises(ji.InputError, match="rejection, tempering, smc"):
        ji.compare(runs)
