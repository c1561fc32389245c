"""The pixels of TIFF and PNG files, top row first."""

import math
import warnings
from pathlib import Path

import numpy as np

from jaxinv._errors import InputError
from jaxinv._io.read.text import reading, require_array_size

RASTERS = (".tif", ".tiff", ".png")

_GDAL_NODATA = 42113  # the TIFF tag in which GIS programs state their missing-value code
_MAX_COLOURS = 256


def read_raster(path: Path) -> np.ndarray:
    """(row, column), or (page, row, column) for a stack. Transparent pixels are NaN."""
    return _read_png(path) if path.suffix.lower() == ".png" else _read_tiff(path)


def _read_png(path: Path) -> np.ndarray:
    from PIL import Image

    with reading(path, "a PNG image"), warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # the limit is ours
        with path.open("rb") as file:
            header = file.read(24)
        if header[12:16] == b"IHDR":
            require_array_size(path, int.from_bytes(header[16:20]) * int.from_bytes(header[20:]))
        with Image.open(path, formats=["PNG"]) as image:
            pixels = np.asarray(image)  # of a palette image, the indices: they are its codes
            if pixels.ndim == 3:
                return _from_channels(path, np.asarray(image.convert("RGBA")))
            if "transparency" in image.info:
                clear = np.asarray(image.convert("RGBA"))[..., 3] == 0
                return np.where(clear, np.nan, pixels)
    return pixels


def _read_tiff(path: Path) -> np.ndarray:
    import tifffile

    with reading(path, "a TIFF image"), tifffile.TiffFile(path) as file:
        # A stack that was saved a page at a time has a series for each page.
        series = [each for each in file.series if each.shape == file.series[0].shape]
        require_array_size(path, len(series) * math.prod(series[0].shape))
        pixels = np.stack([each.asarray() for each in series])
        page = file.pages.first
        if "S" in series[0].axes:
            channels = np.moveaxis(pixels, 1 + series[0].axes.index("S"), -1)
            # tifffile saves a stack of 3 or 4 pages as the planes of a colour image.
            if not (file.is_shaped and series[0].axes.startswith("S")):
                pixels = _from_channels(path, channels)
        if _GDAL_NODATA in page.tags:
            pixels = np.where(pixels == float(page.tags[_GDAL_NODATA].value), np.nan, pixels)
    return np.squeeze(pixels)


def _from_channels(path: Path, pixels: np.ndarray) -> np.ndarray:
    """Grey levels as they are; colours as the codes 0, 1, … from dark to light."""
    has_alpha = pixels.shape[-1] in (2, 4)
    seen = pixels[..., -1] != 0 if has_alpha else np.ones(pixels.shape[:-1], bool)
    colours = (pixels[..., :-1] if has_alpha else pixels)[seen]
    values = np.full(seen.shape, np.nan)
    if (colours == colours[:, :1]).all():
        values[seen] = colours[:, 0]
        return values
    palette, codes = np.unique(colours, axis=0, return_inverse=True)
    if len(palette) > _MAX_COLOURS:
        raise InputError(
            f"{path} has {len(palette):,} colours, which are neither facies nor values. Save it "
            "in grey levels, or with one colour for each facies."
        )
    rank = np.argsort(np.argsort(palette.sum(axis=1), kind="stable"))
    values[seen] = rank[codes.ravel()]
    return values
