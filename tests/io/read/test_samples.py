"""A table's coordinates and labels never pass for values."""

import numpy as np
import pytest

import jaxinv
from jaxinv._commands.check import check, describe
from jaxinv._core.errors import InputError, InputWarning
from jaxinv._io.read.models import read_model
from jaxinv._io.read.samples import read_sample

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

RANDOM = np.random.default_rng(0)
VALUES, IDS = RANDOM.uniform(2, 9, 40).round(3), np.arange(1.0, 41)
DEPTHS, EASTINGS = np.linspace(1, 10, 40), RANDOM.uniform(0, 100, 40)
PROBLEM = """
[grid]
z = { start = 0.5, step = 1, count = 8 }
[prior.m]
type = "fftma"
covariance = "1 Exp(3)"
histogram = "a.csv"
[data.d]
file = "picks.csv"
forward = { type = "point", field = "m" }
noise = { std = %s }
"""


@pytest.fixture
def table(tmp_path):
    def save(header, *columns, name="a.csv"):
        np.savetxt(tmp_path / name, np.column_stack(columns), "%s", ",", header=header, comments="")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("id,value", (IDS, VALUES)),
        ("depth,value", (DEPTHS, VALUES)),
        ("Vp (km/s),Sample no", (VALUES, IDS)),
        ("well,Depth (m),porosity,std", (IDS // 9, DEPTHS, VALUES, VALUES / 9)),
        ("time,value", (DEPTHS, VALUES)),
        (",vp", (IDS, VALUES)),
        ("", (["BH1"] * 40, VALUES)),
        ("depth", (VALUES,)),
    ],
)
def test_the_column_of_values_is_read_alone(table, header, columns):
    np.testing.assert_array_equal(read_sample(table(header, *columns)), VALUES)


@pytest.mark.parametrize(
    ("header", "columns", "named"),
    [
        ("", (IDS, VALUES), r"column 1 \(1 to 40\), column 2 \(2"),
        ("", (DEPTHS, VALUES), r"column 1 \(1 to 10\)"),
        ("", (EASTINGS, EASTINGS[::-1], VALUES), "column 3"),
        ("V1,V2", (IDS, VALUES), "'V1' .*'V2'"),
        ("vp,vs", (VALUES, VALUES / 2), "'vp', 'vs'"),
        ("depth,vp,vs", (DEPTHS, VALUES, VALUES / 2), "'depth', 'vp', 'vs'"),
        ("vp mean,vp spread", (VALUES, VALUES / 20), "'vp mean' .*'vp spread'"),
        ("value,count", (DEPTHS, IDS), "as many times as it occurs"),
        ("id,value", (["1", "2", "Total"], [3, 4, 7]), "line 4: 'Total' is no part"),
        ("x,frequency", (DEPTHS, IDS), "'x', 'frequency'"),
    ],
)
def test_a_table_with_no_evident_column_of_values_is_refused(table, header, columns, named):
    with pytest.raises(InputError, match=named):
        read_sample(table(header, *columns))


def test_a_table_in_an_array_is_refused_in_a_file_and_in_python(tmp_path):
    np.save(tmp_path / "a.npy", rows := np.column_stack([DEPTHS, VALUES]))
    with pytest.raises(InputError, match="2 columns that look like different"):
        read_sample(tmp_path / "a.npy")
    for prior in (jaxinv.FFTMA, jaxinv.DSSIM):
        with pytest.raises(InputError, match="2 columns that look like different"):
            prior(jaxinv.Grid(z=jaxinv.Axis(0, 1, 4)), covariance="1 Exp(3)", histogram=rows)


def test_all_the_cells_of_a_model_are_still_a_sample(table):
    trend, facies = DEPTHS[:, None] + RANDOM.normal(size=(40, 8)), np.tri(40, 8)
    for model in (trend, trend.T, facies, RANDOM.lognormal(0, 1.5, (200, 6)), VALUES[None]):
        np.testing.assert_array_equal(read_sample(table("", *model.T)), model.ravel())
    for header in ("", "well 1,well 2", "vp north,vp south"):
        with pytest.warns(InputWarning, match="all 2 columns were pooled"):
            assert len(read_sample(table(header, VALUES[:20], VALUES[20:]))) == 40


def test_a_list_of_points_is_no_model_or_image(table):
    file = table("x,z,facies", IDS, DEPTHS, IDS % 2)
    for read in (jaxinv.read_image, lambda path: read_model(path, (40, 3))):
        with pytest.raises(InputError, match="columns x, z, facies, and 'x' would be read"):
            read(file)
    with pytest.raises(InputError, match="--points"):
        jaxinv.fit(file, cell=1)
    assert jaxinv.read_array(file).shape == (40, 3)
    assert jaxinv.read_image(table("x=-1,x=0.5,x=2", IDS, DEPTHS, VALUES)).shape == (40, 3)


def test_check_names_the_column_and_noise_takes_no_ids_for_errors(table, tmp_path):
    table("id,value", IDS, VALUES)
    table("z,value", [1, 2, 3, 4], VALUES[:4], name="picks.csv")
    table("id,std", [1, 2], [0.1, 0.2], name="std.csv")  # as many numbers as there are picks
    (problem := tmp_path / "problem.toml").write_text(PROBLEM % '"std.csv"')
    with pytest.raises(InputError, match="'id' would be read as values"):
        check(problem)
    problem.write_text(PROBLEM % 1)
    said = f"value = column 2 'value': {VALUES.min()} to {VALUES.max()}\n  not used: id"
    assert said in describe(check(problem))
