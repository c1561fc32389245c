"""The pixels of TIFF and PNG files, top row first."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxinv._core.errors import InputError, warn
from jaxinv._io.read.extents import Extent
from jaxinv._io.read.formats import format_of
from jaxinv._io.read.gis_grids import DRIVERS
from jaxinv._io.read.matlab import real_numbers
from jaxinv._io.read.packing import Packing, missing_code, packing_of
from jaxinv._io.read.pictures import Pixels, numbers_of
from jaxinv._io.read.stored import Direction, Stored, of_long_axes
from jaxinv._io.read.text import reading, require_array_size

RASTERS = (".tif", ".tiff", ".png", *DRIVERS)

_ORIENTATION = 274  # the tag, of TIFF and Exif, that says which corner comes first
_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION = 33550, 33922, 34264  # GeoTIFF's, which place pixels
_PICTURE: tuple[Direction, Direction] = ("down", "right")
_PNG_GREY, _PNG_INDEXED = 0, 3  # colour types


def read_raster(path: Path, facies: int | None = None) -> Stored:
    """(row, column), or (page, row, column) for a stack. Transparent pixels are NaN."""
    extents: tuple[Extent, ...] = ()
    if format_of(path) == ".png":
        with reading(path, "a PNG image"):
            pixels, orientation = _png_pixels(path)
        rows, seen_as, from_array = 0, _PICTURE, False
    else:
        import tifffile

        with reading(path, "a TIFF image"), tifffile.TiffFile(path) as file:
            pixels, orientation, rows = _tiff_pixels(path, file)
            seen_as, from_array = _on_the_map(file.pages.first.tags), file.is_shaped
            extents = _extents(file.pages.first)
    real_numbers(path, np.empty(0, pixels.samples.dtype))

    def laid_out(cells: np.ndarray) -> np.ndarray:
        return np.squeeze(_upright(cells, orientation, rows))

    if pixels.packing is not None:
        parts = (laid_out(np.broadcast_to(part, pixels.seen.shape)) for part in pixels.packing)
        values = np.where(pixels.seen, pixels.samples, np.nan)
        stored = Stored(values, packing=Packing(*parts))
    else:
        stored = numbers_of(path, pixels, facies)
    values = _upright(stored.values, orientation, rows)
    # tifffile may store the last axis of an array as a pixel's samples. Others store bands so.
    layers: list[Direction] = ["down"] * (values.ndim - 2)
    bands_last = values.ndim > rows + 2 and not from_array
    shape = (np.moveaxis(values, -1, 0) if bands_last else values).shape
    return stored._replace(
        values=np.squeeze(values),
        directions=of_long_axes([*layers, *seen_as], shape),
        bands_last=bands_last,
        extents=extents,
    )


def _on_the_map(tags: Any) -> tuple[Direction, Direction]:
    """The way that rows and columns run, which a GeoTIFF may state to be other than a picture's."""
    east, south = tags.valueof(_PIXEL_SCALE, (1, 1))[:2]
    if (matrix := tags.valueof(_TRANSFORMATION)) is not None:
        east, south = np.ravel(matrix)[[0, 5]] * [1, -1]
    return "up" if south < 0 else "down", "left" if east < 0 else "right"


def _extents(page: Any) -> tuple[Extent, ...]:
    """Of a GeoTIFF's rows and columns. One that is rotated on the map has only a cell size."""
    rows, columns = page.imagelength, page.imagewidth
    if (matrix := page.tags.valueof(_TRANSFORMATION)) is not None:
        x, y = np.reshape(matrix, (4, 4))[:2]
        if x[1] or y[0]:
            return Extent(rows, math.hypot(x[1], y[1])), Extent(columns, math.hypot(x[0], y[0]))
        return Extent(rows, y[1], y[3]), Extent(columns, x[0], x[3])
    east, south = page.tags.valueof(_PIXEL_SCALE, (1, 1))[:2]
    if (tie := page.tags.valueof(_TIE_POINT)) is None:
        return Extent(rows, south), Extent(columns, east)
    if _PIXEL_SCALE not in page.tags:  # control points, of a picture that is yet to be warped
        return ()
    column, row, _, x, y = np.ravel(tie)[:5]
    return Extent(rows, -south, y + row * south), Extent(columns, east, x - column * east)


