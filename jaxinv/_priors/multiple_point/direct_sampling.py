"""Direct sampling (Mariethoz et al. 2010)."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped

from jaxinv._core.arguments import AxisNames, FaciesValues, Keys, Numbers
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import number
from jaxinv._core.grid import Grid
from jaxinv._priors.multiple_point.base import MOST_POSITIONS, ImagePrior, Scan, scanning_path
from jaxinv._priors.multiple_point.distances import FOLDS, counts_in, least, summed, window_at
from jaxinv._priors.sequential.explicit import ExplicitFacies
from jaxinv._priors.sequential.loop import Event
from jaxinv._priors.sequential.path import strides
from jaxinv._priors.training_image import MISSING, prepare_image

_UNITS = 2**14  # a categorical distance of 1, in 16 bits, which scans twice as fast as float32
_GOLDEN = np.uint32(2654435761)  # 2³²/φ: its multiples visit a window's positions out of order
_LONGEST_WINDOW = MOST_POSITIONS // 4  # positions of the image that one cell is compared with


class DirectSampling(ImagePrior, ExplicitFacies):  # type: ignore[misc]
    """Each cell copies a cell of the training image whose surroundings are like its own.

    Choose it for a continuous image, or one of many facies.

    Args:
        grid: The grid of the problem.
        training_image: An array of facies codes or of continuous values, with the grid's axes in
            the same order, and NaN where it is missing. One of its cells is one cell of the grid.
        values: The value of each facies in ascending order of code, as a number or the name of a
            scalar or field. The default is the codes themselves.
        neighbours: How many known cells are matched.
        multiple_grids: The number of lattices, of spacing 1, 2, 4 and so on, which are simulated
            coarsest first. The default is 4, or as many as fit.
        threshold: The distance, from 0 to 1, within which surroundings count as alike. It is the
            mean mismatch of the neighbours, weighted by their inverse square distance. If no
            position is that close, the closest is copied.
        scan_fraction: The share of the image that is searched for each cell.
        rotation: The angle in degrees by which the image is turned, in the sense of a covariance's
            angle. In 3-D it is one angle or three.
        scaling: How many times larger the image's structures become: one factor, or one for each of
            x, y and z.
        hard_data: Rows of a point's coordinates and a facies code or a value, which every
            realisation takes.
        soft_data: Rows of a point's coordinates and a probability for each facies, or an array of
            the grid's shape with the facies as a last axis.
        resimulation: `"exact"`, the default, keeps the prior. `"plain"` changes only the chosen
            cells, as SIPPI does, and chains then drift from the prior.
        frequency_matching: A weight that holds chains to the image's patterns. Above 0 it selects
            plain resimulation.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. The field then lies on those alone, and the
            other arguments speak only of them.

    Example:
        >>> image = jaxinv.channels((40, 40), width=3)
        >>> velocity = jaxinv.DirectSampling(grid, training_image=image, values=[0.11, 0.13])
    """

    threshold: float
    scan: Scan
    window: int
    row: Shaped[np.ndarray, " length"]
    """The unrolled image, from which cells are copied."""
    surroundings: Shaped[np.ndarray, " length"]
    """The same, as neighbours are compared with it: for facies, mirrored beyond its edges."""
    value_range: float
    """In a continuous image, the difference that counts as a whole mismatch."""
    typical: float
    """A value to copy if a window holds only missing cells."""

    def __init__(
        self,
        grid: Grid,
        *,
        training_image: Numbers,
        values: FaciesValues | None = None,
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
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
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
            image.cells, MISSING if image.codes else np.nan, self.window + FOLDS
        )
        self.surroundings = self.row
        if image.codes:
            self.surroundings = _mirrored(self.scan, image.cells, len(self.row))
        known = image.cells[image.known]
        self.value_range, self.typical = float(np.ptp(known)), float(np.median(known))

    @property
    def scans(self) -> bool:
        return True

    def visit(
        self, event: Event, numbers: Float[Array, " numbers"], old: Array, keep_old: Array
    ) -> tuple[Array, Float[Array, " numbers"]]:
        if self.facies is not None:
            return super().visit(event, numbers, old, keep_old)
        centres, starts, weights = self._window(event, numbers[1])
        first = jnp.where(jnp.isnan(centres), jnp.inf, jnp.zeros_like(centres))
        row = jnp.asarray(self.surroundings)
        distance = summed(self._difference, row, starts, event.values, weights, first)
        alike = _alike(distance, self.value_range * self.threshold)
        return self._copy(centres, alike, numbers[0]), numbers

    def weights(self, event: Event, number: Float[Array, ""]) -> Float[Array, " facies"]:
        """In a scan of random order, each position that is alike is as likely to come first."""
        assert self.facies is not None
        centres, starts, weights = self._window(event, number)
        units, row = jnp.round(_UNITS * weights).astype(jnp.uint16), jnp.asarray(self.surroundings)
        first = jnp.where(centres == MISSING, np.uint16(2 * _UNITS), np.uint16(0))
        distance = summed(_disagreement, row, starts, event.values, units, first)
        copied = jnp.where(_alike(distance, round(_UNITS * self.threshold)), centres, MISSING)
        return counts_in(copied, len(self.facies.values)).astype(float)

    def _window(self, event: Event, number: Array) -> tuple[Array, Array, Array]:
        """The cells that may be copied, where each neighbour's window starts, and its weight."""
        start, starts = self.scan.starts(self.path, event, number, self.window)
        squares = (self.path.lags(event.cell, event.neighbours) ** 2).sum(axis=-1)
        weights = event.found / jnp.maximum(squares, 1)
        weights /= jnp.maximum(weights.sum(), 1e-30)
        centres = window_at(jnp.asarray(self.row), start, self.window + -self.window % FOLDS)
        missing = jnp.nan if self.facies is None else MISSING
        return jnp.where(np.arange(len(centres)) < self.window, centres, missing), starts, weights

    def _difference(self, cells: Array, value: Array, weight: Array) -> Array:
        difference = jnp.abs(cells - value)  # NaN, where a cell is missing, is a whole mismatch
        return weight * jnp.where(difference < self.value_range, difference, self.value_range)

    def _copy(self, centres: Array, alike: Array, number: Array) -> Array:
        turn = jnp.arange(len(centres), dtype=jnp.uint32) + (number * 2**24).astype(jnp.uint32)
        value = centres[jnp.argmax(jnp.where(alike, turn * _GOLDEN | 1, 0)[: self.window])]
        return jnp.where(jnp.isnan(value), self.typical, value)


def _mirrored(scan: Scan, cells: np.ndarray, length: int) -> Shaped[np.ndarray, " length"]:
    """`scan.unroll`, with each half of the padding a mirror image of the edge that it touches.

    If the padding matched nothing, positions near an edge would seldom be copied, and
    realisations would take the proportions of the image's middle.
    """
    extra = np.subtract(scan.padded, cells.shape)
    before = extra // 2
    row = np.pad(cells, np.column_stack([before, extra - before]), mode="reflect").ravel()
    return np.resize(np.roll(row, scan.margin - before @ strides(scan.padded)), length)


def _disagreement(cells: Array, facies: Array, units: Array) -> Array:
    return jnp.where(cells != facies, units, 0)


def _alike(distance: Array, threshold: float) -> Array:
    return distance <= jnp.maximum(least(distance), threshold)
