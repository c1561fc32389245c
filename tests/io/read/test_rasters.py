"""TIFF and PNG files in each of their layouts give the picture that a viewer shows."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from jaxinv._core.errors import InputError, InputWarning
from jaxinv._io.read.images import read_image
from jaxinv._io.read.readings import recorded
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

CODES = np.random.default_rng(0).integers(0, 3, (20, 18), np.uint8)
GAPPED = np.where(CODES == 2, np.nan, CODES)
COLOURS = np.uint8([[0, 0, 90], [200, 0, 0], [250, 250, 0]])
OPAQUE = np.uint8(255 * (CODES < 2))


@pytest.fixture
def tiff(tmp_path):
    def through_a_file(pixels, **keys):
        tifffile.imwrite(tmp_path / "a.tif", pixels, **{"metadata": None} | keys)
        return read_image(tmp_path / "a.tif")

    return through_a_file


@pytest.fixture
def png(tmp_path):
    def through_a_file(samples, depth, kind, **chunks):
        """Written by hand, as Pillow writes few of the format's depths."""
        bits = np.unpackbits(samples.astype(">u2")[..., None].view(np.uint8), axis=-1)
        rows = np.packbits(bits[..., -depth:].reshape(len(samples), -1), axis=1)
        head = struct.pack(">IIBBBBB", *samples.shape[1::-1], depth, kind, 0, 0, 0)
        body = zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes())
        content = b"\x89PNG\r\n\x1a\n"
        for name, part in {"IHDR": head, **chunks, "IDAT": body, "IEND": b""}.items():
            chunk = name.encode() + part
            content += len(part).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
        (tmp_path / "a.png").write_bytes(content)
        return read_image(tmp_path / "a.png")

    return through_a_file


def test_grey_samples_of_a_pixel_are_a_third_axis():
    image = read_image(FILES / "samples_per_pixel.tiff")
    assert image.shape == (6, 8, 10)
    np.testing.assert_array_equal(image, tifffile.imread(FILES / "samples_per_pixel.tiff"))


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize(("planes", "axis"), [("contig", -1), ("separate", 0)])
def test_grey_bands_are_not_taken_for_colour_or_opacity(tiff, count, planes, axis):
    bands = np.stack([np.roll(CODES, shift) for shift in range(count)], axis)
    np.testing.assert_array_equal(tiff(bands, photometric="minisblack", planarconfig=planes), bands)


def test_a_volume_three_cells_wide_that_tifffile_labels_as_colour_is_a_volume(tiff):
    volume = np.float32(COLOURS[CODES])
    np.testing.assert_array_equal(tiff(volume, photometric="rgb", metadata={}), volume)


@pytest.mark.parametrize("compression", ["lzw", "zlib", "packbits", "zstd", "lzma"])
@pytest.mark.parametrize("layout", [{}, {"tile": (16, 16), "bigtiff": True, "byteorder": ">"}])
def test_compressed_and_tiled_files_are_read(tiff, compression, layout):
    field = np.float32(CODES / 7)
    keys = layout | {"compression": compression, "predictor": compression == "lzw"}
    np.testing.assert_array_equal(tiff(field, **keys), field)


@pytest.mark.parametrize(
    ("pixels", "keys", "shown"),
    [
        (255 - CODES, {"photometric": "miniswhite"}, CODES),
        (CODES > 0, {"photometric": "miniswhite"}, CODES == 0),
        (CODES > 0, {"metadata": {}}, CODES > 0),
        (CODES, {"bitspersample": 4}, CODES),
        (np.moveaxis(COLOURS[CODES], -1, 0), {"photometric": "rgb", "planarconfig": 2}, CODES),
        (np.float32(COLOURS[CODES] / 255), {"photometric": "rgb"}, CODES),
        (np.dstack([255 - COLOURS[CODES], 0 * CODES]), {"photometric": "separated"}, CODES),
        (np.dstack([COLOURS[CODES], OPAQUE]), {"photometric": "rgb", "extrasamples": [2]}, GAPPED),
        (np.dstack([COLOURS[CODES], OPAQUE]), {"photometric": "rgb", "extrasamples": [0]}, CODES),
        (np.dstack([CODES, OPAQUE]), {"photometric": "minisblack", "extrasamples": [2]}, GAPPED),
        (CODES, {"colormap": np.tile(np.uint16(257 * np.arange(256)[::-1]), (3, 1))}, 255 - CODES),
        (np.float32(CODES / 10), {"extratags": [(42113, "s", 0, "0.2")]}, np.float32(GAPPED / 10)),
    ],
)
def test_a_tiff_is_read_by_what_its_tags_say(tiff, pixels, keys, shown):
    np.testing.assert_array_equal(tiff(pixels, **keys), shown)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_as_a_viewer_turns_it(tiff, orientation):
    picture = Image.fromarray(CODES)
    picture.getexif()[274] = orientation
    read = tiff(CODES, extratags=[(274, "H", 1, orientation)])
    np.testing.assert_array_equal(read, np.asarray(ImageOps.exif_transpose(picture)))


