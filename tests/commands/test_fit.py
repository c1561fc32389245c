import json
import warnings

import gstools
import numpy as np
import pytest

from jaxinv._cli.main import main
from jaxinv._commands.draw import draw
from jaxinv._commands.fit import describe, fit
from jaxinv._commands.fit_sample import as_points
from jaxinv._core.errors import InputError, InputWarning
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.normal_score import normal_scores
from jaxinv._geostat.variogram import of_points
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

GRID = "[grid]\nx = { start = 0, step = 1, count = 40 }\nz = { start = 0, step = 1, count = 40 }\n"


def made_by_gstools(model, *axes):
    """Ordered (z, y, x)."""
    return gstools.SRF(model, seed=1, mode_no=1500).structured(axes).T


@pytest.fixture(scope="module")
def section():
    """GSTools turns anticlockwise from x, in radians, and its exp(−h/ℓ) has our range 3ℓ.

    So this is Exp(12, 60, 1/3) in our convention.
    """
    model = gstools.Exponential(dim=2, var=4, len_scale=[4, 4 / 3], angles=np.radians(30))
    return 10 + made_by_gstools(model, np.arange(200) * 1.0, np.arange(220) * 0.5)


def test_rotated_anisotropy_of_gstools_is_recovered_in_our_convention(section):
    found = fit(section, cell=[1.0, 0.5])
    assert " Exp(" in found["prior"]["covariance"]
    # The sample holds some 500 patches of one range by the other, for errors of about 5%.
    assert found["angles"] == pytest.approx([60], abs=3)
    assert found["ranges"] == pytest.approx([12, 4], rel=0.15)
    assert found["sill"] + found["nugget"] == pytest.approx(4, rel=0.1)
    assert found["prior"]["mean"] == pytest.approx(10, abs=0.3)
    for curve in json.loads(json.dumps(found))["variograms"].values():
        assert curve["model"] == pytest.approx(curve["semivariance"], rel=0.15)


def test_3d_fit_has_the_covariance_of_gstools():
    model = gstools.Gaussian(dim=3, len_scale=[4, 2.2, 1.3], angles=[0.7, 0.3, -0.4])
    found = fit(made_by_gstools(model, *[np.arange(34) * 1.5] * 3), cell=1.5, type="gau")
    lags = np.random.default_rng(0).uniform(-4, 4, (300, 3))
    ours = Covariance(found["prior"]["covariance"], 3).on_host(lags)
    assert ours == pytest.approx(model.cov_spatial(lags.T), abs=0.07)


def test_logs_in_map_coordinates_give_a_table_that_loads_with_them_as_hard_data(
    section, tmp_path, capsys
):
    columns = np.cumsum(np.resize([1, 3, 11], 36))
    lines = [
        f"BH{x};{z * 0.5};{500000 + x};{np.exp(section[z, x] / 2)}".replace(".", ",")
        for x in columns
        for z in range(60)
    ]
    logs = tmp_path / "logs.csv"
    logs.write_text("\n".join(["well;Depth (m);Easting;k", *lines]))
    plot = tmp_path / "fit.png"
    arguments = ["--points", "--normal-score", "--type", "Exp", "--name", "k é", "--plot", plot]
    assert main(["fit", str(logs), *map(str, arguments)]) == 0
    assert plot.read_bytes().startswith(b"\x89PNG")

    table = capsys.readouterr().out
    structure = Covariance(table.split('covariance = "')[1].split('"')[0], 2).structures[-1]
    assert structure.angles == pytest.approx([60], abs=10)
    assert structure.range == pytest.approx(12, rel=0.35)
    top = np.exp(section[:60, columns] / 2).max()
    problem = GRID + table + f"hard_data = [[3, 4, {top}]]\n"
    (tmp_path / "problem.toml").write_text(problem, encoding="utf-8")
    draws = draw(tmp_path / "problem.toml", 20)["k é"]
    assert np.median(draws) == pytest.approx(np.exp(5), rel=0.25)


