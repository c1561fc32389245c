"""GDAL's scale and offset, by which a GeoTIFF packs real values into its integers."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._errors import InputError

_GDAL_METADATA = 42112  # a TIFF tag of XML, as in <Item name="SCALE" sample="0" role="scale">
_ITEM = re.compile(r"<Item\s([^<>]*)>([^<>]*)</Item>")
_ATTRIBUTE = re.compile(r"""\b(role|sample)\s*=\s*["'](\w*)["']""")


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
    for index, page in enumerate(pages):
        for attributes, text in _ITEM.findall(str(page.tags.valueof(_GDAL_METADATA, ""))):
            item = dict(_ATTRIBUTE.findall(attributes))
            role, band = item.get("role", "").lower(), item.get("sample", "")
            if role in found and band.isdecimal() and int(band) < bands:
                found[role][index, int(band)] = _number(path, role, text)
    if (found["scale"] == 1).all() and not found["offset"].any():
        return None
    shape = [len(pages), *(bands if axis == "S" else 1 for axis in axes[1:])]
    return Packing(found["scale"].reshape(shape), found["offset"].reshape(shape))


def _number(path: Path, role: str, text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or (role == "scale" and not value):
        raise InputError(
            f"{path} gives its values the {role} {text!r:.40}, which cannot be applied. Mend its "
            "metadata, or save the values themselves as floating-point numbers."
        )
    return value
