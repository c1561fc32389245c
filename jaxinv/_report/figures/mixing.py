"""How fast chains forget where they were, and how their agreement grows with the run."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BLUE, GREY, INK, ORANGE
from jaxinv._results.convergence import convergence, target
from jaxinv._results.kinds import kind_of
from jaxinv._results.pieces import some_cells
from jaxinv._results.rhat_ess import MIN_DRAWS, diagnose
from jaxinv._store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELLS = 32  # of each prior, spread from the slowest to the fastest
_MOST_DRAWS = 4000  # of all chains
_LENGTHS = 10
_CELLS_AT_ONCE = 4  # as R-hat takes many copies of their draws
_WORST_RHAT = 3  # where its axis ends


def plot_mixing(folder: RunFolder) -> "Figure | None":
    plan, draws = folder.manifest.plan, folder.progress.draws
    if not kind_of(folder).markov or draws < 2 * MIN_DRAWS:
        return None
    step = min(draws // (2 * MIN_DRAWS), -(-plan.chains * draws // _MOST_DRAWS))
    series = []
    for name, mixing in convergence(folder).priors.items():
        moving = np.flatnonzero(np.isfinite(mixing.ess))
        if len(moving) and not folder.manifest.priors[name].derived:
            ranked = moving[np.argsort(mixing.ess.ravel()[moving])]
            cells = np.unique(ranked[np.linspace(0, len(ranked) - 1, _CELLS).astype(int)])
            series.append(some_cells(folder.stream("posterior", name), cells, step))
    if not series:
        return None
    sample = np.concatenate(series, axis=2)
    apart, count = step * plan.thin, sample.shape[1]
    figure, (left, right) = layout.charts(2, height=1.9)

    correlation = autocorrelation(sample)
    slowest = correlation[:, correlation.sum(axis=0).argmax()]
    shown = max(10, 2 * int(np.argmax(np.append(slowest, 0) < 0.05)))
    lags = apart * np.arange(len(slowest))[:shown]
    left.plot(lags, slowest[:shown], color=ORANGE, label="slowest")
    left.plot(lags, np.median(correlation, axis=1)[:shown], color=BLUE, label="median")
    left.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    layout.label(left, "Autocorrelation", "lag in iterations", "correlation")
    layout.legend(left)

    lengths = np.unique(np.linspace(max(MIN_DRAWS, count / _LENGTHS), count, _LENGTHS).astype(int))
    rhats = np.array([_rhat(sample[:, :length], plan.superchains) for length in lengths])
    rhats = np.minimum(np.nan_to_num(rhats, nan=1), _WORST_RHAT)
    right.plot(apart * lengths, rhats.max(axis=1), ".-", color=ORANGE, label="largest")
    right.plot(apart * lengths, np.median(rhats, axis=1), ".-", color=BLUE, label="median")
    right.axhline(target(folder).rhat, color=INK, linestyle="--", linewidth=1, label="limit")
    layout.label(right, "R-hat as the run grew", "iterations after warm-up", "R-hat")
    layout.legend(right)
    return figure


def _rhat(
    draws: Float[np.ndarray, "chain draw cell"], superchains: int | None
) -> Float[np.ndarray, " cell"]:
    blocks = np.split(draws, range(_CELLS_AT_ONCE, draws.shape[2], _CELLS_AT_ONCE), axis=2)
    return np.concatenate(
        [diagnose(block, tails=False, superchains=superchains).rhat for block in blocks]
    )


def autocorrelation(draws: Float[np.ndarray, "chain draw cell"]) -> Float[np.ndarray, "lag cell"]:
    """About the mean of all chains, so that chains which stay apart stay correlated."""
    count = draws.shape[1]
    centre, power = draws.mean(axis=(0, 1), dtype=float), np.zeros(())
    for chain in draws:
        power = power + np.abs(np.fft.rfft(chain - centre, 2 * count, axis=0)) ** 2
    products = np.fft.irfft(power, axis=0)[: count // 2] / (count - np.arange(count // 2))[:, None]
    return products / np.where(products[0] > 0, products[0], 1)
