"""Surfer's, ESRI's and geone's grids."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from jaxinv import InputError, read_array, read_image
from jaxinv._io.read.samples import read_sample
from tests.arrows import ARROW, arrow_file
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv.InputWarning")

HEADERS = {
    "a.grd": "DSAA\n3 2\n0 2\n0 1\n1 6\n",
    "a.asc": "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -1\n",
}


def test_a_surfer_grid_has_its_first_row_at_the_bottom():
    grid = read_array(FILES / "surfer-grid.grd")
    assert grid.shape == (12, 20) and grid.mean() == pytest.approx(1149.3, abs=0.05)
    assert grid[-1, :3].tolist() == [1460, 1507.9, 1544.1]
    assert len(read_sample(FILES / "surfer-grid.grd")) == 240


def test_geone_s_images_have_the_size_in_their_comments():
    one, two = FILES / "sized-in-comments.txt", FILES / "sized-in-comments-2var.txt"
    np.testing.assert_array_equal(read_image(one), np.loadtxt(one, skiprows=15).reshape(16, 24))
    trend = np.loadtxt(two, skiprows=15)[:, 1].reshape(16, 24)
    np.testing.assert_array_equal(read_image(f"{two}:trend"), trend)
    with pytest.raises(InputError, match=r"2 variables \(facies, trend\).*2var.txt:facies"):
        read_image(two)


def test_a_size_in_the_comments_of_a_plain_matrix_changes_nothing(tmp_path):
    np.savetxt(tmp_path / "a.txt", ARROW, header="nx 7\nny 5")
    np.testing.assert_array_equal(read_image(tmp_path / "a.txt"), ARROW)


@given(
    st.lists(st.floats(0, 90), min_size=6, max_size=6),
    st.lists(st.sampled_from([" ", "\t", "\n", " \r\n\r\n"]), min_size=6, max_size=6),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_numbers_are_kept_however_they_are_laid_out(tmp_path_factory, values, gaps, mark, encoding):
    body = "".join(f"{value!r}{gap}" for value, gap in zip(values, gaps, strict=True))
    for name, header in HEADERS.items():
        file = tmp_path_factory.mktemp("grid") / name
        file.write_bytes((header + body.replace(".", mark)).encode(encoding))
        rows = read_array(file)[:: -1 if name == "a.grd" else 1]
        assert rows.ravel().tolist() == values


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("1 2 3\n4 5\n", "6 cells, but it holds 5"),
        ("1 2 3\n4 5 6 7\n", "6 cells, but it holds 7"),
        ("1 2 3\n4 x 6\n", r"line [78]: 'x' is not a number"),
        ("1,2,3\n4,5,6\n", "is not a number"),
    ],
)
@pytest.mark.parametrize("name", HEADERS)
def test_a_damaged_grid_is_refused_and_not_filled_with_zeros(tmp_path, name, body, words):
    (tmp_path / name).write_text(HEADERS[name] + body)
    with pytest.raises(InputError, match=words):
        read_image(tmp_path / name)


@pytest.mark.parametrize("name", ["six.grd", "seven.grd", "geone.txt"])
def test_a_grid_that_is_cut_short_is_refused(tmp_path, name):
    file, _ = arrow_file(tmp_path, name, "map")
    file.write_bytes(file.read_bytes()[:-10])
    with pytest.raises(InputError, match=r"cannot be read as a Surfer grid|35 cells, but it holds"):
        read_image(file)


def test_blanked_nodes_are_missing(tmp_path):
    (tmp_path / "a.grd").write_text(HEADERS["a.grd"] + "4 5 6\n1 1.70141e+038 3\n")
    (tmp_path / "a.asc").write_text(HEADERS["a.asc"] + "1 -1 3\n4 5 6\n")
    for name in HEADERS:
        np.testing.assert_array_equal(read_image(tmp_path / name), [[1, np.nan, 3], [4, 5, 6]])


def test_the_scale_and_null_beside_a_geotiff_are_those_that_gdal_finds(tmp_path):
    import rasterio

    tifffile.imwrite(tmp_path / "a.tif", ARROW + 2 * np.eye(5, 7, dtype="u1"))
    (tmp_path / "a.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>2.0E+00</NoDataValue>'
        "<Offset>1500</Offset><Scale>0.25</Scale></PAMRasterBand></PAMDataset>"
    )
    with pytest.warns(UserWarning, match="geotransform"), rasterio.open(tmp_path / "a.tif") as file:
        expected = (file.read(1, masked=True) * file.scales[0] + file.offsets[0]).filled(np.nan)
    assert np.isnan(expected).any() and np.nanmin(expected) == 1500
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), expected)
