"""Direct sampling (Mariethoz et al. 2010)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped

from jaxinv._arguments import Keys, Numbers
from jaxinv._errors import number
from jaxinv._grid import Grid
from jaxinv._priors.multiple_point.base import MOST_POSITIONS, ImagePrior, Scan, scanning_path
from jaxinv._priors.sequential.loop import Event
from jaxinv._priors.training_image import MISSING, prepare_image

_UNITS = 2**14  # a categorical distance of 1, in int16, which scans twice as fast as float32
_GOLDEN = np.uint32(2654435761)  # 2³²/φ: its multiples visit a window's positions out of order
_LONGEST_WINDOW = MOST_POSITIONS // 4  # positions of the image that one cell is compared with


class DirectSampling(ImagePrior):
    """Copies a cell of the training image whose surroundings are like the cell's own.

    The image may be categorical or continuous. It takes the keys of `ENESIM`, with these in
    place of `min_replicates`.

    Args:
        threshold: the distance, from 0 to 1, within which surroundings count as alike. It is
            the mean mismatch of the neighbours, weighted by their inverse square distance. If
            no position is that close, the closest is copied.
        scan_fraction: the share of the image that is searched for each cell.
    """

    threshold: float
    scan: Scan
    window: int
    row: Shaped[np.ndarray, " length"]
    """The unrolled image."""
    value_range: float
    """In a continuous image, the difference that counts as a whole mismatch."""
    typical: float
    """A value to copy if a window holds only missing cells."""

    def __init__(
        self,
        grid: Grid,
        *,
        training_image: Numbers,
        values: Numbers | None = None,
        neighbours: int = 30,
        multiple_grids: int | None = None,
        threshold: float = 0.02,
        scan_fraction: float = 0.3,
        rotation: Numbers = 0.0,
        scaling: Numbers = 1.0,
        hard_data: Numbers | None = None,
        soft_data: Numbers | None = None,
        resimulation: str | None = None,
        frequency_matching: float = 0.0,
        perturbation: Keys | None = None,
    ) -> None:
        image = prepare_image(
            grid, training_image, values=values, rotation=rotation, scaling=scaling
        )
        self.threshold = number("threshold", threshold, least=0, most=1)
        fraction = number("scan_fraction", scan_fraction, above=0, most=1)
        anchors = self.set_up(
            grid, image, hard_data, soft_data, resimulation, frequency_matching, perturbation
        )
        self.path, self.scan = scanning_path(grid, image, anchors, neighbours, multiple_grids)
        self.window = min(math.ceil(fraction * self.scan.size), _LONGEST_WINDOW)
        self.row = self.scan.unroll(
            image.cells, MISSING if image.codes else np.nan, self.window + 1
        )
        known = image.cells[image.known]
        self.value_range, self.typical = float(np.ptp(known)), float(np.median(known))

    def visit(
        self, event: Event, numbers: Float[Array, " numbers"], old: Array, keep_old: Array
    ) -> tuple[Array, Float[Array, " numbers"]]:
        start, starts = self.scan.starts(self.path, event, numbers[1], self.window)
        squares = (self.path.lags(event.cell, event.neighbours) ** 2).sum(axis=-1)
        weights = event.found / jnp.maximum(squares, 1)
        weights /= jnp.maximum(weights.sum(), 1e-30)
        centres, rows = self._window(start), [self._window(each) for each in starts]
        if self.facies is None:
            return self._copy(centres, rows, event.values, weights, numbers[0]), numbers

        # In a scan of random order, each position that is alike is as likely to come first.
        units = jnp.round(_UNITS * weights).astype(jnp.int16)
        distance = jnp.where(centres == MISSING, np.int16(2**15 - 1), np.int16(0))
        total = sum(jnp.where(row != event.values[i], units[i], 0) for i, row in enumerate(rows))
        distance = jnp.maximum(distance, total)
        alike = distance <= jnp.maximum(distance.min(), round(_UNITS * self.threshold))
        kinds = np.arange(len(self.facies.values), dtype=np.int8)[:, None]
        counts = jnp.dot((centres == kinds).astype(jnp.int32), alike.astype(jnp.int32))
        return self.facies.choose(counts.astype(float), event.cell, numbers, old, keep_old)

    def _copy(
        self, centres: Array, rows: list[Array], values: Array, weights: Array, number: Array
    ) -> Array:
        def mismatch(difference: Array) -> Array:
            return jnp.where(
                difference < self.value_range, difference, self.value_range
            )  # NaN is missing

        total = sum(weights[i] * mismatch(jnp.abs(row - values[i])) for i, row in enumerate(rows))
        distance = jnp.where(jnp.isnan(centres), jnp.inf, total)
        alike = distance <= jnp.maximum(distance.min(), self.value_range * self.threshold)
        turn = jnp.arange(self.window, dtype=jnp.uint32) + (number * 2**24).astype(jnp.uint32)
        value = centres[jnp.argmax(jnp.where(alike, turn * _GOLDEN | 1, 0))]
        return jnp.where(jnp.isnan(value), self.typical, value)

    def _window(self, start: Array) -> Array:
        return jax.lax.dynamic_slice(
            self.row, (start,), (self.window,), allow_negative_indices=False
        )
