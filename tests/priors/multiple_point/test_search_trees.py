"""Search trees give what the scan gives, so they leave the prior as it is."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._priors.multiple_point import search_trees
from tests.priors.sequential.chains import grid_of

RANDOM = np.random.default_rng(0)
LENSES = ji.lenses((60, 60), seed=1, proportion=0.35, length=9, width=4)
HOLED = np.where(RANDOM.random((60, 60)) < 0.05, np.nan, LENSES + np.roll(LENSES, 7, 0))
GRID, DATA = grid_of(12, 14), {"hard_data": [[3, 5, 1], [9, 2, 0]], "soft_data": [[7, 7, 0, 0, 1]]}
CUBE = ji.Grid(x=ji.Axis(0, 1, 6), y=ji.Axis(0, 1, 5), z=ji.Axis(0, 1, 4))
PRIORS = {
    "snesim": lambda: ji.SNESIM(GRID, training_image=HOLED, neighbours=12, **DATA),
    "enesim": lambda: ji.ENESIM(GRID, training_image=HOLED, neighbours=7, min_replicates=3, **DATA),
    "3-D, with proportions": lambda: ji.SNESIM(
        CUBE,
        training_image=ji.lenses((12, 14, 16), seed=2, length=6, width=3),
        neighbours=6,
        proportions=[0.6, 0.4],
    ),
}


@pytest.mark.parametrize("name", PRIORS)
def test_draws_are_the_same_with_trees(name, monkeypatch):
    monkeypatch.setattr(search_trees, "_PAIRS_AT_ONCE", 2**16)  # so that there are several parts
    scanning = PRIORS[name]()
    keys = jax.random.split(jax.random.key(0), 100)
    draw = eqx.filter_jit(lambda prior: jax.vmap(prior.draw)(keys).field)
    expected = draw(scanning)
    assert expected.std(axis=0).mean() > 0.2
    np.testing.assert_array_equal(draw(scanning.with_trees()), expected)


def test_many_realisations_at_once_get_the_same_probabilities_by_scan_and_by_trees():
    fields = jnp.asarray(RANDOM.choice(3, (GRID.size + 1, 20), p=[0.7, 0.2, 0.1]))

    @eqx.filter_jit
    def in_every_cell(prior):
        free = prior.path.order[prior.path.hard :]
        numbers = jnp.linspace(0, 0.9, 20)
        return jax.lax.map(
            lambda cell: prior.probabilities(cell, fields.__getitem__, numbers), free
        )

    scanning = PRIORS["enesim"]()
    expected = in_every_cell(scanning)
    assert expected.std(axis=2).mean() > 0.1
    np.testing.assert_allclose(in_every_cell(scanning.with_trees()), expected, rtol=1e-5)


def test_a_plain_move_meets_other_neighbours_and_so_still_scans():
    scanning = PRIORS["enesim"]()
    state = scanning.state_near(jax.random.key(0), LENSES[:12, :14], {})
    moved = [
        prior.explore(None, jax.random.key(1), state, 0.5).field
        for prior in (scanning, scanning.with_trees())
    ]
    assert (moved[0] != state.field).any()
    np.testing.assert_array_equal(*moved)


def test_trees_are_built_only_where_they_pay_and_are_exact():
    prior = PRIORS["enesim"]()
    assert prior.prepared(10).scans and not prior.prepared(10**5).scans
    sampled = ji.ENESIM(GRID, training_image=np.tile(LENSES, (9, 9)), neighbours=7)
    assert sampled.would_scan() and sampled.prepared(10**9).scans
