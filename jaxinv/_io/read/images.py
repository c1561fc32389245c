"""Training images."""

import os
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxinv._errors import InputError
from jaxinv._io.read.arrays import read_cells


def read_image(path: str | os.PathLike[str]) -> Float[np.ndarray, "..."]:
    """A training image from GSLIB or SGeMS, TIFF, PNG, .npy, .mat or a plain matrix.

    It is ordered (z, y, x), less axes of one cell, and missing cells are NaN. Nothing is flipped:
    a picture's top row, a stack's first page and a GSLIB file's first values get index 0, which
    on a section is the shallowest.
    """
    return read_training_image(Path(path), facies=None)


def read_training_image(path: Path, facies: int | None) -> Float[np.ndarray, "..."]:
    """`facies` is how many the user expects, which tells a blurred edge from a facies."""
    image = np.squeeze(read_cells(path, gaps=True, facies=facies))
    if not 1 <= image.ndim <= 3:
        raise InputError(f"{path} has {image.ndim} axes, but a training image has 1, 2 or 3.")
    if np.isnan(image).all():
        raise InputError(f"{path}: every cell is missing. Check that it is the right file.")
    return image
