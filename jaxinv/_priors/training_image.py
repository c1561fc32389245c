"""A training image, checked and laid on the grid's axes. Host set-up that its priors share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxinv._core.arguments import FaciesValues, Numbers
from jaxinv._core.errors import InputError, array, require_memory, with_mask
from jaxinv._core.grid import Grid
from jaxinv._geostat.blurred_edges import sharpen
from jaxinv._geostat.rotation import rotation_matrix
from jaxinv._priors.parameters import field_shape, numbered

MISSING = -1
"""The facies index of a cell that the image lacks, or that is not simulated yet."""

EVIDENT_FACIES = 32  # more distinct values count as continuous, unless `values` lists them all
_MAX_FACIES = 127  # facies indices are int8
_REPEATS = 4  # cells for each different value, from which values that are not whole may be facies


@dataclass(frozen=True, eq=False)
class TrainingImage:
    """An image with the grid's number of axes, one cell of it to a cell of the grid."""

    cells: np.ndarray
    """Categorical: int8 facies indices, or MISSING. Continuous: float64 values, or NaN."""
    codes: tuple[float, ...] | None
    """Each facies' number in the user's image, ascending. None if the image is continuous."""
    values: tuple[float, ...] | None
    """What each facies stands for in a realisation. None if the image is continuous."""
    names: tuple[str | float, ...] | None = None
    """The user's `values`, if they hold names. Those facies are numbered from 0."""

    @property
    def known(self) -> Bool[np.ndarray, "*image"]:
        return ~np.isnan(self.cells) if self.codes is None else self.cells != MISSING

    @property
    def proportions(self) -> Float[np.ndarray, " facies"]:
        counts = np.bincount(self.cells[self.known], minlength=len(self.codes or ()))
        return counts / counts.sum()

    def require_size(self, shape: tuple[int, ...], what: str, cure: str) -> None:
        """Refuse an image that cannot hold `what`, a block of this shape."""
        if any(have < need for have, need in zip(self.cells.shape, shape, strict=True)):
            raise InputError(
                f"training_image ({_size(self.cells.shape)} cells) is smaller than {what} "
                f"({_size(shape)}). Use a larger image, or {cure}"
            )


def prepare_image(
    grid: Grid,
    training_image: Numbers,
    *,
    values: FaciesValues | None = None,
    rotation: Numbers = 0.0,
    scaling: Numbers = 1.0,
    continuous: bool = True,
) -> TrainingImage:
    """Check the user's keys, and turn and stretch the image.

    Args:
        training_image: ordered (z, y, x) as the grid is, NaN or masked where missing.
        values: one for each facies, in ascending order of code.
        rotation: degrees, in the sense of a covariance's angles. In 3-D, one angle or three.
        scaling: how many times larger structures become; one number, or one for each of x, y, z.
        continuous: whether the prior can use an image that is not categorical.
    """
    field_shape(grid)  # refuses a missing grid
    image = _on_axes(grid, training_image)
    known = ~np.isnan(image)
    codes = np.unique(image[known])
    if len(codes) < 2:
        raise InputError("training_image has fewer than two different values, so no patterns.")
    listed = None if values is None else array("values", numbered(values)).ravel()
    if listed is not None and len(listed) < len(codes):
        image = _without_blurred_edges(image, codes, len(listed))
        codes = np.unique(image[known])
    repeated = (codes == codes.round()).all() or _REPEATS * len(codes) <= known.sum()
    categorical = (len(codes) <= EVIDENT_FACIES and repeated) or (
        listed is not None and len(listed) == len(codes) <= _MAX_FACIES
    )
    if not categorical:
        if not continuous or listed is not None:
            cure = "Leave out values." if continuous else "Use direct_sampling or graph_cut."
            raise InputError(
                f"training_image is continuous: it has {len(codes):,} different values. {cure} "
                "If they are facies, give values with one number for each."
            )
        return TrainingImage(_resampled(grid, image, np.nan, rotation, scaling), None, None)
    if listed is not None and len(listed) != len(codes):
        raise InputError(
            f"values has {len(listed)} numbers, but training_image has {len(codes)} facies, with "
            f"the codes {_listed(codes)}. Give one value for each, in that order."
        )
    facies = np.where(known, np.searchsorted(codes, image), MISSING).astype(np.int8)
    return TrainingImage(
        _resampled(grid, facies, MISSING, rotation, scaling),
        tuple(codes.tolist()),
        tuple((codes if listed is None else listed).tolist()),
        None if numbered(values) is values else tuple(values),  # type: ignore[arg-type]
    )


