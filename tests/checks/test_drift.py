import json

import jax
import jax.numpy as jnp
import pytest

from jaxinv._checks.drift.chains import check_priors
from jaxinv._checks.drift.verdict import describe
from jaxinv._core.errors import InputError, InputWarning
from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.base import Prior
from jaxinv._problem import Problem

pytestmark = pytest.mark.optimised

GRID = Grid(x=Axis(0, 1, 12), z=Axis(0, 1, 10))


class Own(Prior):
    """A user's prior: smoothed noise. Each fault is an array, so that all share one compilation."""

    shape: tuple[int, ...]
    faults: dict
    level: str | None
    facies: bool

    def __init__(self, shape, level=None, facies=False, **faults):
        self.shape, self.level, self.facies = shape, level, facies
        none = {"shift": 0, "shrink": 0, "smear": 0, "freeze": 0}
        self.faults = {name: jnp.array(float(size)) for name, size in (none | faults).items()}

    @property
    def needs(self):
        return (self.level,) if self.level else ()

    @property
    def categories(self):
        return (0.11, 0.13) if self.facies else None

    def draw(self, key):
        return jax.random.normal(key, self.shape)

    def perturb(self, key, state, step):
        where, what = jax.random.split(key)
        fresh = self.draw(what) * (1 - self.faults["shrink"]) + self.faults["shift"]
        if self.shape:  # leaning on a neighbour keeps the histogram, but not the variogram
            smear = self.faults["smear"]
            fresh = jnp.sqrt(1 - smear**2) * fresh + smear * jnp.roll(state, 1, -1)
        chosen = jax.random.uniform(where, self.shape) < step * (1 - self.faults["freeze"])
        return jnp.where(chosen, fresh, state)

    def value(self, state, given=None):
        value = state + jnp.roll(state, 1, 0) if self.shape else state
        if self.facies:
            return jnp.where(value > 1, 0.13, 0.11)
        return value + given[self.level] if self.level else value


def check(prior, **keys):
    return check_priors(Problem(GRID, {"m": prior}), **{"sweeps": 20} | keys)


def rows(result, name="m"):
    return [row for run in result["priors"][name]["steps"] for row in run["statistics"]]


def test_exact_priors_pass_and_their_errors_are_honest():
    priors = {
        "level": Own(()),
        "m": Own(GRID.shape, level="level"),
        "facies": Own(GRID.shape, facies=True),
    }
    scores = []
    for seed in range(5):
        result = check_priors(Problem(GRID, priors), sweeps=10, seed=seed)
        assert result["passed"]
        assert {found["verdict"] for found in result["priors"].values()} == {"kept"}
        scores += [row["drift"] / row["error"] for name in priors for row in rows(result, name)]
    # Errors err on the large side by design, but not by much.
    assert 0.6 < jnp.std(jnp.array(scores)) < 1.15
    kinds = {row["kind"] for row in rows(result)}
    assert kinds == {"mean", "variance", "proportion", "variogram", "connectivity"}
    assert "no drift found" in describe(json.loads(json.dumps(result, allow_nan=False)))


@pytest.mark.parametrize(
    ("shape", "fault", "name", "size"),
    [
        ((), {"shift": 0.3}, "mean", 0.3),
        ((), {"shrink": 0.2}, "variance", 0.8**2 - 1),
        (GRID.shape, {"shift": 0.15}, "mean", 0.3),
    ],
)
def test_bias_is_found_with_its_size(shape, fault, name, size):
    with pytest.warns(InputWarning, match="prior.m: .* would bias a posterior"):
        result = check(Own(shape, **fault))
    assert not result["passed"]
    assert "BIASED" in describe(result)
    for row in rows(result):
        if row["name"] == name:
            assert row["drift"] == pytest.approx(size, abs=4 * row["error"])


def test_drift_of_facies_proportions_is_found():
    with pytest.warns(InputWarning, match="would bias a posterior"):
        result = check(Own(GRID.shape, facies=True, shift=0.2))
    assert all(row["significant"] for row in rows(result) if row["kind"] == "proportion")


def test_drift_of_texture_alone_is_found():
    with pytest.warns(InputWarning, match="would bias a posterior"):
        result = check(Own(GRID.shape, smear=0.6), steps=[0.1])
    found = {row["name"] for row in rows(result) if row["significant"]}
    assert "semivariogram along x at 1 cell" in found
    assert not found & {"mean", "variance"}


def test_small_drift_is_reported_but_passes():
    result = check(Own((), shift=0.05), sweeps=50, chains=16, steps=[0.5])
    assert result["passed"]
    assert result["priors"]["m"]["verdict"] == "slight"


def test_frozen_chains_do_not_pass():
    with pytest.warns(InputWarning, match="moved only 0%"):
        assert check(Own(GRID.shape, freeze=1))["priors"]["m"]["verdict"] == "stuck"


def test_chains_that_blow_up_fail_and_the_result_stays_json():
    with pytest.warns(InputWarning, match="NaN"):
        result = check(Own(GRID.shape, shift=jnp.nan))
    assert "BIASED" in describe(json.loads(json.dumps(result, allow_nan=False)))


@pytest.mark.parametrize("keys", [{"sweeps": 0}, {"steps": [0]}, {"steps": []}, {"chains": 1}])
def test_bad_settings_are_refused(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        check(Own(()), **keys)
