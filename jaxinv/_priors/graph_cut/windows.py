"""The parts of a training image that have the grid's shape.

Windows with missing cells are left out. If too few are complete, the most complete ones are used,
and each gap takes the nearest known value.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Shaped

from jaxinv._core.errors import InputError, warn
from jaxinv._priors.training_image import TrainingImage

Cells = Shaped[Array, "*shape"]
"""A model as the image stores it: facies indices, or continuous values."""

_ENOUGH = 1000  # complete windows, for the incomplete ones to be left out
_MOST_MISSING = 0.25
_LEAST_SIZE = 2.0  # grids' worth of cells
_KEPT_PARTS = 10  # of fewer windows, the most complete one in so many is kept


class Windows(eqx.Module):
    """Every window is as likely. One is named by the flat index of its first cell in the image."""

    image: Shaped[np.ndarray, "*image"]
    corners: Int[np.ndarray, " windows"]
    shape: tuple[int, ...]
    categorical: bool
    typical: float
    """The mean difference between two cells picked anywhere in the image."""

    def __init__(self, image: TrainingImage, shape: tuple[int, ...]) -> None:
        image.require_size(shape, "the grid", "a smaller grid: a model is a window of the image.")
        self.shape, self.categorical = shape, image.codes is not None
        known = image.known
        usable, holed = _usable(known, shape)
        self.image = _filled(image.cells, known) if holed else image.cells
        places = np.ravel_multi_index(np.nonzero(usable), known.shape)
        self.corners = np.asarray(places, np.int32)
        if self.categorical:
            self.typical = float(1 - (image.proportions**2).sum())
        else:
            ordered = np.sort(image.cells[known])
            self.typical = float(2 * np.mean(np.linspace(-1, 1, len(ordered)) * ordered))
        if known.sum() < _LEAST_SIZE * math.prod(shape):
            warn(
                "training_image is hardly larger than the grid, so all models will be much alike "
                "and the posterior too narrow. Use an image several times the grid's size."
            )

    def pick(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Int[Array, "..."]:
        return jnp.asarray(self.corners)[jax.random.randint(key, shape, 0, len(self.corners))]

    def whole(self, corner: Int[Array, ""]) -> Cells:
        start = jnp.unravel_index(corner, self.image.shape)
        return jax.lax.dynamic_slice(jnp.asarray(self.image), start, self.shape)

    def at(
        self, corners: Int[Array, " windows"], cells: Int[Array, " cells"]
    ) -> Shaped[Array, "windows cells"]:
        """Some cells of many windows. `cells` are flat indices in the grid."""
        where = jnp.unravel_index(cells, self.shape)
        offsets = jnp.ravel_multi_index(where, self.image.shape, mode="clip")
        flat = jnp.asarray(self.image).ravel()
        return flat.at[corners[:, None] + offsets].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )

    def difference(self, first: Array, second: Array) -> Float[Array, "..."]:
        """Cell by cell, in units of `typical`. Any two facies are equally far apart."""
        return (first != second if self.categorical else jnp.abs(first - second)) / self.typical


def _usable(
    known: Bool[np.ndarray, "*image"], shape: tuple[int, ...]
) -> tuple[Bool[np.ndarray, "*corners"], bool]:
    """The windows with the fewest missing cells, and whether those have any."""
    missing = (~known).astype(np.int32)
    for axis, count in enumerate(shape):
        total = np.moveaxis(missing, axis, 0).cumsum(axis=0, dtype=np.int32)
        total[count:] -= total[:-count].copy()
        missing = np.moveaxis(total[count - 1 :], 0, axis)
    rank = min(_ENOUGH, missing.size // _KEPT_PARTS)
    allowed = np.partition(missing.ravel(), rank)[rank]
    share = allowed / math.prod(shape)
    if share > _MOST_MISSING:
        raise InputError(
            f"training_image lacks {share:.0%} of the cells in its best windows of the grid's "
            "size. Use a larger or more complete image, or direct_sampling."
        )
    if allowed:
        warn(
            f"training_image has too few complete windows of the grid's size. Up to {allowed:,} "
            f"cells of a window ({share:.1%}) take the value of the nearest known cell."
        )
    return missing <= allowed, bool(allowed)


def _filled(cells: np.ndarray, known: Bool[np.ndarray, "*image"]) -> np.ndarray:
    from scipy.ndimage import distance_transform_edt

    return cells[tuple(distance_transform_edt(~known, return_distances=False, return_indices=True))]
