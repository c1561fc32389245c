import equinox as eqx
import jax
import numpy as np
import pytest

from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.gaussian_fields.fftma import FFTMA
from jaxinv._priors.perturbation import random_mask

STEPS = np.append(0, np.geomspace(1e-3, 1, 60))


@eqx.filter_jit
def moves(prior):
    start = prior.draw(jax.random.key(0))

    def move(plan):
        (shared, own), step = plan
        state = prior.perturb_together(shared, own, start, step)
        box = random_mask(shared, "box", prior.torus, step)
        return state.residual, prior.refresh(state).residual, state.noise != start.noise, box

    return jax.lax.map(move, (jax.random.split(jax.random.key(1), (len(STEPS), 2)), STEPS))


@pytest.mark.parametrize(
    ("grid", "text"),
    [
        (Grid(z=Axis(0, 1, 300)), "1 Exp(30)"),
        (Grid(x=Axis(0, 1, 21), z=Axis(0, 1, 30)), "1 Sph(9, 30, 0.5)"),
        (Grid(x=Axis(0, 1, 7), y=Axis(0, 1, 1), z=Axis(0, 1, 3)), "1 Sph(2)"),
        (
            Grid(x=Axis(0, 1, 7), y=Axis(0, 1, 11), z=Axis(0, 1, 5)),
            "1 Sph(5, 20, 30, 40, 0.5, 0.7)",
        ),
    ],
)
def test_a_box_renews_its_own_noise_and_changes_the_field_as_the_fft_would(grid, text):
    updated, recomputed, changed, box = moves(FFTMA(grid, covariance=text))
    np.testing.assert_array_equal(changed, box)
    np.testing.assert_allclose(updated, recomputed, atol=1e-5)
