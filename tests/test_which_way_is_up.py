"""An arrow points the same way in its file, in a problem, in `check --plot` and in an export."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import jaxinv
from jaxinv._cli.main import main
from jaxinv._core.component import arguments
from jaxinv._io.read.models import read_model
from jaxinv._report.figures.geometry import plot_geometry
from tests import arrows
from tests.arrows import ARROW, CASES, GRIDS, STACK, arrow_file, as_seen, problem_file, seen_at
from tests.made_runs import made_run

pytestmark = pytest.mark.filterwarnings("error::jaxinv.InputWarning")

FIELD = '[prior.v]\ntype = "gaussian"\nper_cell = true\nstd = 1\n'


def image_prior(file, more=""):
    return f'[prior.image]\ntype = "enesim"\nneighbours = 4\ntraining_image = "{file}"\n{more}'


def image_in_use(folder, grid, file, more=""):
    problem = jaxinv.load(problem_file(folder, grid, image_prior(file, more))).problem
    return arguments(problem.priors["image"])["training_image"]


def run_of(folder, grid, model):
    return made_run(folder / "run", {"v": np.broadcast_to(model, (2, 4, *grid.shape))}, grid).path


def arrow_run(folder, kind):
    """A run whose every draw is the arrow, as a problem reads it from a picture."""
    file, seen = arrow_file(folder, "a.tif", kind)
    grid = GRIDS[kind]
    return run_of(folder, grid, read_model(file, grid.shape, grid)), seen


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_a_problem_uses_every_raster_as_it_looks(tmp_path, name, kind):
    grid, (_, seen) = GRIDS[kind], arrow_file(tmp_path, name, kind)
    models = f'mean = "{name}"\n[truth]\nv = "{name}"\n[sampler]\nstart = {{ v = "{name}" }}'
    loaded = jaxinv.load(problem_file(tmp_path, grid, image_prior(name), FIELD + models))
    priors = loaded.problem.priors
    for values in (
        arguments(priors["image"])["training_image"],
        arguments(priors["v"])["mean"],
        loaded.problem.truth["v"],
        arguments(loaded.sampler)["start"]["v"],
    ):
        np.testing.assert_array_equal(as_seen(grid, values), seen)


def test_stripes_from_south_west_to_north_east_are_drawn_and_fitted_so(tmp_path):
    down, right = np.indices((60, 60))
    Image.fromarray(np.uint8((down + right) // 4 % 2)).save(tmp_path / "a.png")
    grid = jaxinv.Grid(x=jaxinv.Axis(0, 1, 12), y=jaxinv.Axis(0, 1, 12))
    prior = '[prior.image]\ntype = "graph_cut"\ntraining_image = "a.png"'
    (draw,) = jaxinv.draw(problem_file(tmp_path, grid, prior), 1)["image"]
    assert (draw[1:, 1:] == draw[:-1, :-1]).all() and draw.std() > 0.4
    with (
        pytest.warns(jaxinv.InputWarning, match="only 2 different values"),
        pytest.warns(jaxinv.InputWarning, match="is longer than the lags"),
    ):
        fitted = jaxinv.fit(tmp_path / "a.png", axes="xy", type="Gau")
    assert fitted["angles"][0] % 180 == pytest.approx(45, abs=5)


def test_a_kernel_and_a_model_to_predict_from_are_used_as_they_look(tmp_path):
    file, _ = arrow_file(tmp_path, "a.png", "map")
    (tmp_path / "d.csv").write_text("x,y\n103.5,-4\n")
    forward = 'forward = { type = "convolution", field = "v", kernel = "a.png" }'
    tables = FIELD + "mean = 0", f'[data.d]\nfile = "d.csv"\n{forward}'
    config = problem_file(tmp_path, GRIDS["map"], *tables)
    kernel = arguments(jaxinv.load(config).problem.data["d"].forward)["kernel"]
    np.testing.assert_array_equal(as_seen(GRIDS["map"], kernel), ARROW)
    assert jaxinv.predict(config, {"v": file})["d"] == (ARROW * ARROW[::-1, ::-1]).sum()


@pytest.mark.parametrize("kind", GRIDS)
def test_arrays_are_never_turned_so_a_flipped_copy_is_the_picture(tmp_path, kind):
    file, seen = arrow_file(tmp_path, "a.tif", kind)
    np.testing.assert_array_equal(jaxinv.read_image(file), seen)
    np.save(tmp_path / "a.npy", seen if kind == "section" else seen[..., ::-1, :])
    both = [image_in_use(tmp_path, GRIDS[kind], name) for name in ("a.npy", "a.tif")]
    np.testing.assert_array_equal(*both)


def test_a_flat_gslib_image_on_a_section_has_sippi_s_order_and_geone_s_does_not(tmp_path):
    (tmp_path / "a.dat").write_text("7 5 1\n1\nfacies\n" + arrows.column(ARROW))
    arrow_file(tmp_path, "geone.txt", "map")
    for name in ("a.dat", "geone.txt"):
        np.testing.assert_array_equal(image_in_use(tmp_path, GRIDS["section"], name), ARROW)


def test_a_picture_follows_the_axes_of_its_own_prior(tmp_path):
    arrow_file(tmp_path, "a.png", "map")
    for axes, used in (('["x", "y"]', ARROW[::-1]), ('["x", "z"]', ARROW), ('["y", "z"]', ARROW)):
        image = image_in_use(tmp_path, GRIDS["3-D"], "a.png", f"axes = {axes}")
        np.testing.assert_array_equal(image, used)
    one_layer = replace(GRIDS["map"], z=jaxinv.Axis(0, 1, 1))
    np.testing.assert_array_equal(image_in_use(tmp_path, one_layer, "a.png"), ARROW[::-1])


def test_a_3_d_gslib_model_of_no_stated_size_begins_at_the_bottom(tmp_path):
    arrows.gslib("SGSIM Realizations")(tmp_path / "a.out", STACK, "3-D")
    grid = GRIDS["3-D"]
    model = read_model(tmp_path / "a.out", grid.shape, grid)
    np.testing.assert_array_equal(as_seen(grid, model), STACK)


def shown(axes):
    """The colours on the screen at the middle of each pixel of an image, top row first."""
    axes.figure.canvas.draw()
    screen, box = np.asarray(axes.figure.canvas.buffer_rgba())[::-1], axes.bbox
    rows, columns = axes.images[0].get_array().shape
    up = box.y1 - box.height * (np.arange(rows) + 0.5) / rows
    across = box.x0 + box.width * (np.arange(columns) + 0.5) / columns
    return screen[np.ix_(up.astype(int), across.astype(int))][..., 0] > 128  # viridis ends yellow


@pytest.mark.parametrize(
    ("kind", "more", "seen"),
    [
        ("map", "", ARROW),
        ("section", "", ARROW),
        ("section", "rotation = 180\nscaling = [2, 1]", np.repeat(ARROW[::-1, ::-1], 2, axis=1)),
    ],
)
def test_check_shows_the_image_as_it_is_used(tmp_path, kind, more, seen):
    arrow_file(tmp_path, "a.png", kind)
    config = problem_file(tmp_path, GRIDS[kind], image_prior("a.png", more))
    np.testing.assert_array_equal(shown(plot_geometry(jaxinv.load(config).problem).axes[0]), seen)
    found = jaxinv.check(config, plot=tmp_path / "check.png")
    assert ("along y was reversed" in found["files"][0]["note"]) == (kind == "map")


@pytest.mark.parametrize("suffix", ["vti", "vtk"])
@pytest.mark.parametrize("kind", GRIDS)
def test_vtk_s_own_reader_sees_the_arrow(tmp_path, kind, suffix):
    pytest.importorskip("vtkmodules")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    run, seen = arrow_run(tmp_path, kind)
    out = tmp_path / f"out.{suffix}"
    assert main(["export", str(run), "--out", str(out)]) == 0
    reader = vtkXMLImageDataReader() if suffix == "vti" else vtkDataSetReader()
    reader.SetFileName(str(out))
    reader.Update()
    cells = reader.GetOutput()
    corners = np.array([cells.GetCell(cell).GetBounds() for cell in range(seen.size)])[:, ::2]
    values = vtk_to_numpy(cells.GetCellData().GetArray("v_mean"))
    np.testing.assert_array_equal(seen_at(*corners.T, values), seen)


@pytest.mark.parametrize("kind", GRIDS)
def test_geone_s_own_reader_sees_the_arrow_and_its_writers_are_understood(tmp_path, kind):
    img = pytest.importorskip("geone.img")
    grid, (run, seen) = GRIDS[kind], arrow_run(tmp_path, kind)
    out = jaxinv.export(run, tmp_path / "out.gslib", quantiles=[], realisations=0)
    image = img.copyImg(img.readImageGslib(str(out)), 0)
    np.testing.assert_array_equal(seen_at(image.xx(), image.yy(), image.zz(), image.val), seen)
    for name, centres in {"x": image.x(), "y": image.y(), "z": -image.z()[::-1]}.items():
        np.testing.assert_allclose(centres, grid.axes[name].centres if name in grid.names else 0)

    img.writeImageGslib(image, str(tmp_path / "b.gslib"))
    img.writeImageTxt(str(tmp_path / "b.txt"), image)
    img.writeImageTxt(str(tmp_path / "c.txt"), image, sorting="-Y+Z-X")
    for name in ("b.gslib", "b.txt", "c.txt"):
        np.testing.assert_array_equal(as_seen(grid, image_in_use(tmp_path, grid, name)), seen)


@pytest.mark.parametrize("flags", [[], ["--z-up"], ["--no-z-up"]])
@pytest.mark.parametrize("suffix", ["gslib", "csv", "mat"])
@pytest.mark.parametrize("axes", ["xy", "xz", "yz", "xyz", "z", "xz with air"])
def test_an_export_is_read_back_as_it_was(tmp_path, axes, suffix, flags):
    grid = jaxinv.Grid(**{name: getattr(arrows, name.upper()) for name in axes.split()[0]})
    if "air" in axes:
        section = {"easting": 4e5, "northing": 5e6, "azimuth": 250}
        grid = replace(grid, surface=[(100, 1.2), (107, 0)], section=section)
    model = np.arange(grid.size, dtype=float).reshape(grid.shape)
    out = tmp_path / f"out.{suffix}"
    assert main(["export", str(run_of(tmp_path, grid, model)), "--out", str(out), *flags]) == 0
    back = read_model(f"{out}:v_mean", grid.shape, grid)
    ground = np.take_along_axis(model, grid.air.sum(axis=0, keepdims=True), 0)
    np.testing.assert_array_equal(back, np.where(grid.air, ground, model))


@given(st.permutations(range(35)), st.sampled_from(["z", "Depth (m)", "elevation"]))
def test_the_rows_of_a_model_may_be_in_any_order(tmp_path_factory, order, vertical):
    grid, file = GRIDS["section"], tmp_path_factory.mktemp("rows") / "a.csv"
    points = grid.centres.reshape(-1, 2) * [1, -1 if vertical == "elevation" else 1]
    rows = np.c_[points, ARROW.ravel()][order]
    np.savetxt(file, rows, delimiter=",", header=f"x,{vertical},vp", comments="")
    np.testing.assert_array_equal(read_model(f"{file}:vp", grid.shape, grid), ARROW)


def test_coordinates_off_the_grid_must_run_as_its_cells_do(tmp_path):
    grid, file = GRIDS["section"], tmp_path / "a.csv"
    rows = np.c_[np.indices(grid.shape)[::-1].reshape(2, -1).T, ARROW.ravel()]
    np.savetxt(file, rows, delimiter=",", header="x,z,vp", comments="")
    np.testing.assert_array_equal(read_model(f"{file}:vp", grid.shape, grid), ARROW)
    np.savetxt(file, rows[::-1], delimiter=",", header="x,z,vp", comments="")
    with pytest.raises(jaxinv.InputError, match="x, z do not put one row in each cell"):
        read_model(f"{file}:vp", grid.shape, grid)


def test_a_model_with_a_blank_in_the_ground_is_refused(tmp_path):
    grid = replace(GRIDS["section"], surface=[(100, 0.5), (107, 0.5)])
    np.save(tmp_path / "a.npy", np.where(ARROW, np.nan, 1))
    with pytest.raises(jaxinv.InputError, match=r"6 cells below the surface.*\(105.5, 0.75\)"):
        read_model(tmp_path / "a.npy", grid.shape, grid)
