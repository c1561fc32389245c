"""Rank-normalised split R̂ and effective sample sizes (Vehtari et al. 2021), cells at once.

A cell whose draws are all equal has none of them, and gets NaN. One in which every chain
stands still, in different states, has an infinite R̂.

`until` asks for these again and again, over whole fields, so they are not left to a library.
arviz-stats 1.3 loops over the cells: on 8 chains it takes 30 times the CPU time for 50 draws, and
4 times for 2,000. SciPy's `rankdata` alone takes twice as long as all of this, which sorts once.
The tests hold the figures to ArviZ's.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxinv._results import nested
from jaxinv._results.strays import strayness

MIN_DRAWS = 4
BLOCK_VALUES = 2**17  # sorted and transformed at once; the temporaries then fit in the cache
_TAIL = 0.05  # the share of the draws in each tail


class Diagnostics(NamedTuple):
    rhat: Float[np.ndarray, "*shape"]
    ess: Float[np.ndarray, "*shape"]
    tail_ess: Float[np.ndarray, "*shape"]
    """The lesser ESS of the 5% and the 95% quantile."""
    strayness: Float[np.ndarray, " chain"]
    """How far each chain lies from the rest, in the cell where it lies furthest."""


def rhat(draws: Float[Any, "chain draw *shape"]) -> Float[np.ndarray, "*shape"]:
    """The larger of R̂ of the ranks and R̂ of the ranks of the distance from the median."""
    return diagnose(draws).rhat


def ess(draws: Float[Any, "chain draw *shape"]) -> Float[np.ndarray, "*shape"]:
    """The number of independent draws that these are worth, in the bulk of the distribution."""
    return diagnose(draws).ess


def diagnose(
    draws: Float[Any, "chain draw *shape"],
    *,
    ordered: bool = True,
    tails: bool = True,
    superchains: int | None = None,
) -> Diagnostics:
    """All the diagnostics together, as they share the sort.

    If the draws are not `ordered`, as particles are not, chains are not split, and ESS comes
    from the scatter of their means in place of the autocorrelation. Without `tails`, the tail
    ESS is not worked out. Chains in `superchains` are not split either, and may be short.
    """
    draws = np.asarray(draws)
    chains, count, *shape = draws.shape
    cells = draws.reshape(chains, count, math.prod(shape))
    found, apart = np.full((3, cells.shape[2]), np.nan), np.zeros(chains)
    estimators = _estimators(ordered, superchains)
    if count >= MIN_DRAWS and (ordered or chains > 1):
        width = max(1, BLOCK_VALUES // (chains * count))
        with np.errstate(divide="ignore", invalid="ignore"):
            for start in range(0, cells.shape[2], width):
                block = np.moveaxis(cells[..., start : start + width], 2, 0)
                found[:, start : start + width], parts = _diagnose_block(block, estimators, tails)
                apart = np.fmax(apart, parts.reshape(-1, chains).max(axis=0))
    rhat, ess, tail_ess = (row.reshape(shape) for row in found)
    return Diagnostics(rhat, ess, tail_ess, apart)


class _Estimators(NamedTuple):
    splits: bool
    rhat: Callable[[np.ndarray], np.ndarray]
    ess: Callable[[np.ndarray], np.ndarray]


def _estimators(ordered: bool, superchains: int | None) -> _Estimators:
    if superchains:
        pair = (functools.partial(each, superchains) for each in (nested.rhat, nested.ess))
        return _Estimators(False, *pair)
    return _Estimators(ordered, _scale_reduction, _ess_of_chains if ordered else _ess_of_islands)


def _diagnose_block(
    draws: Float[np.ndarray, "cell chain draw"], estimators: _Estimators, tails: bool
) -> tuple[Float[np.ndarray, "3 cell"], Float[np.ndarray, " part"]]:
    """R̂, ESS and tail ESS of each cell; and the strayness of each chain, or of each half of one."""
    if estimators.splits:
        half = draws.shape[2] // 2
        draws = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    pooled = np.ascontiguousarray(draws).reshape(len(draws), -1)
    size = pooled.shape[1]
    row_starts = size * np.arange(len(pooled))[:, None]

    order = pooled.argsort(axis=1) + row_starts
    ascending = pooled.take(order)
    bulk = _normal_scores(ascending, order).reshape(draws.shape)

    median = ascending[:, [(size - 1) // 2, size // 2]].mean(axis=1, keepdims=True, dtype=float)
    distance = np.abs(ascending - median)
    # Distances fall and then rise: two runs, which the stable sort merges in one pass.
    refold = distance.argsort(axis=1, kind="stable") + row_starts
    folded = _normal_scores(distance.take(refold), order.take(refold)).reshape(draws.shape)

    tail_ess = np.full(len(draws), np.nan)
    for share in (_TAIL, 1 - _TAIL) if tails else ():
        below = draws <= ascending[:, int(share * (size - 1)), None, None]
        tail_ess = np.fmin(tail_ess, _ess_of_event(below, estimators.ess))
    rhat = np.fmax(estimators.rhat(bulk), estimators.rhat(folded))
    found = np.stack([rhat, estimators.ess(bulk), tail_ess])
    found[:, ascending[:, 0] == ascending[:, -1]] = np.nan
    found[:, np.isnan(ascending[:, -1])] = [[np.inf], [0], [0]]  # NaN must not pass as constant
    return found, strayness(np.stack([bulk.mean(axis=2), folded.mean(axis=2)]))


def _ess_of_event(
    happens: Bool[np.ndarray, "cell chain draw"], effective: Callable[[np.ndarray], np.ndarray]
) -> Float[np.ndarray, " cell"]:
    """NaN where it always happens, as where more than a tail of the draws share the top value."""
    return np.where(happens.all(axis=(1, 2)), np.nan, effective(happens.astype(np.float32)))


def _normal_scores(
    ascending: Float[np.ndarray, "cell size"], order: Int[np.ndarray, "cell size"]
) -> Float[np.ndarray, " values"]:
    """The normal score of each value's rank, put back at the flat position `order`."""
    size = ascending.shape[1]
    table = _score_table(size)
    scores = np.tile(table[::2], len(ascending))
    # Equal values, which every rejected move makes, share the mean of their ranks.
    repeats = np.zeros(ascending.shape, bool)
    np.equal(ascending[:, 1:], ascending[:, :-1], out=repeats[:, 1:])
    first, last = np.flatnonzero(np.diff(repeats.ravel(), append=False)).reshape(-1, 2).T
    shared = table[2 * (first % size) + last - first]
    scores[first] = shared
    scores[repeats.ravel()] = np.repeat(shared, last - first)
    placed = np.empty_like(scores)
    placed[order.ravel()] = scores
    return placed


