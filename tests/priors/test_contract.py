import importlib
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

from jaxinv._priors.base import Prior
from jaxinv._registry import PRIORS
from tests.priors.contract import Case, check

pytestmark = pytest.mark.optimised

HERE = Path(__file__).parent
FAMILIES = [path.parent.relative_to(HERE).parts for path in sorted(HERE.rglob("cases.py"))]
CASES = [
    case
    for family in FAMILIES
    for case in importlib.import_module(".".join(["tests.priors", *family, "cases"])).CASES
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_prior_keeps_the_contract(case):
    check(case)


def test_every_type_of_prior_has_a_case():
    covered = {type(case.build()) for case in CASES}
    assert [name for name in PRIORS if PRIORS[name] not in covered] == []


class Faulty(Prior):
    """Standard normal noise under a pCN move, with one fault."""

    fault: str
    shape: tuple[int, ...] = (20,)

    def draw(self, key):
        return jax.random.normal(key, self.shape) * (1.1 if self.fault == "wide" else 1)

    def perturb(self, key, state, step):
        step = jnp.clip(step, 0.01 * (self.fault == "restless"), 1 - 0.2 * (self.fault == "loyal"))
        keep = jnp.cos(jnp.pi / 2 * step) * (1 - 0.05 * step * (self.fault == "shrinks"))
        return keep * state + jnp.sin(jnp.pi / 2 * step) * jax.random.normal(key, self.shape)

    def perturb_together(self, shared, key, state, step):
        return self.perturb(key, state, step) + 0.05 * step * (self.fault == "drifts together")

    def value(self, state, given=None):
        return state


SOUND = Case("sound", lambda: Faulty("none"), mean=0, variance=1, correlation=0)


@pytest.mark.parametrize(
    ("fault", "clause"),
    [
        ("wide", "a draw: the variance"),
        ("restless", "step 0 changed"),
        ("loyal", "step 1 remembers"),
        ("shrinks", "perturb: a long chain: the variance"),
        ("drifts together", "perturb_together: a long chain: the mean"),
    ],
)
def test_a_biased_prior_fails_the_contract(fault, clause):
    check(SOUND)
    with pytest.raises(AssertionError, match=clause):
        check(replace(SOUND, build=lambda: Faulty(fault)))
