"""The verdict names a pattern in the residuals only if the noise model denies it."""

import itertools

import numpy as np
import pytest

import jaxinv as ji
from jaxinv._noise.statics import segments
from jaxinv._results.patterns import on_patterns
from tests.support import sample

GRID = ji.Grid(x=ji.Axis(0.5, 1, 2), z=ji.Axis(5, 10, 2))
ENDS = np.swapaxes([*itertools.product(*([(x, z) for z in range(20)] for x in (0, 2)))], 0, 1)
RAYS = ji.StraightRay(GRID, *ENDS, slowness="m")
OFFSETS = np.linalg.norm(ENDS[1] - ENDS[0], axis=1)
GROUPS = {"source": np.arange(400) // 20, "receiver": np.arange(400) % 20}
GROUPS["segment"] = np.arange(400) // 4


def remark(errors, **noise):
    data = {"d": ji.Data(RAYS, OFFSETS + errors, ji.Noise(**noise))}
    problem = ji.Problem(GRID, {"m": ji.Gaussian(GRID, per_cell=True, mean=1, std=0.1)}, data)
    return " ".join(on_patterns(sample(problem, ji.Linear(draws=100)), "d"))


@pytest.mark.parametrize("kind", GROUPS)
def test_shared_errors_are_named_though_the_misfit_is_right_and_statics_cure_them(kind):
    random = np.random.default_rng(0)
    errors = random.normal(0, 0.1, 400) + random.normal(0, 0.1, 100)[GROUPS[kind]]
    assert f"statics by {kind}" in remark(errors, std=0.14)
    assert not remark(errors, std=0.1, statics={kind: 0.1})
    assert not remark(errors, std=0.5)  # which leaves the bands wide enough


def test_errors_that_grow_with_offset_are_named_and_plain_ones_are_not():
    for seed in range(5):
        plain = np.random.default_rng(seed).normal(0, 0.01, 400)
        assert not remark(plain, std=0.01)
    assert "long offsets" in remark(plain * OFFSETS, std=0.08)
    assert not remark(plain * OFFSETS, std=0.01 * OFFSETS)


def test_segments_are_runs_of_neighbours_in_any_order_of_the_picks():
    order = np.random.default_rng(0).permutation(400)
    found = np.unique(segments(*ENDS[:, order]), axis=0, return_inverse=True)[1].ravel()
    assert (found == GROUPS["segment"][order]).all()


def test_a_run_whose_inputs_are_lost_still_has_a_summary():
    data = {"d": ji.Data(RAYS, OFFSETS, ji.Noise(std=0.1))}
    run = sample(ji.Problem(GRID, {"m": ji.Gaussian(mean=1, std=0.1)}, data), ji.Linear(draws=200))
    (run.path / "inputs" / "problem.json").unlink()
    assert ji.summary(run.path)["converged"]
