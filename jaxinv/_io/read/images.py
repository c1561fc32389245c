"""Training images."""

import os
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, warn
from jaxinv._core.grid import Grid
from jaxinv._io.read.arrays import read_cells
from jaxinv._io.read.stored import Stored


def read_image(path: str | os.PathLike[str]) -> Float[np.ndarray, "..."]:
    """Read a training image from a picture, a grid file, .npy, .mat or a plain matrix.

    Nothing is flipped: a picture's top row, a stack's first page and a GSLIB file's first values
    get index 0. A prior takes that as the shallowest or the southernmost, so flip a picture that is
    a map, and a GSLIB image whose z points up. A problem file that names the image does so itself.

    Args:
        path: The file.

    Returns:
        The image, ordered (z, y, x) less axes of one cell, with NaN in missing cells.

    Example:
        >>> np.save("image.npy", jaxinv.channels((40, 60)))
        >>> jaxinv.read_image("image.npy").shape
        (40, 60)
    """
    return stored_image(Path(path)).values


def stored_image(path: Path, facies: int | None = None, grid: Grid | None = None) -> Stored:
    """`facies` is how many the user expects, which tells a blurred edge from a facies."""
    stored = read_cells(path, gaps=True, facies=facies, grid=grid)
    image = np.squeeze(stored.values)
    if not 1 <= image.ndim <= 3:
        raise InputError(f"{path} has {image.ndim} axes, but a training image has 1, 2 or 3.")
    if np.isnan(image).all():
        raise InputError(f"{path}: every cell is missing. Check that it is the right file.")
    return stored._replace(values=image)


def require_clear_codes(
    path: Path, image: Stored, *, has_values: bool, hard_data: Float[np.ndarray, " n"]
) -> None:
    """Stop a problem that may mean a grey palette's indices, where its grey levels are read."""
    greys = image.grey_of_index
    if greys is None:
        return
    pairs = ", ".join(f"index {index} is grey {grey}" for index, grey in list(greys.items())[:4])
    fact = (
        f"{path} has a grey palette that does not run from dark to light ({pairs}). Its facies "
        "are its grey levels, darkest first, and not its indices."
    )
    resave = "save the image without a palette, or as .npy, with the codes that you mean"
    if len(hard_data) and np.isin(hard_data, list(greys)).all():
        raise InputError(f"{fact} Code hard_data by grey level, or {resave}.")
    if not has_values:
        raise InputError(f"{fact} Give values, from dark to light, or {resave}.")
    warn(f"{fact} Check that values are in that order, or {resave}.")
