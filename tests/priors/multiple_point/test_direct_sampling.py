"""Direct sampling copies the positions that a plain scan of the image finds alike."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv._priors.multiple_point.direct_sampling import DirectSampling
from jaxinv._priors.sequential.loop import Event
from tests.priors.sequential.chains import grid_of

GRID = grid_of(12, 14)
RANDOM = np.random.default_rng(0)
IMAGE = np.where(RANDOM.random((23, 31)) < 0.05, np.nan, RANDOM.choice(3, (23, 31)))
NUMBERS = np.column_stack([(np.arange(500) + 0.5) / 500, RANDOM.random(500)])


@eqx.filter_jit
def drawn(prior, event):
    return jax.lax.map(lambda row: prior.visit(event, row, jnp.int8(0), False)[0], NUMBERS)


def test_facies_are_drawn_in_proportion_to_the_positions_that_are_alike():
    prior = DirectSampling(
        GRID, training_image=IMAGE, neighbours=7, threshold=0.21, scan_fraction=1
    )
    padded, random = np.pad(IMAGE, 9, mode="reflect"), np.random.default_rng(1)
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
