import itertools

import jax
import numpy as np
import pytest
from scipy.sparse import lil_array
from scipy.sparse.csgraph import maximum_flow

from jaxinv._priors.graph_cut import min_cut as solvers

SOLVERS = {name: jax.jit(jax.vmap(getattr(solvers, name))) for name in ("push_relabel", "min_cut")}


def random_graphs(shape, count=40):
    """From sparse graphs full of ties to dense ones, with scattered terminals or none."""
    random = np.random.default_rng(0)
    ones = (1,) * len(shape)
    top = random.choice([2, 4, 255, 10_000], (count, 1, *ones))
    capacity = random.integers(0, top, (count, len(shape), *shape)).astype(np.int32)
    share, roll = random.uniform(0.02, 0.2, (count, *ones)), random.random((count, *shape))
    return capacity, roll < share, roll > 1 - share


def edges(capacity):
    shape = capacity.shape[1:]
    number = np.arange(capacity[0].size).reshape(shape)
    for axis, *cell in np.ndindex(capacity.shape):
        beyond = tuple(cell + np.eye(len(shape), dtype=int)[axis])
        if beyond[axis] < shape[axis]:
            yield number[tuple(cell)], number[beyond], capacity[axis, *cell]


def scipy_flow(capacity, source, sink):
    size = source.size
    graph = lil_array((size + 2, size + 2), dtype=np.int32)
    for first, second, room in edges(capacity):
        graph[first, second] = graph[second, first] = room
    graph[size, np.flatnonzero(source)] = graph[np.flatnonzero(sink), size + 1] = 10**6
    return maximum_flow(graph.tocsr(), size, size + 1, method="edmonds_karp").flow_value


@pytest.mark.parametrize("shape", [(30,), (11, 13), (4, 6, 5)])
def test_both_solvers_give_one_cut_and_it_costs_scipys_maximum_flow(shape):
    graphs = random_graphs(shape)
    sides = np.asarray(SOLVERS["push_relabel"](*graphs))
    assert np.array_equal(sides, SOLVERS["min_cut"](*graphs))
    for side, capacity, source, sink in zip(sides, *graphs, strict=True):
        assert side[source].all()
        assert not side[sink].any()
        cost = sum(room for a, b, room in edges(capacity) if side.flat[a] != side.flat[b])
        assert cost == scipy_flow(capacity, source, sink)


def test_cut_is_the_smallest_of_the_cheapest_by_enumeration():
    graphs = random_graphs((3, 4))
    every = np.array(list(itertools.product([False, True], repeat=12)))
    for side, capacity, source, sink in zip(SOLVERS["min_cut"](*graphs), *graphs, strict=True):
        legal = every[every[:, source.ravel()].all(axis=1) & ~every[:, sink.ravel()].any(axis=1)]
        costs = sum(room * (legal[:, a] != legal[:, b]) for a, b, room in edges(capacity))
        assert np.array_equal(np.ravel(side), legal[costs == costs.min()].all(axis=0))


def test_graphs_solved_in_several_calls_get_their_own_cuts(monkeypatch):
    graphs = random_graphs((11, 13))
    monkeypatch.setattr(solvers, "_NODES_PER_CALL", 400)
    assert np.array_equal(SOLVERS["min_cut"](*graphs), SOLVERS["push_relabel"](*graphs))