def test_draws_from_the_printed_table_resemble_the_sample(section, tmp_path):
    np.save(tmp_path / "model.npy", section)
    text = describe(fit(tmp_path / "model.npy", cell=[1, 0.5], type="Exp"))
    (tmp_path / "problem.toml").write_text(GRID + text)
    draws = draw(tmp_path / "problem.toml", 20)["field"]
    assert draws.std() == pytest.approx(section.std(), rel=0.1)
    for ours, theirs in [
        (draws[:, 2:, 2:] - draws[:, :-2, :-2], section[4:, 2:] - section[:-4, :-2]),
        (draws[:, 2:, :-2] - draws[:, :-2, 2:], section[4:, :-2] - section[:-4, 2:]),
    ]:
        assert ours.var() == pytest.approx(theirs.var(), rel=0.1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda model: np.exp(model), "far from Gaussian"),
        (lambda model: model > 10, "facies"),
        (lambda model: model + np.arange(200), "longer than the lags"),
        (lambda model: np.random.default_rng(0).normal(size=model.shape), "a guess"),
    ],
)
def test_a_doubtful_fit_warns(section, change, cause):
    with pytest.warns(InputWarning) as caught:
        fit(change(section), cell=[1.0, 0.5], type="Exp")
    assert any(cause in str(warning.message) for warning in caught)


def test_one_borehole_gives_an_isotropic_fit(section):
    rows = np.column_stack([np.zeros(220), np.arange(220) * 0.5, section[:, 0]])
    with pytest.warns(InputWarning, match="one line"):
        assert fit(rows, points=True, type="Exp")["angles"] == []


NOISE = np.random.default_rng(0).normal(size=(30, 30))


@pytest.mark.parametrize(
    ("sample", "keys", "cause"),
    [
        (np.ones((30, 30)), {}, "1 of them different"),
        (NOISE[0, :5], {}, "at least 20"),
        (NOISE[:, :3], {}, "--points"),
        (NOISE, {"points": True}, "rows of coordinates"),
        (NOISE[:, :3], {"points": True, "cell": 1}, "Leave out cell"),
        (NOISE, {"cell": [1, 2, 3]}, "one for each of x, z"),
        (NOISE, {"cell": 0}, "above 0"),
        (NOISE, {"axes": "xyz"}, "does not suit"),
        (NOISE, {"type": "Lin"}, "not positive definite"),
        (NOISE, {"type": "cubic"}, "not known"),
        (NOISE, {"max_lag": 0.5}, "Raise max_lag"),
        (NOISE[:, :3] * [0, 0, 1], {"points": True}, "other places"),
        (NOISE, {"name": "a\nb"}, "cannot name"),
        (NOISE, {"plot": "fit.txt"}, "must end in"),
        ([[1, 2], [3]], {}, "array of numbers"),
        ("absent.csv", {}, "absent.csv"),
    ],
)
def test_bad_input_is_refused_with_the_cause(sample, keys, cause):
    with pytest.raises(InputError, match=cause):
        fit(sample, **keys)


def test_draws_from_a_normal_score_fit_have_the_semivariogram_that_is_plotted(tmp_path):
    with pytest.warns(InputWarning) as caught:
        found = fit(FILES / "floodplain.csv", points=True, normal_score=True, type="Gau")
    assert any("along x" in str(w.message) and "a trend" in str(w.message) for w in caught)
    assert found["sill"] + found["nugget"] == pytest.approx(1, abs=1e-6)

    grid = "x = { start = 0, step = 10, count = 32 }\ny = { start = 0, step = 10, count = 152 }"
    (tmp_path / "problem.toml").write_text(f"[grid]\n{grid}\n{found['table']}")
    rows = np.loadtxt(FILES / "floodplain.csv", delimiter=",", skiprows=1)
    x, y = np.round(rows[:, :2] / 10).astype(int).T
    draws = normal_scores(draw(tmp_path / "problem.toml", 200)["field"][:, y, x])
    sampled = of_points(rows[:, :2], normal_scores(rows[:, 2]))
    mean = np.mean([of_points(rows[:, :2], scores).values for scores in draws], axis=0)
    for axis, unit in zip("xy", np.eye(2), strict=True):
        drawn, curve = sampled._replace(values=mean).along(unit), found["variograms"][axis]
        # The mean of 200 squares has a standard error of 10%, and a direction pools several.
        assert drawn.values @ drawn.pairs == pytest.approx(curve["model"] @ drawn.pairs, rel=0.2)
    # Further out the sample's trend takes it above the variance, where no such prior can follow.
    near = sampled.pairs * (np.linalg.norm(sampled.lags, axis=1) < 150)
    assert mean @ near == pytest.approx(sampled.values @ near, rel=0.2)


