"""What every prior must do. Each family lists its priors in the `CASES` of its `cases.py`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxinv._core.grid import Axis, Grid

LINE = Grid(x=Axis(0, 1, 30))
SECTION = Grid(x=Axis(0, 1, 10), z=Axis(0, 0.5, 8))
VOLUME = Grid(x=Axis(0, 1, 5), y=Axis(0, 1, 4), z=Axis(0, 1, 3))
UNIT = {"type": "uniform", "low": 0, "high": 1}

LIMIT = 4.5
"""In standard errors. Chains are independent, so their scatter gives the error."""


@dataclass(frozen=True)
class Case:
    """A prior and its stated statistics.

    `mean` and `variance` are numbers, or arrays by cell. `correlation` is that of neighbours along
    the last axis. `slack` is the error allowed to an approximate method: in standard deviations
    for the mean, relative for the variance, and absolute for the correlation.
    """

    name: str
    build: Callable[[], Any]
    mean: Any
    variance: Any
    correlation: float | None = None
    slack: float = 0.0
    given: dict = field(default_factory=dict)
    chains: int = 200
    step: float = 0.25
    moves: int = 40


@eqx.filter_jit
def _walk(prior, given, keys, shared, steps, kinds):
    """The value after each move, of which there are three kinds. One program serves them all."""

    def chain(key):
        def move(state, plan):
            index, step, kind = plan
            own, where = jax.random.fold_in(key, index + 1), jax.random.fold_in(shared, index)
            moves = [
                lambda: prior.refresh(state),
                lambda: prior.perturb(own, state, step),
                lambda: prior.perturb_together(where, own, state, step),
            ]
            state = jax.lax.switch(kind, moves)
            return state, prior.value(state, given) if given else prior.value(state)

        start = prior.draw(jax.random.fold_in(key, 0))
        return jax.lax.scan(move, start, (jnp.arange(len(steps)), steps, kinds))[1]

    return jax.vmap(chain, out_axes=1)(keys)


def check(case):
    """Raise AssertionError, naming the clause, unless the prior keeps the contract."""
    prior = case.build()
    # For `perturb` and then `perturb_together`: a step of 0, a long chain, and a step of 1.
    steps = np.array([0.0, *[0.0, *[case.step] * case.moves, 1.0] * 2])
    kinds = np.array([0, *np.repeat([1, 2], case.moves + 2)])
    given = {name: np.asarray(value, float) for name, value in case.given.items()}
    keys = jax.random.split(jax.random.key(1), case.chains)
    path = np.asarray(_walk(prior, given, keys, jax.random.key(2), steps, kinds))

    assert path.shape[2:] == prior.shape, "the value has the wrong shape"
    assert np.isfinite(path).all(), "a value is not finite"
    if prior.categories is not None:
        assert np.isin(path, np.asarray(prior.categories, path.dtype)).all(), "not a category"
    scale = np.sqrt(np.mean(case.variance))
    scores = (path.astype(float) - case.mean) / scale
    _check_statistics(case, scores[:1], "a draw")
    for first, move in [(0, "perturb"), (case.moves + 2, "perturb_together")]:
        before, *chain, renewed = scores[first : first + case.moves + 3]
        assert np.array_equal(before, chain[0]), f"{move}: step 0 changed the value"
        _check_statistics(case, np.array(chain[-case.moves // 2 :]), f"{move}: a long chain")
        _check_statistics(case, renewed[None], f"{move}: step 1")
        new, old = renewed - renewed.mean(axis=0), chain[-1] - chain[-1].mean(axis=0)
        _check_mean(new[None] * old, 0, 0, f"{move}: step 1 remembers the start; the correlation")
        travelled = np.mean((chain[-1] - before) ** 2)
        assert travelled > 0.05, f"{move}: the chain hardly moves"
        nudged = np.mean(np.diff(chain, axis=0) ** 2)
        assert nudged < 0.9 * np.mean((renewed - chain[-1]) ** 2), f"{move}: step has no effect"


def _check_statistics(case, scores, what):
    """`scores` are (moves, chains, *shape), less the stated mean and over the stated scale."""
    _check_mean(scores, 0, case.slack, f"{what}: the mean")
    _check_mean(scores**2, 1, case.slack, f"{what}: the variance")
    if case.correlation is not None:
        semivariance = np.diff(scores, axis=-1) ** 2 / 2
        _check_mean(1 - semivariance, case.correlation, case.slack, f"{what}: the correlation")


def _check_mean(samples, stated, slack, what):
    by_chain = np.moveaxis(samples, 1, 0).reshape(samples.shape[1], -1).mean(axis=1)
    allowed = LIMIT * by_chain.std(ddof=1) / np.sqrt(len(by_chain)) + slack + 1e-5
    found = by_chain.mean()
    assert abs(found - stated) <= allowed, (
        f"{what} is {found:.4f}, not {stated:.4f} ± {allowed:.4f}"
    )


def exact_case(name, prior, mean, variance, correlation=None, **options):
    """A case with no slack, and so with more chains."""
    return Case(name, prior, mean, variance, correlation, **{"chains": 400} | options)
