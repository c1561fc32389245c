"""GDAL's scale, offset and missing-value code, by which a GeoTIFF packs values into integers.

They are in its tags, or in FILE.aux.xml beside it, which overrides them.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError
from jaxinv._io.read.numerals import number
from jaxinv._io.read.text import read_text, reading

_GDAL_METADATA = 42112  # a TIFF tag of XML, as in <Item name="SCALE" sample="0" role="scale">
_GDAL_NODATA = 42113  # the TIFF tag in which GIS programs state their missing-value code


class Packing(NamedTuple):
    """A cell's value is its stored number × `scale` + `offset`."""

    scale: Float[np.ndarray, "*#image"]
    offset: Float[np.ndarray, "*#image"]

    def describe(self) -> str:
        scale, offset = (
            f"{part.min():.9g}" + f" to {part.max():.9g}" * bool(np.ptp(part)) for part in self
        )
        return f"unpacked by the file's scale, {scale}, and offset, {offset}"


def packing_of(path: Path, pages: list[Any], axes: str) -> Packing | None:
    """Along `axes`, the first of which counts the `pages`. None if it would change nothing."""
    bands = pages[0].samplesperpixel
    found = {"scale": np.ones((len(pages), bands)), "offset": np.zeros((len(pages), bands))}
    stated = [
        (index, item.get("sample", ""), item.get("role", "").lower(), item.text or "")
        for index, page in enumerate(pages)
        for item in ElementTree.fromstring(page.tags.valueof(_GDAL_METADATA) or "<none/>")
    ]
    for index, band, role, text in [*stated, *((0, *entry) for entry in _beside(path))]:
        if role in found and band.isdecimal() and int(band) < bands:
            found[role][index, int(band)] = _number(path, role, text)
    if (found["scale"] == 1).all() and not found["offset"].any():
        return None
    shape = [len(pages), *(bands if axis == "S" else 1 for axis in axes[1:])]
    return Packing(found["scale"].reshape(shape), found["offset"].reshape(shape))


def missing_code(path: Path, page: Any) -> float | None:
    beside = (text for _, role, text in _beside(path) if role == "nodatavalue")
    text = next(beside, page.tags.valueof(_GDAL_NODATA))
    return None if text is None else float(str(text).replace(",", "."))


def _beside(path: Path) -> list[tuple[str, str, str]]:
    """Each entry of the .aux.xml file, if there is one: its band from 0, its role and its text."""
    file = path.with_name(f"{path.name}.aux.xml")
    if not file.is_file():
        return []
    with reading(file, "GDAL's metadata"):
        return [
            (str(int(band.attrib["band"]) - 1), entry.tag.lower(), entry.text or "")
            for band in ElementTree.fromstring(read_text(file)).findall("PAMRasterBand")
            for entry in band
        ]


def _number(path: Path, role: str, text: str) -> float:
    value = number(text)
    if value is None or not math.isfinite(value) or (role == "scale" and not value):
        raise InputError(
            f"{path} gives its values the {role} {text!r:.40}, which cannot be applied. Mend its "
            "metadata, or save the values themselves as floating-point numbers."
        )
    return value
