import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxinv._core.errors import InputError
from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.voronoi import Voronoi

GRID = Grid(x=Axis(0, 1, 9), z=Axis(0, 0.3, 11))
NORMAL = {"type": "gaussian", "mean": 0, "std": 1}


@eqx.filter_jit
def last_states(prior, step, moves):
    """Every chain starts from the fewest cells, all in one corner and of one value."""

    def chain(key):
        start = jax.tree.map(jnp.zeros_like, prior.draw(key))
        start = start._replace(cells=start.cells + prior.min_cells)
        return jax.lax.fori_loop(
            0, moves, lambda i, state: prior.perturb(jax.random.fold_in(key, i), state, step), start
        )

    return jax.vmap(chain)(jax.random.split(jax.random.key(0), 1000))


@pytest.mark.parametrize(("step", "moves"), [(0.03, 600), (0.4, 100)])
def test_chains_with_no_data_reach_the_stated_counts_places_and_values(step, moves):
    prior = Voronoi(GRID, min_cells=1, max_cells=8, histogram=NORMAL)
    states = last_states(prior, np.array(step), np.array(moves))
    counts = np.bincount(states.cells)
    assert len(counts) == 9
    assert stats.chisquare(counts[1:]).pvalue > 1e-3
    assert stats.kstest(states.places[:, 0].ravel(), "uniform").pvalue > 1e-3
    assert stats.kstest(states.scores[:, 0], "norm").pvalue > 1e-3


def test_each_cell_takes_the_value_of_the_nearest_nucleus_in_use():
    prior = Voronoi(GRID, max_cells=21, histogram=NORMAL)
    state = eqx.filter_jit(prior.draw)(jax.random.key(0))
    nuclei = np.asarray(state.places)[:, ::-1] * [9, 3.3] - [0.5, 0.15]
    distance = np.linalg.norm(GRID.centres[..., None, :] - nuclei, axis=-1)
    for count in (3, 8, 17, 21):
        value = eqx.filter_jit(prior.value)(state._replace(cells=np.array(count)))
        np.testing.assert_array_equal(value, state.scores[distance[..., :count].argmin(axis=-1)])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "either histogram"),
        ({"histogram": NORMAL, "values": [1, 2]}, "either histogram"),
        ({"histogram": NORMAL, "min_cells": 9, "max_cells": 5}, "max_cells must be at least 9"),
    ],
)
def test_an_impossible_setting_is_refused_with_the_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        Voronoi(GRID, **keys)
