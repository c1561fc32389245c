import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxinv._core.errors import InputError, InputWarning, RowError
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.fat_ray import FatRay
from jaxinv._forward.straight_ray import StraightRay, ray_lengths
from jaxinv._forward.survey import distinct_pairs

SECTION = Grid(x=Axis(0.05, 0.1, 10), z=Axis(0.15, 0.3, 6))
VOLUME = Grid(x=Axis(0.05, 0.1, 7), y=Axis(0.1, 0.2, 11), z=Axis(0.15, 0.3, 5))
CROSSHOLE = Grid(x=Axis(-1, 0.15, 47), z=Axis(0, 0.15, 87))


def lengths(grid, source, receiver):
    pairs = distinct_pairs(grid, [source], [receiver])
    return ray_lengths(grid, pairs).toarray().reshape(grid.shape)


def kernels(forward):
    return np.asarray(eqx.filter_jit(forward.jacobian)({"s": np.ones(forward.grid.shape)})["s"])


@given(st.data(), st.sampled_from([SECTION, VOLUME]))
def test_rows_sum_to_the_distance_along_edges_and_through_corners(data, grid):
    def point():  # mostly on edges
        cells = [data.draw(st.integers(0, n) | st.floats(0, n)) for n in grid.shape]
        return np.multiply(cells, grid.steps)[::-1]

    source, receiver = point(), point()
    row = lengths(grid, source, receiver)
    assert row.min() >= 0
    assert row.sum() == pytest.approx(np.linalg.norm(source - receiver), abs=1e-6)


@pytest.mark.parametrize(
    ("grid", "source", "receiver"),
    [(SECTION, (0.93, 0.1), (0.02, 1.7)), (VOLUME, (0.03, 2.1, 0.2), (0.7, 0.1, 1.4))],
)
def test_lengths_match_a_count_of_points_along_the_ray(grid, source, receiver):
    points = np.linspace(source, receiver, 100_000)
    counted = np.bincount(grid.cell_of(points), minlength=grid.size) / len(points)
    distance = np.linalg.norm(np.subtract(source, receiver))
    np.testing.assert_allclose(
        lengths(grid, source, receiver).ravel(), counted * distance, atol=1e-4
    )


def test_a_ray_along_an_edge_is_shared_by_both_sides():
    np.testing.assert_allclose(lengths(SECTION, (0, 0.9), (1, 0.9))[2:4], 0.05)


def test_a_million_cells_take_no_dense_matrix():
    grid = Grid(x=Axis(0, 1, 1000), z=Axis(0, 1, 1000))
    depths = np.random.default_rng(0).uniform(0, 999, (2, 702, 1))
    sources, receivers = np.insert(depths[0], 0, 0, axis=1), np.insert(depths[1], 0, 999, axis=1)
    forward = StraightRay(grid, sources, receivers, slowness="s")
    on_device = jax.device_put(jax.tree.leaves(forward.operator))
    assert sum(leaf.nbytes for leaf in on_device) < 50e6  # dense, it would be 2.8 GB


def test_fat_rays_follow_their_formula_and_sum_to_the_distance():
    source, receiver = np.array([0, 3.0]), np.array([5, 7.0])
    keys = {"frequency": 0.2, "reference_velocity": 0.12, "alpha": 1.2}
    (row,) = kernels(FatRay(CROSSHOLE, [source], [receiver], slowness="s", **keys))
    distance = np.linalg.norm(source - receiver)
    path = sum(np.linalg.norm(CROSSHOLE.centres - end, axis=-1) for end in (source, receiver))
    delay = (path - distance) / 0.12
    weights = np.cos(2 * np.pi * 0.2 * delay) * np.exp(-((4 * 1.2 * 0.2 * delay) ** 2))
    np.testing.assert_allclose(row, weights * distance / weights.sum(), atol=2e-4 * row.max())


def test_fat_rays_thinner_than_a_cell_are_straight_and_say_so():
    with pytest.warns(InputWarning, match="thinner than a cell"):
        forward = FatRay(
            SECTION, [(0, 0.1)], [(1, 1.3)], slowness="s", frequency=100, reference_velocity=0.1
        )
    np.testing.assert_allclose(kernels(forward)[0], lengths(SECTION, (0, 0.1), (1, 1.3)), 1e-6)


def test_a_frequency_needs_its_velocity():
    with pytest.raises(InputError, match="reference_velocity"):
        FatRay(SECTION, [(0, 0)], [(1, 1)], slowness="s", frequency=50)


@pytest.mark.parametrize("model", [StraightRay, FatRay])
def test_a_ray_through_air_is_refused_naming_eikonal(model):
    valley = Grid(x=SECTION.x, z=SECTION.z, surface=[(0, 0), (0.5, 1), (1, 0)])
    with pytest.raises(RowError, match=r"datum 2: .* through the air.*eikonal"):
        model(valley, [(0, 1.5), (0, 0.2)], [(1, 1.5), (1, 0.2)], slowness="s")


def test_a_ray_along_flat_ground_lies_wholly_in_the_ground():
    flat = Grid(x=SECTION.x, z=SECTION.z, surface=[(0, 0.6)])
    np.testing.assert_allclose(lengths(flat, (0, 0.6), (1, 0.6))[2], 0.1)


def test_the_linear_operator_takes_negative_slowness():
    forward = StraightRay(SECTION, [(0, 0.1)], [(1, 0.1)], slowness="s")
    assert forward.linear
    np.testing.assert_allclose(forward.apply_linear({"s": -2.0}), [-2], rtol=1e-6)
    assert not StraightRay(SECTION, [(0, 0.1)], [(1, 0.1)], velocity="v").linear
