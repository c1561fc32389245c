"""A picture's colours are facies, or blends of facies, or a field that cannot be had back."""

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from scipy.ndimage import gaussian_filter

from jaxinv import Axis, Grid
from jaxinv._core.errors import InputError, InputWarning
from jaxinv._io.read.images import read_image, stored_image
from jaxinv._priors.training_image import prepare_image
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

GRID = Grid(x=Axis(0.0, 1.0, 8), z=Axis(0.0, 1.0, 8))
FINE = [gaussian_filter(np.random.default_rng(s).normal(size=(320, 320)), 16) for s in range(3)]
FIELD = ((FINE[0] - FINE[0].min()) / np.ptp(FINE[0]))[::4, ::4]
FACIES = np.argmax(FINE, axis=0)  # each of the three touches both others
COLOURS = np.uint8([[20, 40, 160], [200, 60, 20], [250, 240, 120]])
GREYS = np.uint8([0, 128, 255])


@pytest.fixture
def saved(tmp_path):
    def save(picture, name="a.png"):
        picture = picture if isinstance(picture, Image.Image) else Image.fromarray(picture)
        picture.save(tmp_path / name)
        return tmp_path / name

    return save


def drawn(field, name):
    return colormaps[name](field, bytes=True)[..., :3]


def test_the_colour_map_of_a_field_is_named():
    with pytest.raises(InputError, match="colour map 'jet'"):
        read_image(FILES / "jet.png")


@pytest.mark.parametrize("name", ["viridis", "turbo", "RdBu_r", "terrain", "Blues"])
@pytest.mark.parametrize("bands", [12, 1000])
def test_a_field_in_any_colour_map_is_refused(saved, name, bands):
    picture = Image.fromarray(drawn(np.round(FIELD * bands) / bands, name))
    for file in (saved(picture, "a.tif"), saved(picture.quantize(200))):
        try:
            indices = read_image(file)
        except InputError as error:
            assert f"colour map '{name.removesuffix('_r')}'" in str(error)
        else:  # the palette has come out in the map's order, so its indices are the field
            assert file.suffix == ".png"
            assert abs(np.corrcoef(indices.ravel(), FIELD.ravel())[0, 1]) > 0.95


def test_a_colour_map_of_another_program_is_refused_too(saved):
    ramp = [np.interp(FIELD, [0, 0.5, 1], part) for part in COLOURS[[1, 0, 2]].T]
    with pytest.raises(InputError, match="colour map"):
        read_image(saved(np.uint8(np.dstack(ramp)) // 4 * 4))


def test_indices_under_a_palette_that_is_a_colour_map_are_the_field(saved):
    picture = Image.fromarray(indices := np.uint8(255 * FIELD))
    picture.putpalette(drawn(np.arange(256), "jet").tobytes())
    np.testing.assert_array_equal(read_image(saved(picture)), indices)


def test_facies_drawn_with_a_colour_map_are_facies(saved):
    np.testing.assert_array_equal(read_image(saved(drawn(FACIES / 2, "viridis"))), FACIES)
    blocks = np.kron(np.random.default_rng(0).integers(0, 10, (12, 12)), np.ones((5, 5)))
    assert len(np.unique(read_image(saved(drawn(blocks / 9, "jet"))))) == 10
    layers = saved(drawn(np.indices((60, 9))[0] // 5 / 11, "jet"))
    assert len(np.unique(stored_image(layers, facies=12).values)) == 12


@pytest.mark.parametrize("name", ["aa_half.png", "aa_rgb.png"])
def test_blurred_edges_are_two_facies_if_values_has_two_and_else_are_warned_of(name):
    with Image.open(FILES / name) as picture:
        grey = np.asarray(picture.convert("L"), float)
    share = (grey - grey.min()) / np.ptp(grey)
    with pytest.warns(InputWarning, match="2 facies.*anti-aliasing"):
        unsharpened = read_image(FILES / name)
    for image in (stored_image(FILES / name, facies=2).values, unsharpened):
        facies, clear = prepare_image(GRID, image, values=[7, 9]).cells, abs(share - 0.5) > 0.02
        np.testing.assert_array_equal(facies[clear], share[clear] > 0.5)


@pytest.mark.parametrize("shades", [COLOURS, GREYS], ids=["colours", "greys"])
@pytest.mark.parametrize("method", ["BOX", "BILINEAR", "LANCZOS"])
def test_three_facies_are_had_back_from_a_shrunken_picture(saved, shades, method):
    file = saved(Image.fromarray(shades[FACIES]).resize((80, 80), Image.Resampling[method]))
    facies = prepare_image(GRID, stored_image(file, facies=3).values).cells
    shares = np.eye(3)[FACIES].reshape(80, 4, 80, 4, 3).mean(axis=(1, 3))
    assert facies.max() == 2
    assert (facies == shares.argmax(axis=-1))[shares.max(axis=-1) > 0.6].mean() > 0.99
    # Grey between black and white is a blend, and no rim of the grey facies.
    assert ((facies == 1) & (shares[..., 1] == 0)).mean() < 0.002
    with pytest.warns(InputWarning, match="3 facies.*anti-aliasing"):
        read_image(file)


def test_thin_facies_and_smooth_fields_are_not_taken_for_blurred_edges(saved):
    rims = np.digitize(FIELD, [0.49, 0.5, 0.51])
    colours = np.uint8([[0, 0, 0], [200, 0, 0], [0, 220, 0], [255, 255, 255]])
    np.testing.assert_array_equal(read_image(saved(colours[rims])), rims)
    np.testing.assert_array_equal(stored_image(saved(np.uint8(85 * rims)), 4).values, 85 * rims)
    for field in (FIELD, np.clip(3 * FIELD - 1, 0, 1)):
        greys = np.uint8(255 * field)
        np.testing.assert_array_equal(stored_image(saved(greys), facies=2).values, greys)
        with pytest.raises(InputError, match="continuous"):
            prepare_image(GRID, greys, values=[1, 2])
