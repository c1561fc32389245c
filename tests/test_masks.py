"""What lies under a mask is never used: the entry counts as absent, or the array is refused."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._commands.fit_sample import as_model, as_points
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.training_image import prepare_image

QUIET = {"progress": False, "report": False}
GRID = ji.Grid(x=ji.Axis(0.5, 1, 2), z=ji.Axis(0.5, 1, 2))
FIELD = np.ma.masked_equal([[1.0, 2], [9, 1]], 9)
PAIR = np.ma.masked_equal([1.0, 9], 9)
TWO = ji.Matrix(np.ones((2, 4)), field="m")
CELLS = {"m": ji.Gaussian(GRID, mean=1, std=1, per_cell=True)}


class Weighted(ji.Forward):
    weights: np.ndarray
    size: int = 2

    def __call__(self, values):
        return self.weights * values["m"][0]


REFUSED = {
    "matrix": lambda: ji.Matrix(FIELD, field="m"),
    "a list of masked rows": lambda: ji.Matrix([PAIR, PAIR], field="m"),
    "mean": lambda: ji.FFTMA(GRID, mean=FIELD, covariance="1 Sph(2)"),
    "one masked number": lambda: ji.Gaussian(mean=np.ma.masked, std=1),
    "points": lambda: ji.Point(GRID, FIELD, field="m"),
    "sources": lambda: ji.StraightRay(GRID, FIELD, np.zeros((2, 2)), slowness="m"),
    "surface": lambda: ji.Grid(x=GRID.x, z=GRID.z, surface=FIELD),
    "the place of a hard datum": lambda: hard_cells(GRID, np.ma.masked_equal([[9, 1, 2]], 9)),
    "std": lambda: ji.Data(TWO, [1, 2], ji.Noise(std=PAIR)),
    "covariance": lambda: ji.Data(TWO, [1, 2], ji.Noise(covariance=FIELD)),
    "bias": lambda: ji.Data(TWO, [1, 2], ji.Noise(std=1, modelling_mean=PAIR)),
    "use": lambda: ji.Data(TWO, [1, 2], ji.Noise(std=1, use=PAIR > 0)),
    "every value": lambda: ji.Data(TWO, np.ma.masked_all(2), ji.Noise(std=1)),
    "truth": lambda: ji.Problem(GRID, CELLS, truth={"m": FIELD}),
    "start": lambda: ji.Metropolis(start={"m": FIELD}).plan(ji.Problem(GRID, CELLS)),
    "predict": lambda: ji.predict(ji.Problem(GRID, CELLS, {"d": ji.Data(TWO)}), {"m": FIELD}),
    "a call": lambda: ji.Point(GRID, [[1, 1]], field="m")({"m": FIELD}),
    "own class": lambda: ji.Problem(GRID, CELLS, {"d": ji.Data(Weighted(PAIR))}),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_mask_with_no_plain_meaning_is_refused(case):
    with pytest.raises(ji.InputError, match="masked"):
        REFUSED[case]()


@pytest.mark.parametrize(
    "noise",
    [
        {"std": np.ma.masked_less([0.5, -9999, 2], 0), "relative": 0.1},
        {"std": [0.5, 0, 2]},
        {"covariance": np.ma.masked_invalid([[1, np.nan, 0.3], [np.nan] * 3, [0.3, np.nan, 2]])},
    ],
)
@pytest.mark.parametrize("hidden", [-9999, np.nan])
def test_a_masked_datum_counts_as_one_that_is_not_there(noise, hidden):
    value = np.ma.array([1, hidden, 2], mask=[0, 1, 0])
    masked = ji.Data(ji.Matrix(np.eye(3), field="m"), value, ji.Noise(**noise)).likelihood
    kept = {k: np.asarray(v)[(slice(None, None, 2),) * np.ndim(v)] for k, v in noise.items()}
    absent = ji.Data(TWO, [1, 2], ji.Noise(**kept)).likelihood
    assert masked(np.array([0.5, 7, 1]), {}) == pytest.approx(absent(np.array([0.5, 1]), {}))
    assert masked.constant == pytest.approx(absent.constant)


def test_a_run_leaves_masked_data_out_and_so_does_resuming_it(tmp_path):
    data = ji.Data(ji.Matrix(np.ones((2, 1)), field="m"), PAIR, ji.Noise(std=1))
    problem = ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)}, {"d": data})
    assert ji.check(problem)["data"]["d"]["value"] == {"min": 1, "median": 1, "max": 1}
    ji.run(problem, tmp_path, sampler=ji.Linear(draws=500), **QUIET)
    result = ji.resume(tmp_path, 1000, **QUIET)
    assert result.mean("m") == pytest.approx(0.5, abs=1e-5)
    assert result.draws("m")[0, 500:].mean() == pytest.approx(0.5, abs=4 * np.sqrt(0.5 / 500))
    np.testing.assert_array_equal(result.observed("d"), [1, np.nan])


def test_masked_hard_data_cells_of_an_image_and_values_of_a_sample_are_absent():
    rows = np.ma.masked_equal([[9, 9, 9], [0.5, 0.5, 9], [1.5, 1.5, 3]], 9)
    np.testing.assert_array_equal(hard_cells(GRID, rows), [[3], [3]])
    image = prepare_image(GRID, FIELD.astype(int))
    assert image.codes == (1, 2) and image.known.tolist() == [[True, True], [False, True]]
    for prior in (ji.FFTMA, ji.DSSIM):
        made = [prior(GRID, covariance="1 Sph(2)", histogram=h) for h in (FIELD, [1, 2, 1])]
        np.testing.assert_equal(*(eqx.filter(jax.tree.leaves(m), eqx.is_array) for m in made))


def test_fit_leaves_out_masked_cells_and_points():
    np.testing.assert_array_equal(as_model(FIELD, 1, None, None)[0], [[1, 2], [np.nan, 1]])
    np.testing.assert_array_equal(as_points(FIELD, None, None)[0], [[1, 2]])


def test_a_masked_response_is_not_physical():
    forward = ji.Function(lambda m: np.ma.sqrt([m, -m]), 2, traced=False)
    np.testing.assert_array_equal(forward({"m": 4.0}), [2, np.nan])
