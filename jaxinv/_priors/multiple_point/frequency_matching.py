"""Holding a chain's histogram of small patterns near the training image's (Lange et al. 2012).

The prior is weighed by exp(−w N χ²). χ² compares the histograms of patterns in the model and in the
image, and N is the number of patterns in the model. That acts on chains and not on independent
draws, and each proposal counts the whole grid.
"""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxinv._core.errors import InputError
from jaxinv._priors.sequential.path import nearest_offsets
from jaxinv._priors.training_image import TrainingImage

_MOST_BINS = 1024  # a model must have enough cells to fill them
_FEWEST_CELLS, _MOST_CELLS = 3, 9  # in a pattern


class FrequencyMatching(eqx.Module):
    shape: tuple[int, ...]
    facies: int
    template: tuple[tuple[int, ...], ...]
    target: Float[np.ndarray, " patterns"]
    weight: float

    def __init__(self, shape: tuple[int, ...], image: TrainingImage, weight: float) -> None:
        self.shape, self.facies, self.weight = shape, len(image.codes or ()), weight
        cells = min(_MOST_CELLS, max(_FEWEST_CELLS, int(math.log(_MOST_BINS, self.facies))))
        lags = nearest_offsets((np.array(shape) - 1) // 2, cells - 1)
        self.template = ((0,) * len(shape), *map(tuple, lags.tolist()))
        whole = np.logical_and.reduce(self._windows(image.known))
        if not whole.any():
            raise InputError("training_image has too many missing cells for frequency_matching.")
        codes = self._codes(image.cells.astype(np.int32))[whole]
        self.target = np.bincount(codes, minlength=self.facies ** len(self.template)) / len(codes)

    def misfit(self, field: Int[Array, " cells"]) -> Scalar:
        """Minus the log of the factor that the prior is weighed with: weight × χ²."""
        codes = self._codes(field.reshape(self.shape).astype(jnp.int32)).ravel()
        found = jnp.bincount(codes, length=len(self.target)) / codes.size
        distance = (found - self.target) ** 2 / jnp.maximum(found + self.target, 1e-12)
        return self.weight * codes.size * distance.sum()

    def _codes(self, cells: Any) -> Any:
        return sum(part * self.facies**power for power, part in enumerate(self._windows(cells)))

    def _windows(self, cells: Any) -> list[Any]:
        """`cells` as each lag of the template sees it, where all of the template is inside."""
        lags = np.array(self.template)
        starts, extent = lags - lags.min(axis=0), cells.shape - np.ptp(lags, axis=0)
        return [cells[tuple(map(slice, start, start + extent))] for start in starts]
