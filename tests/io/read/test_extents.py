"""A model's file that says where its cells are must be on the grid's."""

import numpy as np
import pytest
import rasterio
import tifffile

from jaxinv import Axis, Grid, InputError
from jaxinv._io.read.images import stored_image
from jaxinv._io.read.models import read_model
from tests.arrows import ARROW, column

MAP = Grid(x=Axis(1002.5, 5, 7), y=Axis(202.5, 5, 5))


def by_gdal(driver):
    def write(path, x, y, step):
        place = rasterio.Affine(step, 0, x, 0, -step, y + 5 * step)
        with rasterio.open(path, "w", driver, 7, 5, 1, None, place, "float32") as file:
            file.write(ARROW, 1)

    return write


def as_text(header):
    def write(path, x, y, step):
        centre = f"{x + step / 2} {y + step / 2}"
        head = header.format(x=x, y=y, step=step, centre=centre)
        path.write_text(f"{head}\nv\n{column(ARROW[::-1])}")

    return write


def by_matrix(path, x, y, step):
    matrix = [step, 0, 0, x, 0, step, 0, y, *[0] * 7, 1]
    tifffile.imwrite(path, ARROW[::-1], extratags=[(34264, "d", 16, matrix)])


WRITERS = {driver: by_gdal(driver) for driver in ("GTiff", "AAIGrid", "GSAG", "GSBG", "GS7BG")} | {
    "matrix": by_matrix,
    "title": as_text("7 1 5 {step} 1 {step} {x} 0 {y}\n1"),
    "title with centres": as_text("7 5 1 {step} {step} 1 {centre} 0\n1"),
    "count": as_text("SGSIM Realizations\n1 7 5 1 {centre} 0.5 {step} {step} 1 1"),
    "geone": as_text("# NX 7\n# NY 5\n# SX {step}\n# SY {step}\n# OX {x}\n# OY {y}"),
}


def read(folder, writer, *place, grid=MAP):
    WRITERS[writer](folder / "a.dat", *place)
    return read_model(folder / "a.dat", grid.shape, grid)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_raster_of_another_place_or_cell_size_is_no_model_but_is_an_image(tmp_path, writer):
    for place, axis in [((1005, 200, 5), "x"), ((1000, -225, 5), "y"), ((1000, 200, 10), "x")]:
        with pytest.raises(InputError, match=f"along {axis} its header .* has cells of 5 from"):
            read(tmp_path, writer, *place)
        np.testing.assert_array_equal(stored_image(tmp_path / "a.dat", 2, MAP).values, ARROW[::-1])


@pytest.mark.parametrize("place", [(1000, 200, 5), (0, 0, 1), (0.5, 0.5, 1), (-0.5, -0.5, 1)])
@pytest.mark.parametrize("writer", WRITERS)
def test_the_grid_s_own_cells_and_a_placeholder_are_taken(tmp_path, writer, place):
    np.testing.assert_array_equal(read(tmp_path, writer, *place), ARROW[::-1])


def test_a_section_may_be_in_depth_or_elevation(tmp_path):
    section = Grid(x=MAP.x, z=MAP.y)
    for bottom in (200, -225):
        np.testing.assert_array_equal(read(tmp_path, "GTiff", 1000, bottom, 5, grid=section), ARROW)
    with pytest.raises(InputError, match="along z"):
        read(tmp_path, "GTiff", 1000, -200, 5, grid=section)


def test_a_title_s_cell_size_counts_without_an_origin_and_its_other_words_do_not(tmp_path):
    def titled(title):
        (tmp_path / "a.dat").write_text(f"{title}\n1\nv\n{column(ARROW)}")
        return read_model(tmp_path / "a.dat", MAP.shape, MAP)

    for title in ("7 5 1 5 5 1", "7 5 1 0 0 0", "7 5 1 run 3 of 9", "7 5 1 2024", "35 1 1 2 2 2"):
        np.testing.assert_array_equal(titled(title), ARROW)
    with pytest.raises(InputError, match="states cells of 2, but"):
        titled("7 5 1 2 2 1")
