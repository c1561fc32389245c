import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxinv as ji
from jaxinv._priors.graph_cut.prior import _overhanging_box
from jaxinv._priors.perturbation import box_shares

GRID = ji.Grid(x=ji.Axis(0, 0.5, 20), z=ji.Axis(0, 0.25, 12))
BOX = {"widths": {"x": 4.0, "z": 0.5}, "adapt": False}
PRIORS = {
    "gaussian": lambda: ji.Gaussian(GRID, mean=0, std=1, per_cell=True, perturbation=BOX),
    "fftma": lambda: ji.FFTMA(GRID, covariance="1 Sph(2)", perturbation=BOX),
    "sgsim": lambda: ji.SGSIM(GRID, covariance="1 Sph(2)", neighbours=2, perturbation=BOX),
}


@pytest.mark.parametrize("name", PRIORS)
def test_a_move_renews_a_box_of_the_given_widths(name):
    prior, keys = PRIORS[name](), jax.random.split(jax.random.key(0), 3)

    @jax.jit
    def renewed():
        before = prior.draw(keys[0])
        after = prior.perturb_together(keys[1], keys[2], before, prior.tuning.step)
        return getattr(before, "noise", before) != getattr(after, "noise", after)

    cells = np.reshape(renewed(), getattr(prior, "noise_shape", GRID.shape))
    assert (cells.any(axis=1).sum(), cells.any(axis=0).sum(), cells.sum()) == (2, 8, 16)


def test_a_graph_cut_pastes_a_box_of_the_given_widths():
    image = np.indices((60, 60)).sum(axis=0) // 4 % 2
    tuning = ji.GraphCut(GRID, training_image=image, perturbation=BOX).tuning
    box = jax.jit(lambda key: _overhanging_box(key, GRID.shape, tuning.step, tuning.widths))
    first, end = box(jax.random.key(0))
    assert (end - first).tolist() == [2, 8]


@given(st.floats(1e-4, 1) | st.just(1.0))
def test_a_box_holds_the_share_of_its_step_even_when_it_spans_an_axis(step):
    shares = np.asarray(box_shares((10, 20, 30), step, (1.0, 15.0, 6.0)))
    assert shares.prod() == pytest.approx(step, rel=1e-4)
    assert shares[2] == pytest.approx(min(1, 2 * shares[0]), rel=1e-4)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"widths": {"x": 1}}, "a length for each axis"),
        ({"widths": [1, 2]}, "a length for each axis"),
        ({"widths": {"x": 1, "y": 1}}, "unknown key 'y'"),
        ({"widths": {"x": 1, "z": 0}}, "z must be at least"),
        ({"widths": {"x": 1, "z": 1}, "type": "pcn"}, 'type = "box"'),
    ],
)
def test_bad_widths_are_refused(table, message):
    with pytest.raises(ji.InputError, match=message):
        ji.Uniform(GRID, low=0, high=1, per_cell=True, perturbation=table)
