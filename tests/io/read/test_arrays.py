import struct
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from PIL import Image

from jaxinv._core.errors import InputError, InputWarning
from jaxinv._io.read import text
from jaxinv._io.read.arrays import read_array
from jaxinv._io.read.images import read_image
from jaxinv._io.read.models import read_model

# No flip or transposition maps either onto itself.
FLAG = np.array([[1, 1, 2], [0, 1, 0], [0, 0, 0], [0, 0, 0]], np.uint8)
STACK = np.arange(3 * 5 * 6, dtype=np.uint8).reshape(3, 5, 6)


def gslib(title, count="1"):
    def write(path, image):
        nx, ny, nz = (*image.shape[::-1], 1)[:3]
        head = f"{title}\n{count}\nfacies\n".format(nx=nx, ny=ny, nz=nz)
        path.write_text(head + "\n".join(map(str, image.ravel())))

    return write


def page_by_page(path, stack):
    for page in stack:
        tifffile.imwrite(path, page, append=True)


def colours(path, image):
    Image.fromarray(np.uint8([[0, 0, 90], [200, 0, 0], [250, 250, 0]])[image]).save(path)


def palette(path, image):
    picture = Image.fromarray(image)
    picture.putpalette([255, 255, 255, 0, 0, 0, 255, 0, 0])
    picture.save(path)


ANY_AXES = {
    "a.npy": np.save,
    "a.npz": lambda path, image: np.savez_compressed(path, image=image),
    "a.mat": lambda path, image: scipy.io.savemat(path, {"image": image}),
    "a.tif": lambda path, image: tifffile.imwrite(path, image, photometric="minisblack"),
    "title.gslib": gslib("{nx} {ny} {nz} 1.0 1.0 1.0 0.5 0.5 0.5"),
    "count.gslib": gslib("made in 2021", "1 {nx} {ny} {nz}"),
    "worded.gslib": gslib("image 7 of size {nx} {ny} {nz}"),
    "a.sgems": gslib("grid ({nx}x{ny}x{nz})"),
}
FLAT = {
    "grey.png": lambda path, image: Image.fromarray(image).save(path),
    "colours.png": colours,
    "colours.tiff": colours,
    "palette.png": palette,
    "a.txt": np.savetxt,
    "pandas.csv": lambda path, image: np.savetxt(
        path, np.c_[0:4, image], "%d", ",", header=",0,1,2", comments=""
    ),
    "a.csv": lambda path, image: np.savetxt(path, image, "%d", delimiter=";"),
}
STACKS = {
    "pages.tiff": page_by_page,
    "planes.tiff": lambda path, stack: tifffile.imwrite(
        path, stack, photometric="rgb", planarconfig="separate"
    ),
}


@pytest.mark.parametrize("name", ANY_AXES | FLAT)
def test_the_top_row_of_an_image_comes_first_and_x_runs_fastest(tmp_path, name):
    (ANY_AXES | FLAT)[name](tmp_path / name, FLAG)
    np.testing.assert_array_equal(read_image(tmp_path / name), FLAG)


@pytest.mark.parametrize("name", ANY_AXES | STACKS)
def test_a_stack_is_ordered_z_y_x(tmp_path, name):
    (ANY_AXES | STACKS)[name](tmp_path / name, STACK)
    np.testing.assert_array_equal(read_image(tmp_path / name), STACK)


def test_missing_cells_of_an_image_are_nan_and_of_a_model_are_refused(tmp_path):
    gap = FLAG == 2
    gslib("{nx} {ny} {nz}")(tmp_path / "a.dat", np.where(gap, -997799, FLAG.astype(int)))
    np.savetxt(tmp_path / "a.txt", np.where(gap, np.nan, FLAG))
    np.save(tmp_path / "a.npy", np.where(gap, -9999999.0, FLAG))
    Image.fromarray(np.dstack([FLAG, np.uint8(255 * ~gap)])).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "a.tif", FLAG, extratags=[(42113, "s", 0, "2")])
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_image(path), np.where(gap, np.nan, FLAG))
        with pytest.raises(InputError, match=r"missing|NaN"):
            read_array(path)


def test_a_first_row_that_is_all_missing_is_not_a_header(tmp_path):
    (tmp_path / "a.csv").write_text("NA,NA\n0,1\n")
    np.testing.assert_array_equal(read_image(tmp_path / "a.csv"), [[np.nan, np.nan], [0, 1]])


