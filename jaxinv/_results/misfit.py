"""How well the draws of a run folder fit a data set."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._noise.statics import Statics, shifts_name
from jaxinv._results import statistics
from jaxinv._results.kinds import kind_of
from jaxinv._results.pieces import one_draw, pieces, spread
from jaxinv._results.posterior import best_position
from jaxinv._store.folder import RunFolder

_SHIFT_VALUES, _SHIFT_DRAWS = 2**21, (50, 2000)  # draws × data; and the bounds on draws
_HARMLESS_LATENESS = 0.5  # of a datum's noise


class Shifts(NamedTuple):
    """The posterior of a data set's statics, from their draws or their Gaussian given each."""

    statics: Statics
    mean: Float[np.ndarray, " shifts"]
    std: Float[np.ndarray, " shifts"]
    residuals: Float[np.ndarray, "draws used"]
    """Those of some draws, each less its own mean shifts."""
    log_volume: float
    """What their normalisation takes off the stored log-likelihood, on average."""


def residuals(folder: RunFolder, name: str) -> Callable[[np.ndarray], np.ndarray]:
    """Turns predicted data into observed − bias − predicted, for the data in use.

    With noise on logarithms, it takes those of the observed and the predicted data.
    """
    observed, bias = folder.required("observed", name), folder.fixed("bias", name)
    used, log = in_use(folder, name), folder.manifest.data[name].log

    def compared(data: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # an optimiser's path may be far off
            return np.log(data[..., used], dtype=float) if log else data[..., used]

    wanted = compared(observed) - (0 if bias is None else bias[used])
    return lambda predicted: wanted - compared(predicted)


def in_use(folder: RunFolder, name: str) -> np.ndarray:
    used = folder.fixed("used", name)
    return np.arange(folder.manifest.data[name].size) if used is None else np.flatnonzero(used)


def answers(folder: RunFolder, group: str, name: str) -> Iterator[np.ndarray]:
    """The pieces of a stream that are the run's answer: all, or an optimiser's best model."""
    stream = folder.stream(group, name)
    if not kind_of(folder).is_posterior:
        return iter([one_draw(stream, *best_position(folder))[None, None]])
    return pieces(stream)


def mean_residual(folder: RunFolder, name: str) -> Float[np.ndarray, " used"]:
    """Over the `answers`, and less any statics."""
    if shifts := shifts_of(folder, name):
        return shifts.residuals.mean(axis=0)
    residual, predicted = residuals(folder, name), answers(folder, "predicted", name)
    if folder.manifest.data[name].log:
        return statistics.average(map(residual, predicted))
    return residual(statistics.average(predicted))


def some_answers(folder: RunFolder, group: str, name: str, count: int) -> np.ndarray:
    """At most `count` of the `answers`, which are the same draws for every stream."""
    if not kind_of(folder).is_posterior:
        return next(answers(folder, group, name))[0]
    return spread(folder.stream(group, name), count)


def noise_scale(folder: RunFolder, dataset: str) -> float:
    """The geometric mean of an unknown scale; 1 if there is none."""
    name = folder.manifest.data[dataset].scale
    if name is None or not folder.progress.draws:
        return 1.0
    logs = (np.log(np.abs(piece)) for piece in answers(folder, "posterior", name))
    return math.exp(statistics.average(logs))


def statics_of(folder: RunFolder, name: str) -> tuple[Statics, np.ndarray]:
    """Those of a data set that has any, and the whitener of its other noise, or its diagonal."""
    used, whitener = in_use(folder, name), folder.fixed("whitener", name)
    if whitener is None:
        whitener = 1 / folder.required("std", name)[used]
    sources, receivers = (folder.fixed(group, name) for group in ("sources", "receivers"))
    sizes = folder.manifest.data[name].statics or {}
    return Statics(sizes, sources, receivers, used, whitener), whitener


def shifts_of(folder: RunFolder, name: str, most: int = _SHIFT_DRAWS[1]) -> Shifts | None:
    """None without statics, or without draws."""
    about = folder.manifest.data[name]
    if not about.statics or not folder.progress.draws:
        return None
    statics, whitener = statics_of(folder, name)
    cost = max(about.size, statics.count**2 // 10)
    count = int(np.clip(_SHIFT_VALUES // cost, _SHIFT_DRAWS[0], most))
    each = residuals(folder, name)(some_answers(folder, "predicted", name, count))
    if not about.distribution.is_normal:
        mean, std = statistics.moments(answers(folder, "posterior", shifts_name(name)))
        drawn = some_answers(folder, "posterior", shifts_name(name), count)
        return Shifts(statics, mean, std, each - statics.by_datum(drawn), 0.0)
    sizes = {n: some_answers(folder, "posterior", n, count) for n in statics.unknowns}
    scales = np.ones(len(each))
    if about.scale:
        scales = some_answers(folder, "posterior", about.scale, count)
    means, variance, log_volume = np.empty((len(each), statics.count)), np.zeros(()), 0.0
    decorrelated = each * whitener if whitener.ndim == 1 else each @ whitener.T
    for given in statics.posteriors(decorrelated, scales, sizes):
        means[given.draws], share = given.means, len(given.draws) / len(each)
        variance = variance + share * np.diag(given.covariance)
        log_volume += share * given.log_volume * bool(sizes or about.scale)
    std = np.sqrt(variance + means.var(axis=0))
    return Shifts(statics, means.mean(axis=0), std, each - statics.by_datum(means), log_volume)


def misfit(folder: RunFolder, name: str) -> float | None:
    """χ² per datum, averaged over draws."""
    if not folder.progress.draws:
        return None
    return float(statistics.average(answers(folder, "misfit", name)))


def rms_misfit(folder: RunFolder, name: str) -> float | None:
    """What is left after the statics, if there are any."""
    if not folder.progress.draws:
        return None
    if shifts := shifts_of(folder, name):
        return math.sqrt(np.mean(shifts.residuals**2))
    residual = residuals(folder, name)
    squares = statistics.average(residual(p) ** 2 for p in answers(folder, "predicted", name))
    return math.sqrt(squares.mean())


def on_margin(folder: RunFolder, name: str) -> list[str]:
    """A sentence if rays would have left the regions in which the eikonal solver kept them."""
    if (lateness := folder.fixed("lateness", name)) is None:
        return []
    used, is_log = in_use(folder, name), folder.manifest.data[name].log
    std = folder.required("std", name) * (folder.required("observed", name) if is_log else 1)
    late = lateness[used] / (std[used] * noise_scale(folder, name))
    if not (count := int((late > _HARMLESS_LATENESS).sum())):
        return []
    return [
        f"The rays of {count:,} picks of '{name}' need more room than the solver gave them: with "
        f"more, they arrive sooner by up to {late.max():.2g} times the noise. Run again with a "
        "larger margin in its forward model."
    ]