def test_a_log_is_fitted_without_its_null_values():
    with pytest.warns(InputWarning) as caught:
        found = fit(FILES / "log_null.csv", points=True, type="Mat")
    assert "-999.25" in str(caught[0].message)
    assert found["prior"]["mean"] == pytest.approx(0.13, abs=0.005)


@pytest.mark.parametrize(
    ("header", "axes", "first"),
    [
        ("Depth (m),Distance (m),k", "xz", [2, 1, 3]),
        ("Ylocation,Xlocation,k", "xy", [2, 1, 3]),
        ("well,TVD,k", "z", [2, 3]),
        ("x,y,water depth", "xy", [1, 2, 3]),
        ("distance,h,k", "xz", [1, 2, 3]),
        ("lat,lon,k", "xy", [2, 1, 3]),
        ("a,b,c", "xz", [1, 2, 3]),
    ],
)
def test_the_axes_of_points_come_from_their_header(tmp_path, header, axes, first):
    (file := tmp_path / "logs.csv").write_text(f"{header}\n1,2,3\n4,5,6\n")
    rows, found, _ = as_points(file, None, file)
    assert (found, rows[0].tolist()) == (axes, first)


def test_clustered_points_have_the_histogram_of_their_area():
    file = FILES / "clustered-with-weights.csv"
    keys = {"points": True, "normal_score": True, "type": "Exp"}
    rows = np.loadtxt(file, delimiter=",", skiprows=1)[:, :3]
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # 40 points are few
        found, unlisted = fit(f"{file}:value", **keys), fit(rows, axes="xy", **keys)
        plain = fit(file, decluster=False, **keys)
    assert found["marginal"]["mean"] == pytest.approx(1.32, abs=0.005)
    assert np.mean(found["prior"]["histogram"]) == pytest.approx(1.32, abs=0.01)
    assert "without weights the mean is 2.5" in describe(found)
    assert unlisted["marginal"]["mean"] == pytest.approx(1.32, abs=0.02)
    assert plain["marginal"]["mean"] == pytest.approx(rows[:, 2].mean())


@pytest.mark.parametrize(
    ("name", "count", "mean"),
    [("described-names.dat", 40, 1.843), ("second-variable.dat", 70, None)],
)
def test_the_named_variable_of_a_geo_eas_file_is_a_map(name, count, mean):
    rows, axes, _ = as_points(f"{FILES / name}:Vp", None, FILES / name)
    written = np.loadtxt(
        FILES / name, skiprows=len((FILES / name).read_text().splitlines()) - count
    )
    assert (axes, rows.tolist()) == ("xy", written[:, [0, 1, -1]].tolist())
    assert mean is None or rows[:, 2].mean() == pytest.approx(mean, abs=5e-4)


def test_a_column_that_may_be_a_coordinate_or_a_variable_is_asked_about(tmp_path):
    (file := tmp_path / "a.csv").write_text("Xloc,Yloc,Kote,k\n1,2,3,4\n5,6,7,8\n")
    with pytest.raises(InputError, match=r"'Kote'.*--axes xyz.*a\.csv:k"):
        as_points(file, None, file)
    assert as_points(file, "xyz", file)[0][0].tolist() == [1, 2, 3, 4]