def _upright(values: np.ndarray, orientation: Any, rows: int) -> np.ndarray:
    """As a viewer shows it. `rows` is their axis, and the columns' is the next."""
    if orientation in (5, 6, 7, 8):
        values = np.swapaxes(values, rows, rows + 1)
    if orientation in (3, 4, 7, 8):
        values = np.flip(values, rows)
    if orientation in (2, 3, 6, 7):
        values = np.flip(values, rows + 1)
    return values


def _png_pixels(path: Path) -> tuple[Pixels, Any]:
    from PIL import Image

    with path.open("rb") as file:
        header = file.read(26)
    if header[12:16] == b"IHDR":
        require_array_size(path, int.from_bytes(header[16:20]) * int.from_bytes(header[20:24]))
    ignored = warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning)
    with ignored, Image.open(path, formats=["PNG"]) as image:  # the limit on size is ours
        depth, kind = header[24:]
        samples, clear = np.asarray(image), image.info.get("transparency")
        orientation, frames = image.getexif().get(_ORIENTATION), getattr(image, "n_frames", 1)
        palette = np.zeros((256, 3), np.uint8)
        if kind == _PNG_INDEXED:
            listed = np.reshape(image.getpalette("RGB") or [], (-1, 3))
            palette[: len(listed)] = listed
    if frames > 1:
        warn(f"{path} has {frames} frames, and the first was read. Save a 3-D image as TIFF.")
    if kind == _PNG_INDEXED:  # Pillow gives the one clear index, or else each index's opacity
        hidden = [i for i, a in enumerate(clear) if not a] if isinstance(clear, bytes) else [clear]
        seen = ~np.isin(samples, [index for index in hidden if index is not None])
        return Pixels(samples, seen, palette=palette), orientation
    if kind == _PNG_GREY:
        if clear is not None and depth < 8:  # Pillow stretches 2 and 4 bits to 8, but not `clear`
            clear = bool(clear) if depth == 1 else clear * 255 // (2**depth - 1)
        seen = np.ones(samples.shape, bool) if clear is None else samples != clear
        return Pixels(samples, seen), orientation
    if depth == 16:  # Pillow keeps only the upper byte of these
        from imagecodecs import png_decode

        samples = png_decode(path.read_bytes())
    if samples.shape[-1] == 2:
        return Pixels(samples[..., 0], samples[..., 1] > 0), orientation
    seen = samples[..., 3] > 0 if samples.shape[-1] == 4 else np.ones(samples.shape[:2], bool)
    if clear is not None:
        seen &= (samples[..., :3] != clear).any(axis=-1)
    return Pixels(samples[..., :3], seen, in_colour=True), orientation


