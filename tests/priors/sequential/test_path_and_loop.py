"""The path, the loop and the two ways to resimulate, against enumeration and brute force."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxinv import Data, Metropolis, Noise, Problem
from jaxinv._forward.matrix import Matrix
from jaxinv._priors.multiple_point.snesim import SNESIM
from jaxinv._priors.perturbation import Perturbation
from jaxinv._priors.sequential.loop import redraw, simulate
from jaxinv._priors.sequential.path import Anchors, nearest_path, template_path
from tests.calibration import draws_in_memory
from tests.priors.sequential.chains import grid_of

NO_ANCHORS = Anchors(np.zeros(0, int))


@given(st.lists(st.integers(1, 6), min_size=1, max_size=3), st.integers(1, 8), st.integers(0, 3))
def test_neighbours_are_earlier_and_dependants_are_their_inverse(shape, count, hard):
    size = int(np.prod(shape))
    cells = np.sort(np.random.default_rng(size).permutation(size)[:hard])
    path = nearest_path(tuple(shape), Anchors(cells), count)
    assert path.order[: len(cells)].tolist() == cells.tolist()
    for rank, cell in enumerate(path.order):
        near = path.neighbours[cell][path.neighbours[cell] < size]
        assert len(set(near)) == (min(count, rank) if rank >= len(cells) else 0)
        assert (path.rank[near] < rank).all()
        listed = path.dependants[path.first_dependant[cell] : path.first_dependant[cell + 1]]
        assert sorted(path.order[listed]) == np.nonzero(path.neighbours == cell)[0].tolist()


def test_neighbours_are_the_nearest_in_the_metric():
    metric = np.array([[3.0, 1.0], [0.0, 1.0]])
    path = nearest_path((20, 30), NO_ANCHORS, 8, metric=metric)
    points = np.indices((20, 30)).reshape(2, -1).T @ metric.T
    for rank in range(8, 600):
        distance = np.linalg.norm(points - points[path.order[rank]], axis=1)
        nearest = np.sort(distance[path.order[:rank]])[:8]
        assert distance[path.neighbours[path.order[rank]]] == pytest.approx(nearest, abs=2e-3)


def test_a_hard_datum_off_the_lattice_stands_in_for_its_nearest_node():
    path = template_path((17,), Anchors(np.array([7])), np.array([[-1], [1]]), 3)
    assert path.neighbours[[4, 12]].tolist() == [[0, 7], [7, 16]]
    assert path.level[8] < 2


@jax.jit
def _visits(step):
    """How often each cell of a large grid is drawn in one move, by a conditional that counts."""
    path = nearest_path((40, 50), NO_ANCHORS, 4)
    key, noise = jax.random.key(3), jnp.zeros((path.size, 1))
    _, queue = redraw(path, Perturbation(), lambda _, n: jnp.ones((n, 1)), key, key, noise, step)

    def conditional(event, numbers, old):
        return old, numbers + 1

    return simulate(path, conditional, noise[:, 0], noise, queue, "replay")[1].reshape(40, 50)


@pytest.mark.parametrize(("step", "rows", "columns"), [(0, 0, 0), (0.04, 8, 10), (1, 40, 50)])
def test_a_move_that_changes_nothing_visits_the_box_once_and_no_more(step, rows, columns):
    visits = np.asarray(_visits(float(step)))
    assert (visits.any(axis=1).sum(), visits.any(axis=0).sum()) == (rows, columns)
    assert visits.sum() == rows * columns


def test_random_subset_redraws_a_share_between_the_least_step_and_the_step():
    path, noise = nearest_path((2000,), NO_ANCHORS, 1), jnp.zeros((2000, 1))

    def share(type, key):
        table = Perturbation(type, min_step=0.2)
        return redraw(path, table, lambda _, n: jnp.ones((n, 1)), key, key, noise, 0.6)[0].mean()

    both = jax.vmap(lambda key: (share("subset", key), share("random_subset", key)))
    fixed, random = jax.jit(both)(jax.random.split(jax.random.key(0), 200))
    assert np.abs(fixed - 0.6).max() < 0.05
    assert np.quantile(random, [0, 0.5, 1]) == pytest.approx([0.2, 0.4, 0.6], abs=0.05)


# Six cells, two facies: 64 models. The template is too small for plain resimulation to be exact.
ROW = np.repeat(np.arange(400) % 2, np.random.default_rng(0).integers(1, 6, 400))
MODELS = np.array(list(itertools.product([0, 1], repeat=6)))
OPERATOR, OBSERVED, STD = np.array([[1, 1, 1, 0, 0, 0], [0, 0, 1, 0, 1, 1.0]]), [2.0, 0.5], 1.0


def _probability(prior, model):
    """The product of the conditionals along the path, each counted afresh in the image."""
    total, known = 1.0, []
    padded = np.pad(ROW, 1, constant_values=-1)
    for cell in prior.path.order:
        matches = np.ones(len(ROW), bool)
        for other in {cell - 1, cell + 1}.intersection(known):
            matches &= padded[1 + other - cell :][: len(ROW)] == model[other]
        total *= np.mean(ROW[matches] == model[cell])
        known.append(cell)
    return total


@pytest.mark.parametrize(("resimulation", "right"), [("exact", True), ("plain", False)])
def test_chains_give_the_enumerated_posterior_only_if_resimulation_is_exact(resimulation, right):
    grid = grid_of(6)
    prior = SNESIM(
        grid,
        training_image=ROW,
        neighbours=2,
        multiple_grids=1,
        resimulation=resimulation,
        perturbation={"step": 0.4, "adapt": False},
    )
    data = Data(Matrix(OPERATOR, field="facies"), OBSERVED, Noise(std=STD))
    sampler = Metropolis(chains=40, warmup=200, iterations=2000, thin=4)
    found = draws_in_memory(Problem(grid, {"facies": prior}, {"sums": data}), sampler)

    misfit = (((MODELS @ OPERATOR.T - OBSERVED) / STD) ** 2).sum(axis=1)
    posterior = np.array([_probability(prior, model) for model in MODELS]) * np.exp(-misfit / 2)
    posterior /= posterior.sum()
    index = found.values["facies"] @ 2 ** np.arange(6)[::-1]
    by_chain = (index[..., None] == np.arange(64)).mean(axis=1)
    least = np.sqrt(posterior / index.size)  # a rare model may be met by no chain
    error = np.maximum(by_chain.std(axis=0, ddof=1) / np.sqrt(len(by_chain)), least)
    assert (np.abs(by_chain.mean(axis=0) - posterior) < 4.5 * error).all() == right
