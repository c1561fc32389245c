import json

import h5netcdf
import numpy as np
import pytest
from scipy.io import loadmat

import jaxinv

GRID = jaxinv.Grid(x=jaxinv.Axis(0.5, 1, 4), z=jaxinv.Axis(0.5, 1, 3))
LABELS = {"title": "Quarry", "length": "m", "units": {"slowness": "µs/m", "picks": "µs"}}


def problem(labels):
    forward = jaxinv.StraightRay(GRID, [[0, 1], [0, 2]], [[4, 2], [4, 1]], slowness="slowness")
    priors = {"slowness": jaxinv.Gaussian(GRID, mean=5, std=0.5, per_cell=True)}
    data = {"picks": jaxinv.Data(forward, [20, 21], jaxinv.Noise(std=1))}
    return jaxinv.Problem(GRID, priors, data, labels=labels)


def test_labels_reach_every_export_and_do_not_bind_a_resume(tmp_path):
    run = tmp_path / "run"
    jaxinv.run(problem(LABELS), run, progress=False, report=False)
    with h5netcdf.File(run / "posterior.nc") as file:
        names = ("posterior/slowness", "posterior/z", "observed_data/picks")
        assert [file[name].attrs["units"] for name in names] == ["µs/m", "m", "µs"]
        assert file.attrs["title"] == "Quarry"
    found = loadmat(jaxinv.export(run, tmp_path / "a.mat"), simplify_cells=True)
    assert (found["title"], found["units"]["slowness_std"]) == ("Quarry", "µs/m")
    table = jaxinv.export(run, tmp_path / "a.csv", z_up=True)
    assert table.read_text().startswith("x,z,slowness_mean,")
    about = json.loads((tmp_path / "a.csv.json").read_text(encoding="utf-8"))
    assert (about["z"], about["units"]["x"]) == ("elevation", "m")
    assert about["units"]["slowness_p95"] == "µs/m"
    spread = np.load(next((run / "fixed").glob("prior_std*")))
    np.testing.assert_allclose(spread, 0.5, rtol=4 / np.sqrt(2 * 256))
    result = jaxinv.resume(run, problem=problem(None), progress=False, report=False)
    assert result.plot().axes[0].get_xlabel() == "x (m)"


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ({"titel": "a"}, "Did you mean 'title'"),
        ({"units": {"slownes": "s/m"}}, "Did you mean 'slowness'"),
        ({"units": "m/s"}, "units must be a table"),
        ({"length": 1}, "length must be one line of text"),
        ({"title": "two\nlines"}, "title must be one line"),
        ({"elevation": "up"}, "true or false"),
    ],
)
def test_a_bad_label_is_named(labels, words):
    with pytest.raises(jaxinv.InputError, match=f"labels.*{words}"):
        problem(labels)


def test_other_data_keep_the_labels_that_still_apply():
    assert problem(LABELS).with_data({}).labels.units == (("slowness", "µs/m"),)


@pytest.mark.parametrize(
    ("header", "length", "velocity", "upward"),
    [
        ("sx [ft],sz [ft],rx [ft],rz [ft],time (ms)", "ft", "ft/ms", False),
        ("sx,source elevation,rx,receiver elevation,time_us", "", "", True),
    ],
)
def test_init_takes_units_and_elevation_from_a_header(tmp_path, header, length, velocity, upward):
    rows = [f"0,{a},5,{b},{np.hypot(5, a - b):.2f}" for a in range(1, 9) for b in range(1, 9)]
    (tmp_path / "east wall.csv").write_text("\n".join([header, *rows]))
    file = jaxinv.init(tmp_path / "project", picks=tmp_path / "east wall.csv", cell=1)
    labels = jaxinv.load(file).problem.labels
    assert (labels.title, labels.length, labels.elevation) == ("east wall", length, upward)
    assert labels.unit("velocity") == velocity and labels.unit("picks") in ("ms", "µs")
