"""Circulant embedding (Dietrich and Newsam 1997): a covariance on a torus that holds the grid.

Lags that fit in the grid must have the model's covariance, and the spectrum must not be
negative. The other lags are free. This finds a small torus on which both hold.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxinv._core.errors import require_memory, warn
from jaxinv._core.grid import Grid, Shape
from jaxinv._geostat.covariance import Covariance

Spans = Mapping[str, tuple[float, float] | None]
"""The values that each unknown is likely to take, or None where that is not known."""

TOLERANCE = 1e-3
"""The error allowed in the covariance at any lag in the grid, as a share of the sill."""
UNKNOWN_TOLERANCE = 1e-2
"""The same, at the ends of the unknowns' spans."""

_GROWTH = 1.25
_MAX_CELLS = 2**21  # or 8 × the first torus; beyond it the search gives up and warns
_FIT_WORK = 2e7  # iterations × cells, for one torus
_FIT_ITERATIONS, _FIT_CHECKS = 300, 10  # at most; and how many pass between looks at the error
_SEARCH_LEVELS = 60
# Near lag 0 the error is measured against this × the semivariogram + this × the sill.
_NEAR_WEIGHT, _NEAR_FLOOR = 50, 0.01
_USUAL_NU, _HIGHEST_NU = 2.5, 50.0  # for an unknown Matérn smoothness
_HARDEST_RANGE = 4  # times the grid's extent
_MOST_CASES = 32  # combinations of unknowns that are tried


def _lags(grid: Grid, offsets: list[np.ndarray]) -> Float[np.ndarray, "*lags ndim"]:
    """Every combination of these offsets, in cells and array order, as lags in (x, y, z)."""
    scaled = (offset * step for offset, step in zip(offsets, grid.steps, strict=True))
    return np.stack(np.meshgrid(*scaled, indexing="ij")[::-1], axis=-1)


def grid_lags(grid: Grid) -> Float[np.ndarray, "*lags ndim"]:
    """Every lag between two cells of the grid, with 0 in the middle."""
    return _lags(grid, _offsets(grid))


def _offsets(grid: Grid) -> list[np.ndarray]:
    return [np.arange(1 - count, count) for count in grid.shape]