def test_a_preview_is_passed_over_and_a_mask_marks_missing_cells(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(CODES[::2, ::2], subfiletype=1, metadata=None)
        file.write(CODES, metadata=None)
        file.write(CODES < 2, subfiletype=4, photometric="mask", metadata=None)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), GAPPED)


def test_what_is_not_read_is_not_passed_over_in_silence(tiff, tmp_path):
    with pytest.raises(InputError, match="CIELAB"):
        tiff(COLOURS[CODES], photometric="cielab")
    tiff(CODES)
    with pytest.warns(InputWarning, match="several sizes"):
        tiff(CODES[1:], append=True)
    Image.fromarray(CODES).save(
        tmp_path / "a.png", save_all=True, append_images=[Image.fromarray(OPAQUE)]
    )
    with pytest.warns(InputWarning, match="2 frames"):
        read_image(tmp_path / "a.png")


def test_a_grey_palette_gives_its_grey_levels():
    with Image.open(FILES / "grey_palette.png") as picture:
        shown = np.asarray(picture.convert("L"))
    np.testing.assert_array_equal(read_image(FILES / "grey_palette.png"), shown)


@pytest.mark.parametrize(
    ("samples", "depth", "kind", "chunks", "shown"),
    [
        (CODES % 2, 1, 0, {"tRNS": b"\0\1"}, np.where(CODES % 2, np.nan, 0)),
        (CODES, 2, 0, {"tRNS": b"\0\2"}, GAPPED * 85),
        (CODES, 4, 0, {"tRNS": b"\0\2"}, GAPPED * 17),
        (CODES + 256.0, 16, 0, {"tRNS": b"\1\2"}, GAPPED + 256),
        (COLOURS[CODES], 8, 2, {"tRNS": b"\0\xfa\0\xfa\0\0"}, GAPPED),
        (np.dstack([CODES + 256.0] * 3), 16, 2, {"tRNS": b"\1\2" * 3}, GAPPED + 256),
        (CODES, 2, 3, {"PLTE": COLOURS[::-1].tobytes(), "tRNS": b"\xff\x80\0"}, GAPPED),
        (CODES, 8, 3, {"PLTE": b"\t\t\t\5\5\5\xff\0\0", "tRNS": b"\xff\xff\0"}, 9 - 4 * GAPPED),
        (np.dstack([CODES + 256.0, OPAQUE]), 16, 4, {}, GAPPED + 256),
        (np.dstack([COLOURS[CODES], OPAQUE]), 16, 6, {}, GAPPED),
    ],
)
def test_a_png_keeps_its_depth_and_transparency(png, samples, depth, kind, chunks, shown):
    np.testing.assert_array_equal(png(samples, depth, kind, **chunks), shown)


def packed(*bands):
    """The tag in which GDAL states each band's scale and offset."""
    items = "".join(
        f'<Item name="{role.upper()}" sample="{band}" role="{role}">{number}</Item>'
        for band, pair in enumerate(bands)
        for role, number in zip(("scale", "offset"), pair, strict=True)
    )
    return [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True)]


def test_the_scale_and_offset_that_gdal_wrote_are_applied_and_check_is_told():
    with recorded() as readings:
        image = read_image(FILES / "packed.tif")
    np.testing.assert_array_equal(image.ravel(), [np.nan, *(1500 + 0.25 * np.arange(11))])
    assert readings[0]["max"] == 1502.5 and "scale, 0.25, and offset, 1500" in readings[0]["note"]


def test_each_band_has_its_own_scale_and_null_codes_are_found_before_it(tiff):
    bands, tags = np.stack([CODES, CODES]), packed((2, 0), (-1, 5))
    expected = np.stack([2 * CODES, 5 - CODES])
    keys = {"photometric": "minisblack", "extratags": tags}
    np.testing.assert_array_equal(tiff(bands, planarconfig="separate", **keys), expected)
    together = tiff(bands.transpose(1, 2, 0), planarconfig="contig", **keys)
    np.testing.assert_array_equal(together, expected.transpose(1, 2, 0))
    with pytest.warns(InputWarning, match="-9999 as missing"):
        image = tiff(np.int16(np.nan_to_num(GAPPED, nan=-9999)), extratags=packed((0.001, 7)))
    np.testing.assert_allclose(image, 7 + GAPPED / 1000)


def test_a_scale_that_cannot_be_applied_is_spoken_of(tiff):
    with pytest.raises(InputError, match="the scale 'many'"):
        tiff(CODES, extratags=packed(("many", 0)))
    with pytest.warns(InputWarning, match="scale and offset were not applied"):
        tiff(COLOURS[CODES], photometric="rgb", extratags=packed((2, 0)))
