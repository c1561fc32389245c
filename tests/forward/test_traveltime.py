"""What holds for all three traveltime models."""

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxinv._core.errors import InputError, RowError
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.eikonal import Eikonal
from jaxinv._forward.fat_ray import FatRay
from jaxinv._forward.straight_ray import StraightRay

pytestmark = pytest.mark.parametrize("model", [StraightRay, FatRay, Eikonal])

SOURCES = np.array([(0.0, 0.62), (0.0, 0.62), (2.9, 1.5), (0.13, 2.2), (1.0, 1.0), (0.13, 2.2)])
RECEIVERS = np.array([(2.9, 1.5), (2.9, 1.5), (0.0, 0.62), (2.77, 0.9), (1.0, 1.0), (3.0, 2.6)])
DISTANCES = np.linalg.norm(SOURCES - RECEIVERS, axis=1)


def grid_at(east=0.0, down=0.0):
    """The top two rows are air."""
    x, z = Axis(east + 0.125, 0.25, 12), Axis(down + 0.1, 0.2, 13)
    return Grid(x=x, z=z, surface=[(east, down + 0.4)])


GRID = grid_at()
ROUGH = np.exp(0.1 * np.random.default_rng(0).normal(size=GRID.shape)).astype(np.float32)


@eqx.filter_jit
def times(forward, fields):
    return jax.vmap(lambda field: forward({"m": field}))(fields)


def one(forward, field):
    return np.asarray(times(forward, np.broadcast_to(np.float32(field), (4, *GRID.shape)))[0])


def test_a_uniform_medium_gives_distance_over_velocity(model):
    forward = model(GRID, SOURCES, RECEIVERS, velocity="m")
    np.testing.assert_allclose(one(forward, 4.0), DISTANCES / 4, rtol=1e-4)


def test_repeated_and_reversed_pairs_are_solved_once(model):
    forward = model(GRID, SOURCES, RECEIVERS, velocity="m")
    assert forward.pair_of_datum.max() + 1 == 4
    assert len(set(one(forward, ROUGH)[:3])) == 1


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan, np.inf])
def test_a_bad_value_gives_nan_in_the_ground_and_nothing_in_the_air(model, bad):
    fields = np.stack([ROUGH] * 4)
    fields[1, :2], fields[2, -1, 0], fields[3] = bad, bad, bad
    result = times(model(GRID, SOURCES, RECEIVERS, velocity="m"), fields)
    assert np.isfinite(result[0]).all()
    np.testing.assert_array_equal(result[1], result[0])
    assert np.isnan(result[2:]).all()


def test_map_coordinates_give_the_same_times(model):
    shift = np.array([6_234_567.0, 1_000_000.0])
    local = model(GRID, SOURCES, RECEIVERS, velocity="m")
    mapped = model(grid_at(*shift), SOURCES + shift, RECEIVERS + shift, velocity="m")
    np.testing.assert_allclose(one(mapped, ROUGH), one(local, ROUGH), rtol=2e-6)


def test_the_jacobian_matches_finite_differences(model):
    forward = model(GRID, SOURCES, RECEIVERS, velocity="m")
    jacobian = np.asarray(eqx.filter_jit(forward.jacobian)({"m": ROUGH})["m"])
    direction = np.random.default_rng(1).normal(size=GRID.shape)
    change = (
        one(forward, ROUGH + 5e-4 * direction) - one(forward, ROUGH - 5e-4 * direction)
    ) / 1e-3
    np.testing.assert_allclose(np.tensordot(jacobian, direction), change, atol=3e-3)
    assert not jacobian[:, :2].any()


def test_a_scalar_is_a_uniform_slowness_and_coverage_sums_to_the_rays(model):
    forward = model(GRID, SOURCES, RECEIVERS, slowness="m")
    forward.check({"m": ()})
    coverage = eqx.filter_jit(forward.coverage)({"m": np.array(2.0)})
    assert coverage.shape == GRID.shape
    assert coverage.sum() == pytest.approx(DISTANCES.sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("receiver", "message"),
    [((1, 2.7), r"is below the grid.*Extend grid\.z"), ((1, 0.1), "is in the air")],
)
def test_a_sensor_out_of_the_ground_is_refused_with_its_row(model, receiver, message):
    with pytest.raises(RowError, match=f"datum 2: receiver .*{message}"):
        model(GRID, SOURCES[:2], [(1, 1), receiver], velocity="m")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either velocity"),
        ({"velocity": "a", "slowness": "b"}, "not both"),
        ({"velocity": 0.1}, "must name a prior"),
    ],
)
def test_the_prior_must_be_named_once(model, keys, message):
    with pytest.raises(InputError, match=message):
        model(GRID, SOURCES, RECEIVERS, **keys)