def torus_lags(grid: Grid, torus: Shape) -> Float[np.ndarray, "*torus ndim"]:
    """The shortest lag from the first cell of the torus to each cell."""
    return _lags(grid, [(np.arange(size) + size // 2) % size - size // 2 for size in torus])


def spectrum_on(
    grid: Grid, covariance: Covariance, torus: Shape, given: Mapping[str, float] | None = None
) -> tuple[Float[np.ndarray, "*frequencies"], float]:
    """A spectrum that is not negative, and its error as a share of the sill.

    With unknowns, the negative part is cut off, as traced code does. Without, the free lags are
    fitted to remove it, by accelerated projections.
    """
    from scipy import fft

    row = covariance.on_host(torus_lags(grid, torus), given)
    sill = row.flat[0]
    wanted = covariance.on_host(grid_lags(grid), given)
    inside = np.ix_(*_offsets(grid))
    # A smooth field's small steps are far below the sill, and need a tolerance of their own.
    allowed = np.minimum(sill, _NEAR_WEIGHT * (sill - wanted) + _NEAR_FLOOR * sill)
    fixed = _mask(torus, inside)

    def error_of(spectrum: np.ndarray) -> tuple[np.ndarray, float]:
        reached = fft.irfftn(spectrum, torus)
        scale = sill / reached.flat[0]
        return spectrum * scale, float(np.max(np.abs(scale * reached[inside] - wanted) / allowed))

    spectrum = np.maximum(fft.rfftn(row).real, 0)
    best = error_of(spectrum)
    ahead = spectrum
    for count in range(0 if given else min(_FIT_ITERATIONS, int(_FIT_WORK / row.size))):
        if best[1] <= TOLERANCE:
            break
        mended = np.where(fixed, row, fft.irfftn(ahead, torus))
        spectrum, last = np.maximum(fft.rfftn(mended).real, 0), spectrum
        ahead = spectrum + count / (count + 3) * (spectrum - last)
        if (count + 1) % _FIT_CHECKS == 0:
            best = min(best, error_of(spectrum), key=lambda found: found[1])
    return best


@functools.lru_cache(maxsize=16)
def _torus(grid: Grid, covariance: Covariance, cases: tuple) -> tuple[Shape, float]:
    tolerance = UNKNOWN_TOLERANCE if covariance.needs else TOLERANCE
    givens = [dict(zip(covariance.needs, case, strict=True)) for case in cases]
    reaches = [_reach(grid, covariance, given, tolerance) for given in givens]
    errors = {}
    for torus in _growing(grid, np.max(reaches, axis=0)):
        errors[torus] = 0.0
        for given in givens:
            errors[torus] = max(errors[torus], spectrum_on(grid, covariance, torus, given)[1])
            if errors[torus] > tolerance:
                break
        else:
            return torus, 0.0
    return torus, max(spectrum_on(grid, covariance, torus, given)[1] for given in givens)


def torus_for(grid: Grid, covariance: Covariance, spans: Spans | None = None) -> Shape:
    """About the smallest torus that meets the tolerance. Warns if no affordable one does."""
    require_memory("FFT-MA on this grid", 100 * 2**grid.ndim * grid.size, "Use larger cells.")
    torus, error = _torus(grid, covariance, _cases(grid, covariance, spans or {}))
    if error:
        warn(
            f"covariance '{covariance.text}' reaches so far beyond the grid that FFT-MA "
            f"reproduces it only to {error:.1%} of the sill. Set padding, or use cholesky."
        )
    return torus


def _mask(torus: Shape, inside: tuple) -> Bool[np.ndarray, "*torus"]:
    mask = np.zeros(torus, bool)
    mask[inside] = True
    return mask


def _reach(grid: Grid, covariance: Covariance, given: Mapping, tolerance: float) -> list[int]:
    """The longest lag along each axis, in cells and within the grid, that is still correlated."""
    offsets = _offsets(grid)
    values = covariance.on_host(grid_lags(grid), given)
    correlated = np.nonzero(values > tolerance / 2 * values.max())
    return [int(offset[index].max()) for offset, index in zip(offsets, correlated, strict=True)]


def _growing(grid: Grid, reach: Any) -> Iterator[Shape]:
    """Ever larger tori. An axis grows only if the covariance reaches across the grid along it."""
    from scipy import fft

    counts = np.array(grid.shape)
    least = counts + reach
    stretches = (reach >= counts // 2) & (counts > 1)
    lengths = least * grid.steps
    last, limit = None, max(_MAX_CELLS, 8 * least.prod())
    for level in range(_SEARCH_LEVELS):
        # The shortest side is the usual culprit, so it grows faster until it has caught up.
        shortest = lengths[stretches].min() if stretches.any() else 0
        catching_up = np.minimum(shortest * _GROWTH**level / lengths, _GROWTH**level)
        factor = np.maximum(catching_up, _GROWTH ** (level / 2))
        sizes = np.where(stretches, np.ceil(least * factor), least).astype(int)
        torus = tuple(fft.next_fast_len(size, real=True) for size in sizes.tolist())
        if last is not None and math.prod(torus) > limit:
            return
        if torus != last:
            yield torus
        last = torus


def _cases(grid: Grid, covariance: Covariance, spans: Spans) -> tuple[tuple[float, ...], ...]:
    """The values of the unknowns that need most padding, and some between."""
    extent = max(count * step for count, step in zip(grid.shape, grid.steps, strict=True))
    options: dict[str, list[float]] = {}
    for structure in covariance.structures:
        usual = [(structure.sill, 1.0), (structure.range, extent / 2), (structure.nu, _USUAL_NU)]
        for name, default in usual + [(ratio, 1.0) for ratio in structure.ratios]:
            if isinstance(name, str):
                low, high = spans.get(name) or (default, default)
                high = min(high, _HIGHEST_NU if name == structure.nu else math.inf)
                high = high if high > 0 else default
                # A range far beyond the grid is easier than one of a few times its size.
                hardest = _HARDEST_RANGE * extent
                middle = [hardest] if name == structure.range and low < hardest < high else []
                options[name] = [high, *middle]
        for name in structure.angles:
            if isinstance(name, str):
                low, high = spans.get(name) or (0, 180)
                turns = 45.0 * np.arange(math.ceil(low / 45), math.ceil(low / 45) + 4)
                options[name] = turns[turns <= high].tolist() + [low, high] * (high - low < 180)
    cases = list(itertools.product(*(options[name] for name in covariance.needs)))
    return tuple(cases[:: math.ceil(len(cases) / _MOST_CASES) | 1])