def test_a_gslib_file_that_is_cut_short_is_refused(tmp_path):
    gslib("3 5 1")(tmp_path / "a.dat", FLAG)
    with pytest.raises(InputError, match="15 cells, but it holds 12"):
        read_image(tmp_path / "a.dat")


def test_a_field_is_one_column_or_has_the_shape_of_the_grid(tmp_path):
    np.savetxt(tmp_path / "column.txt", FLAG.ravel())
    np.testing.assert_array_equal(read_model(tmp_path / "column.txt", FLAG.shape), FLAG)
    np.save(tmp_path / "turned.npy", FLAG.T)
    with pytest.raises(InputError, match="transposed"):
        read_model(tmp_path / "turned.npy", FLAG.shape)


def test_one_of_several_variables_must_be_named(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"G": scipy.sparse.csc_array(FLAG * 1.0), "Ct": STACK})
    np.testing.assert_array_equal(read_array(tmp_path / "a.mat:G"), FLAG)
    with pytest.raises(InputError, match=r'Name one: "a.mat:NAME"'):
        read_array(tmp_path / "a.mat")


@pytest.mark.parametrize("code", [-99, -999, -999.25, -9999, -32768, 9999, -1e21, 1e31, -3.4e38])
@pytest.mark.parametrize("name", ["a.npy", "a.tif", "title.gslib"])
def test_a_code_far_from_all_values_is_a_missing_cell(tmp_path, name, code):
    ANY_AXES[name](tmp_path / name, np.where(FLAG == 2, code, np.float32(FLAG)))
    with pytest.warns(InputWarning, match="as missing, in 1 cells"):
        image = read_image(tmp_path / name)
    np.testing.assert_array_equal(image, np.where(FLAG == 2, np.nan, FLAG))


def test_a_model_with_a_null_value_is_refused(tmp_path):
    np.savetxt(tmp_path / "a.txt", [1500, 4500, -999.25])
    with pytest.raises(InputError, match=r"missing.*-999.25"):
        read_array(tmp_path / "a.txt")


@pytest.mark.parametrize(
    "values",
    [[-1200, -999, 40], [-60, -99, 3], [400, 999, 450], [6000, 9999, 100], [1e19, 1e21, 1e23]],
)
def test_a_code_among_values_of_its_size_is_a_value(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    assert read_image(tmp_path / "a.npy").tolist() == values


def test_an_esri_grid_is_read_with_the_null_that_it_declares(tmp_path):
    head = "ncols 3\nnrows 8\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value 2"
    rows = np.tile(FLAG, (2, 1))
    np.savetxt(tmp_path / "a.asc", rows, "%d", header=head, comments="")
    np.testing.assert_array_equal(read_image(tmp_path / "a.asc"), np.where(rows == 2, np.nan, rows))


class Marker:
    """Unpickling one makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).touch, (self.path,)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_a_pickle_is_refused_and_never_run(tmp_path, name, save):
    save(tmp_path / name, np.array([Marker(tmp_path / "ran")]))
    with pytest.raises(InputError, match="object values"):
        read_array(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.tif", "grey.png"])
def test_an_array_is_judged_by_its_unpacked_size(tmp_path, monkeypatch, name):
    (ANY_AXES | FLAT)[name](tmp_path / name, np.zeros((500, 500), np.uint8))
    monkeypatch.setattr(text, "MAX_ARRAY_BYTES", 1_000_000)
    with pytest.raises(InputError, match=r"250,000 numbers, which would need 2.0 MB"):
        read_image(tmp_path / name)


def test_a_tiny_png_that_claims_a_vast_image_is_refused_from_its_header(tmp_path):
    chunk = b"IHDR" + struct.pack(">IIBBBBB", 10**6, 10**6, 8, 0, 0, 0, 0)
    header = b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + struct.pack(">I", zlib.crc32(chunk))
    (tmp_path / "a.png").write_bytes(header)
    with pytest.raises(InputError, match=r"8.0 TB of memory"):
        read_image(tmp_path / "a.png")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.tif", "grey.png"])
def test_a_binary_file_that_is_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    (ANY_AXES | FLAT)[name](path, np.random.default_rng(0).integers(0, 255, (40, 40), np.uint8))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="cannot be read as"):
        read_image(path)


@pytest.mark.parametrize(
    ("name", "shape", "facies"),
    [("dunes.tiff", (114, 114), 3), ("ti_cb_6x6_40_40_40.dat", (40, 40, 40), 2)],
)
def test_public_images_have_their_known_facies(shared, name, shape, facies):
    image = read_image(shared(f"data/training-images/{name}"))
    assert (image.shape, len(np.unique(image))) == (shape, facies)
