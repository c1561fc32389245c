"""Direct sampling copies the positions that a plain scan of the image finds alike."""

import shutil

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv._priors.multiple_point.direct_sampling import DirectSampling
from jaxinv._priors.sequential.loop import Event
from jaxinv._revision import FIRST, LATEST, built_under
from jaxinv._run import setup
from jaxinv._store import inputs
from jaxinv._store.folder import RunFolder
from tests.priors.sequential.chains import grid_of
from tests.released.cases import CASES, HERE

GRID = grid_of(12, 14)
RANDOM = np.random.default_rng(0)
IMAGE = np.where(RANDOM.random((23, 31)) < 0.05, np.nan, RANDOM.choice(3, (23, 31)))
NUMBERS = np.column_stack([(np.arange(500) + 0.5) / 500, RANDOM.random(500)])


@eqx.filter_jit
def drawn(prior, event):
    return jax.lax.map(lambda row: prior.visit(event, row, jnp.int8(0), False)[0], NUMBERS)


@pytest.mark.parametrize("revision", [FIRST, LATEST])
def test_facies_are_drawn_in_proportion_to_the_positions_that_are_alike(revision):
    with built_under(revision):
        prior = DirectSampling(
            GRID, training_image=IMAGE, neighbours=7, threshold=0.21, scan_fraction=1
        )
    edges = {"constant_values": np.nan} if revision == FIRST else {"mode": "reflect"}
    padded, random = np.pad(IMAGE, 9, **edges), np.random.default_rng(1)
    for cell in prior.path.order[-40::5]:
        near, facies = prior.path.neighbours[cell], random.choice(3, 7).astype(np.int8)
        lags = np.column_stack(np.divmod(near, 14)) - np.divmod(cell, 14)
        differs = [
            padded[9 + down :, 9 + across :][:23, :31] != wanted
            for (down, across), wanted in zip(lags, facies, strict=True)
        ]
        distance = np.average(differs, axis=0, weights=1 / (lags**2).sum(axis=1))
        known = ~np.isnan(IMAGE)
        alike = known & (distance <= max(0.21, distance[known].min() + 1e-9))
        expected = np.bincount(IMAGE[alike].astype(int), minlength=3) / alike.sum()
        event = Event(np.array(cell), near, near < GRID.size, facies)
        shares = np.bincount(drawn(prior, event), minlength=3) / len(NUMBERS)
        assert shares == pytest.approx(expected, abs=2 / len(NUMBERS))


def test_a_run_keeps_the_edges_that_it_began_with_even_if_given_its_problem_anew(tmp_path):
    shutil.unpack_archive(HERE / "version-1" / "metropolis-direct_sampling.zip", tmp_path)
    problem, sampler = CASES["metropolis-direct_sampling"].build(None)

    def mirrored(given):
        prior = inputs.restore(folder, given)[0].priors["m"]
        return not np.array_equal(prior.surroundings, prior.row)

    folder = RunFolder(tmp_path / "run")
    assert not mirrored(None) and not mirrored(problem)
    folder = setup.create_folder(tmp_path / "new", problem, sampler, None, [])
    assert mirrored(None) and mirrored(problem)