@functools.lru_cache(maxsize=1)
def _score_table(size: int) -> Float[np.ndarray, " half_ranks"]:
    """The normal scores of the ranks 1, 1.5, 2, … `size`, at Blom's plotting positions."""
    from scipy.special import ndtri

    ranks = np.arange(2, 2 * size + 1) / 2
    return ndtri((ranks - 3 / 8) / (size + 1 / 4)).astype(np.float32)


def _variances(
    scores: Float[np.ndarray, "cell chain draw"],
) -> tuple[Float[np.ndarray, " cell"], Float[np.ndarray, " cell"]]:
    """Within chains, and between their means."""
    # Measured from a chain's first draw, so that one that stands still has exactly none.
    shifted = scores - scores[..., :1]
    count = scores.shape[2]
    mean = shifted.mean(axis=2)
    shifted -= mean[..., None]
    within = np.vecdot(shifted, shifted).mean(axis=1, dtype=float) / (count - 1)
    return within, (mean + scores[..., 0]).var(axis=1, ddof=1, dtype=float)


def _scale_reduction(scores: Float[np.ndarray, "cell chain draw"]) -> Float[np.ndarray, " cell"]:
    within, between = _variances(scores)
    return np.sqrt(1 - 1 / scores.shape[2] + between / within)


def _ess_of_islands(scores: Float[np.ndarray, "cell chain draw"]) -> Float[np.ndarray, " cell"]:
    _, chains, count = scores.shape
    within, between = _variances(scores)
    return chains * np.minimum(count, 1 + within / between)


def _ess_of_chains(scores: Float[np.ndarray, "cell chain draw"]) -> Float[np.ndarray, " cell"]:
    """The ESS by Geyer's (1992) initial monotone sequence, on all chains' autocorrelation."""
    from scipy import fft

    cells, chains, count = scores.shape
    means = scores.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * count, real=True)
    spectrum = fft.rfft(scores - means, length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=float)
    covariance = fft.irfft(power, length)[:, :count] / count
    within = covariance[:, :1] * count / (count - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1

    most = max(0, (count - 3) // 2)
    even = correlation[:, : 2 * most + 1 : 2]
    pairs = even + correlation[:, 1 : 2 * most + 2 : 2]
    counted = np.logical_and.accumulate(pairs[:, :most] > 0, axis=1)
    total = np.sum(np.minimum.accumulate(pairs[:, :most], axis=1), axis=1, where=counted)
    # The next even lag steadies the estimate for antithetic chains, as HMC's can be.
    after = np.arange(cells), counted.sum(axis=1)
    extra = np.where((even[after] > 0) | (pairs[after] >= 0), even[after], 0)
    size = chains * count
    return size / np.maximum(2 * total - 1 + extra, 1 / math.log10(size))
