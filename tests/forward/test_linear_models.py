import numpy as np
import pytest
from scipy.signal import convolve

from jaxinv._core.errors import InputError, RowError
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.convolution import Convolution
from jaxinv._forward.matrix import Matrix
from jaxinv._forward.operator import Operator
from jaxinv._forward.point import Point

GRID = Grid(x=Axis(0, 1, 21), z=Axis(0, 0.5, 16))
EVERYWHERE = GRID.centres.reshape(-1, 2)
FIELD = np.random.default_rng(0).normal(size=GRID.shape)


def test_point_reads_the_cell_that_holds_it_up_to_the_outer_edge():
    forward = Point(GRID, [(2.4, 1.1), (20.5, 7.75), (-0.5, -0.25)], field="m")
    np.testing.assert_allclose(forward({"m": FIELD}), FIELD[[2, 15, 0], [2, 20, 0]], rtol=1e-6)


@pytest.mark.parametrize("shape", [(3, GRID.size), (3, *GRID.shape)])
def test_matrix_columns_run_with_x_fastest(shape):
    matrix = np.random.default_rng(1).normal(size=shape)
    forward = Matrix(matrix, field="m")
    forward.check({"m": GRID.shape})
    np.testing.assert_allclose(forward({"m": FIELD}), matrix.reshape(3, -1) @ FIELD.ravel(), 1e-4)


@pytest.mark.parametrize(
    ("shape", "message"), [((GRID.size, 3), "Transpose it"), ((3, 21, 16), "Order its axes")]
)
def test_a_matrix_the_wrong_way_round_is_refused(shape, message):
    with pytest.raises(InputError, match=message):
        Matrix(np.ones(shape), field="m").check({"m": GRID.shape})


@pytest.mark.parametrize(("every", "by_matrix"), [(37, True), (1, False)])
def test_convolution_matches_scipy_by_matrix_and_by_fft(every, by_matrix):
    kernel = np.random.default_rng(2).random((9, 13))
    forward = Convolution(GRID, EVERYWHERE[::every], field="m", kernel=kernel)
    assert isinstance(forward.blur, Operator) == by_matrix
    expected = convolve(FIELD, kernel, mode="same").ravel()[::every]
    np.testing.assert_allclose(forward({"m": FIELD}), expected, atol=1e-4)


def test_a_gaussian_kernel_has_its_ranges_and_keeps_a_constant_at_the_edges():
    forward = Convolution(GRID, [(10, 4), (0, 0)], field="m", ranges=[4, 1.5])
    np.testing.assert_allclose(forward({"m": 3.0}), 3, rtol=1e-5)
    row = forward.jacobian({"m": FIELD})["m"][0]
    np.testing.assert_allclose(row[[8, 11], [14, 10]] / row[8, 10], np.exp(-3), rtol=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either kernel"),
        ({"kernel": np.ones((2, 3))}, "odd size"),
        ({"ranges": [1, 2, 3]}, "one for each of x, z"),
        ({"ranges": 0}, "positive"),
        ({"kernel": [[1, 0, -1]], "normalise": True}, "sums to 0"),
    ],
)
def test_a_bad_kernel_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Convolution(GRID, [(10, 4)], field="m", **keys)


def test_a_point_outside_the_grid_is_refused_with_its_row():
    with pytest.raises(RowError, match=r"datum 2: point .* is below the grid"):
        Point(GRID, [(0, 0), (0, 8)], field="m")
