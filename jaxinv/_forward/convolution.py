"""A blurred field, observed at points."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, RowError, array, flag
from jaxinv._core.grid import Grid
from jaxinv._forward.field import FieldForward, checked_grid, prior_name
from jaxinv._forward.operator import Operator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_REACH = 2.0  # ranges, at which a Gaussian kernel is cut: exp(−12) of its peak
_FFT_COST = 30  # per padded cell, in entries of a sparse matrix


class Convolution(FieldForward):
    """Each datum is the field convolved with a kernel, in the cell that holds its point.

    Args:
        grid: The grid of the problem.
        points: The place of each datum, as rows of (x, y, z) less absent axes.
        field: The name of the prior or derived value that is blurred.
        kernel: Weights on the grid's cells, ordered (z, y, x), with an odd size along each axis.
        ranges: In place of `kernel`, the ranges of a Gaussian exp(−3 Σ (lag / range)²). Give one
            number, or one for each axis in (x, y, z) order, in the grid's units.
        normalise: Whether each datum's weights within the grid sum to 1. If not, the field is 0
            beyond the grid. The default is true with `ranges` and false with `kernel`.

    Example:
        >>> blurred = jaxinv.Convolution(grid, [(2.5, 1.5)], field="porosity", ranges=[3, 1])
    """

    file_keys: ClassVar[Mapping[str, str]] = {"kernel": "kernel"}

    grid: Grid
    field: str
    blur: "Operator | _Spectral"
    scale: Float[np.ndarray, " data"]
    size: int

    def __init__(
        self,
        grid: Grid,
        points: Numbers,
        *,
        field: str,
        kernel: Numbers | None = None,
        ranges: Numbers | None = None,
        normalise: bool | None = None,
    ) -> None:
        self.grid = checked_grid(grid)
        self.field = prior_name("field", field)
        if (kernel is None) == (ranges is None):
            raise InputError(
                "give either kernel, an array of weights, or ranges, for a Gaussian kernel."
            )
        weights = _gaussian(grid, ranges) if kernel is None else _checked_kernel(grid, kernel)
        cells = grid.cell_of(points)
        self.size = len(cells)
        spectral = _Spectral(grid.shape, weights, cells)
        few = self.size * np.count_nonzero(weights) < _FFT_COST * math.prod(spectral.padded)
        self.blur = Operator(_rows(grid.shape, weights, cells)) if few else spectral
        self.scale = np.ones(self.size)
        if kernel is None if normalise is None else flag("normalise", normalise):
            totals = spectral.apply(np, np.ones(grid.size))
            if len(void := np.flatnonzero(np.abs(totals) <= 1e-9 * np.abs(weights).sum())):
                raise RowError(int(void[0]), "the kernel sums to 0 here. Set normalise = false.")
            self.scale = 1 / totals

    @property
    def linear(self) -> bool:
        return True

    def __call__(self, values: Values) -> Float[Array, " data"]:
        return self.blur(self._read(values).ravel()) * self.scale


class _Spectral(eqx.Module):
    """Convolution by FFT, padded so that nothing wraps round."""

    shape: tuple[int, ...]
    padded: tuple[int, ...]
    spectrum: np.ndarray
    cells: tuple[Int[np.ndarray, " data"], ...]

    def __init__(self, shape: tuple[int, ...], kernel: np.ndarray, cells: np.ndarray) -> None:
        from scipy.fft import next_fast_len

        half = np.array(kernel.shape) // 2
        self.shape = shape
        self.padded = tuple(next_fast_len(int(count), real=True) for count in shape + 2 * half)
        self.spectrum = np.fft.rfftn(kernel, self.padded, range(len(shape)))
        self.cells = tuple(np.array(np.unravel_index(cells, shape)) + half[:, None])

    def apply(self, numpy: Any, field: Any) -> Any:
        axes = tuple(range(len(self.shape)))
        spectrum = numpy.fft.rfftn(field.reshape(self.shape), self.padded, axes) * self.spectrum
        return numpy.fft.irfftn(spectrum, self.padded, axes)[self.cells]

    def __call__(self, field: Float[Array, " cells"]) -> Float[Array, " data"]:
        return self.apply(jnp, field)


def _rows(shape: tuple[int, ...], kernel: np.ndarray, cells: np.ndarray) -> "csr_array":
    from scipy.sparse import csr_array

    taps = np.argwhere(kernel)
    centres = np.stack(np.unravel_index(cells, shape), axis=-1)
    read = centres[:, None] - (taps - np.array(kernel.shape) // 2)
    row, tap = np.nonzero(((read >= 0) & (read < shape)).all(axis=-1))
    column = np.ravel_multi_index(tuple(read[row, tap].T), shape)
    weights = kernel[tuple(taps[tap].T)]
    return csr_array((weights, (row, column)), shape=(len(cells), math.prod(shape)))


def _gaussian(grid: Grid, ranges: Numbers | None) -> np.ndarray:
    given = array("ranges", ranges)
    if given.shape not in ((), (grid.ndim,)) or (given <= 0).any():
        raise InputError(
            f"ranges must be a positive number, or one for each of {', '.join(grid.names[::-1])}; "
            f"not {ranges!r:.60}."
        )
    in_cells = np.broadcast_to(given, grid.ndim)[::-1] / grid.steps
    halves = np.minimum(_REACH * in_cells, np.subtract(grid.shape, 1)).astype(int)
    lags = [np.arange(-half, half + 1) / a for half, a in zip(halves, in_cells, strict=True)]
    return np.exp(-3 * sum(lag**2 for lag in np.ix_(*lags)))


def _checked_kernel(grid: Grid, kernel: Numbers) -> np.ndarray:
    weights = array("kernel", kernel)
    if grid.ndim == 1 and weights.size == max(weights.shape, default=1):
        weights = weights.ravel()  # a file's one row or column
    if weights.ndim != grid.ndim or any(count % 2 == 0 for count in weights.shape):
        raise InputError(
            f"kernel has shape {weights.shape}. It needs the axes ({', '.join(grid.names)}), each "
            "of odd size so that it has a centre. Pad it with zeros."
        )
    return weights