def _tiff_pixels(path: Path, file: Any) -> tuple[Pixels, Any, int]:
    """The pixels, the file's orientation, and the axis of the rows."""
    full = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    images = [each for each in full if not each.keyframe.is_mask] or full
    # A stack that was saved a page at a time has a series for each page.
    series = [each for each in images if each.shape == images[0].shape]
    if len(series) < len(images):
        warn(f"{path} holds images of several sizes. Only those like the first were read.")
    require_array_size(path, len(series) * math.prod(series[0].shape))
    samples = np.stack([each.asarray() for each in series])
    page, axes = series[0].keyframe, "Q" + series[0].axes
    seen = samples == samples
    if (code := missing_code(path, page)) is not None:
        with np.errstate(over="ignore"):
            seen &= samples != (samples.dtype.type(code) if samples.dtype.kind == "f" else code)
    packing = packing_of(path, [each.keyframe for each in series], axes)
    if "S" in axes and _holds_a_picture(file, page, axes):
        if packing is not None:  # of a grey picture, the first band; the other is its opacity
            packing = Packing(*(part.take(0, axes.index("S")) for part in packing))
        channels, seen = (np.moveaxis(part, axes.index("S"), -1) for part in (samples, seen))
        pixels, axes = _from_channels(path, page, channels, seen), axes.replace("S", "")
    elif page.photometric.name == "PALETTE" and page.colormap is not None:
        # The scale runs to 65535, but some programs stop at 255.
        palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        indices = np.minimum(samples.astype(np.uint16), len(palette) - 1)
        pixels = Pixels(indices, seen, palette=palette.astype(np.uint8))
    else:
        pixels = Pixels(samples, seen)
    if packing is not None and pixels.in_colour:
        warn(f"{path} is in colour, so its scale and offset were not applied. Save a single band.")
    elif packing is not None:
        pixels = pixels._replace(packing=packing)
    # tifffile labels every array of booleans as white at zero.
    elif page.photometric.name == "MINISWHITE" and not (file.is_shaped and samples.dtype == bool):
        pixels = pixels._replace(samples=_negative(pixels.samples, page.bitspersample))
    for mask in [each for each in full if each not in images and each.shape == page.shaped[2:4]]:
        after = (1,) * (len(axes) - 1 - axes.index("X"))
        pixels.seen[...] &= mask.asarray().reshape(mask.shape + after) != 0
    if "Y" not in axes or "X" not in axes:
        return pixels, None, 0
    return pixels, page.tags.valueof(_ORIENTATION), axes.index("Y")


def _holds_a_picture(file: Any, page: Any, axes: str) -> bool:
    """Whether a pixel's samples are a colour or an opacity, and not the cells of a third axis."""
    if page.photometric.name in ("MINISBLACK", "MINISWHITE"):
        return page.samplesperpixel == 2 and _alpha_of(page) is not None
    # tifffile labels an array as red, green and blue if its first or last axis has 3 or 4 cells.
    array = file.is_shaped and (not axes.endswith("S") or page.dtype.char not in "BH")
    return not (array and page.photometric.name == "RGB")


def _alpha_of(page: Any) -> int | None:
    """Which of a pixel's samples is its opacity."""
    first = page.samplesperpixel - len(page.extrasamples)
    return next((first + i for i, kind in enumerate(page.extrasamples) if kind), None)


def _from_channels(path: Path, page: Any, channels: np.ndarray, seen: np.ndarray) -> Pixels:
    model, alpha = page.photometric.name, _alpha_of(page)
    grey = model.startswith("MINIS")
    seen = seen[..., : 1 if grey else 3].any(axis=-1) & (channels == channels).all(axis=-1)
    if alpha is not None:
        opacity = channels[..., alpha, None]
        seen &= opacity[..., 0] > 0
        if 1 in page.extrasamples and channels.dtype.kind == "u":  # multiplied by the opacity
            top = 2.0**page.bitspersample - 1
            whole = np.minimum(np.round(channels * top / np.maximum(opacity, 1)), top)
            channels = whole.astype(channels.dtype)
    if grey:
        return Pixels(channels[..., 0], seen)
    if model == "SEPARATED" and channels.shape[-1] >= 4 and channels.dtype.kind == "u":  # CMYK
        light = 1 - channels / (2.0**page.bitspersample - 1)
        channels = np.round(255 * light[..., :3] * light[..., 3:4]).astype(np.uint8)
    elif model != "RGB" and not (model == "YCBCR" and "JPEG" in page.compression.name):
        raise InputError(f"{path} holds {model} colours. Save it in grey levels, or as RGB.")
    return Pixels(channels[..., :3], seen, in_colour=True)


def _negative(samples: np.ndarray, bits: int) -> np.ndarray:
    """Grey levels, from samples in which 0 is white. Other numbers have no white to start from."""
    if samples.dtype == bool:
        return ~samples
    return 2**bits - 1 - samples if samples.dtype.kind == "u" else samples