def facies_by_code(numbers: Float[np.ndarray, " n"], image: TrainingImage) -> Int[np.ndarray, " n"]:
    """The facies index of hard data, which are all codes or else all values."""
    codes, values = image.codes or (), image.values or ()
    matches = (np.isclose(numbers[:, None], table, rtol=1e-6, atol=0) for table in (codes, values))
    readings = [equal.argmax(axis=1) for equal in matches if equal.any(axis=1).all()]
    if image.names and len(readings) == 2:
        for coded, number in zip(*readings, strict=True):
            if coded != number:
                raise InputError(
                    f"{number} in hard_data may be {image.names[number]!r}, counting values from "
                    f"0, or {image.names[coded]!r}, whose code it is in training_image. Name the "
                    "facies in a file of hard data, or code both the image and hard_data as 0, 1, "
                    "… in the order of values."
                )
    if readings:
        return readings[0].astype(np.int8)
    strays = ~np.isclose(numbers[:, None], codes + values, rtol=1e-6, atol=0).any(axis=1)
    if not strays.any():
        raise InputError("hard_data mixes facies codes and their values. Use the codes alone.")
    raise InputError(
        f"hard_data holds the facies {numbers[strays][0]:g}, which the prior lacks: its codes "
        f"are {_listed(codes)}. Mend or remove that datum."
    )


def _without_blurred_edges(
    image: Float[np.ndarray, "*image"], codes: Float[np.ndarray, " code"], facies: int
) -> Float[np.ndarray, "*image"]:
    """The image as so many facies, if all its other codes are blends along their edges."""
    shades = np.where(np.isnan(image), MISSING, np.searchsorted(codes, image))
    sharp = sharpen(np.squeeze(shades), codes[:, None])
    if sharp is None or len(sharp.pure) != facies:
        return image
    return np.where(np.isnan(image), np.nan, codes[sharp.pure][sharp.facies].reshape(image.shape))


def _on_axes(grid: Grid, given: Any) -> Float[np.ndarray, "*image"]:
    try:
        image = with_mask(given).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"training_image must be an array of numbers, not {given!r:.60}. In Python, read a "
            "file with read_image."
        ) from None
    if np.isinf(image).any():
        raise InputError("training_image holds infinite values. Mark missing cells with NaN.")
    if image.ndim == grid.ndim and all(
        have > 1 or need == 1 for have, need in zip(image.shape, grid.shape, strict=True)
    ):
        return image
    long = [count > 1 for count in grid.shape]
    if np.squeeze(image).ndim != sum(long):
        raise InputError(
            f"training_image is {np.squeeze(image).ndim}-D, but the grid is {sum(long)}-D "
            f"({', '.join(grid.names)}). Give an image with the grid's axes."
        )
    return np.expand_dims(np.squeeze(image), tuple(np.flatnonzero(np.logical_not(long))))


def _resampled(
    grid: Grid, image: np.ndarray, missing: float, rotation: Numbers, scaling: Any
) -> np.ndarray:
    """The nearest cell of the turned and stretched image. New corners are missing."""
    factors = array("scaling", scaling).ravel()
    if len(factors) not in (1, grid.ndim) or (factors <= 0).any():
        raise InputError(
            f"scaling must be a number above 0, or one for each of "
            f"{', '.join(grid.names[::-1])}, not {scaling!r}."
        )
    factors = np.where(np.array(image.shape) > 1, factors[::-1], 1.0)
    steps = np.array(grid.steps)
    # From a lag in the grid's cells to one in the image's. Turning is done in units of length.
    to_image = _turn(grid.ndim, rotation)[::-1, ::-1] * steps / (steps * factors)[:, None]
    if np.allclose(to_image, np.eye(grid.ndim)):
        return image
    from scipy.ndimage import affine_transform

    extent = np.maximum(np.round(np.abs(np.linalg.inv(to_image)) @ image.shape), 1)
    require_memory("the scaled training_image", 16 * extent.prod(), "Lower scaling.")
    offset = (np.array(image.shape) - 1) / 2 - to_image @ (extent - 1) / 2
    shape = tuple(extent.astype(int))
    return affine_transform(
        image, to_image, offset, shape, order=0, mode="grid-constant", cval=missing
    )


def _turn(ndim: int, rotation: Numbers) -> Float[np.ndarray, "ndim ndim"]:
    """The matrix that takes a lag (x, y, z) into the frame of the turned structures."""
    if isinstance(rotation, Mapping) or (angles := array("rotation", rotation).ravel()).size > 3:
        raise InputError(
            "rotation may vary over the grid only in snesim, and with the grid's shape."
        )
    if len(angles) not in ((1, 3) if ndim == 3 else (1,)) or (ndim == 1 and angles.any()):
        allowed = ("0 on a 1-D grid", "one angle in degrees", "one angle in degrees, or three")
        raise InputError(f"rotation must be {allowed[ndim - 1]}, not {rotation!r}.")
    return rotation_matrix(ndim, angles)


def _size(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _listed(codes: Any) -> str:
    return ", ".join(f"{code:g}" for code in codes)
