"""The data as they might be observed, given each draw of a run: again, or for the first time."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from jaxinv._core.errors import warn
from jaxinv._noise import Likelihood
from jaxinv._noise.stated import total_covariance
from jaxinv._noise.statics import Statics, shifts_name
from jaxinv._results.misfit import in_use, residuals, statics_of
from jaxinv._results.pieces import spread
from jaxinv._store.folder import RunFolder
from jaxinv._store.inputs import stored_noise

DataDraws = Float[np.ndarray, "draw used"]
DrawReader = Callable[[str, str], np.ndarray]
"""From a stream's group and name to the same draws of each, along one axis."""

_MOST_DRAWS, _LEAST_REPLICATES = 1000, 2000  # for data that were left out


def replicated(folder: RunFolder, name: str) -> Float[np.ndarray, "chain draw data"]:
    """What each draw predicts, with statics that go with that draw, and fresh noise."""

    def read(group: str, name: str) -> np.ndarray:
        return np.concatenate(folder.stream(group, name).read_draws(), dtype=float)

    about, used = folder.manifest.data[name], in_use(folder, name)
    random = np.random.default_rng(list(folder.manifest.data).index(name))
    predicted = read("predicted", name)
    miss, scales = residuals(folder, name)(predicted), _scales(folder, name, read)
    white = about.distribution.draws(random, miss.shape)
    change = scales[:, None] * _coloured(folder, name, white) - miss
    if about.statics:
        statics, shifts = _shifts(folder, name, read, random)
        change += statics.by_datum(shifts)
    observed = folder.required("observed", name)[used]
    predicted[:, used] = observed * np.exp(change) if about.log else observed + change
    return predicted.reshape(folder.manifest.plan.chains, -1, about.size)


def misses_of_left_out(
    folder: RunFolder, name: str, whole: Likelihood, is_left_out: Bool[np.ndarray, " used"]
) -> Float[np.ndarray, "replicate left_out"]:
    """Observed less replicated values, for data of the `whole` set that the run did not use.

    A sensor that the run has seen keeps its shift, and any other gets a new one. Correlated noise
    is drawn given the residuals of the data that were used.
    """

    def read(group: str, name: str) -> np.ndarray:
        draws = spread(folder.stream(group, name), _MOST_DRAWS).astype(float)
        return np.concatenate([draws] * -(-_LEAST_REPLICATES // len(draws)))

    random, seen = np.random.default_rng(0), ~is_left_out
    predicted = read("predicted", name)[:, slice(None) if whole.used is None else whole.used]
    miss = whole.target - (np.log(predicted) if whole.log else predicted)
    if statics := whole.statics or whole.sampled_statics:
        sizes = [read("posterior", s) if isinstance(s, str) else s for s in statics.sizes]
        std = np.column_stack([np.broadcast_to(size, len(miss)) for size in sizes])
        shifts = random.normal(0, np.repeat(std, statics.counts, axis=1))
        own, drawn = _shifts(folder, name, read, random)
        shifts[:, statics.members[:, seen]] = drawn[:, own.members]
        miss -= statics.by_datum(shifts)
    white = whole.distribution.draws(random, (len(miss), int(is_left_out.sum())))
    white *= _scales(folder, name, read)[:, None]
    if whole.whitener.ndim == 1:
        return miss[:, is_left_out] - white / whole.whitener[is_left_out]
    # With the left-out columns first, the whitener's triangle gives those data given the rest.
    order = np.argsort(seen, kind="stable")
    rows = np.asarray(np.linalg.qr(whole.whitener[:, order], mode="r"))[: white.shape[1]]
    return np.linalg.solve(rows[:, : len(rows)], rows @ miss[:, order].T - white.T).T


def _scales(folder: RunFolder, name: str, read: DrawReader) -> Float[np.ndarray, " draw"]:
    scale = folder.manifest.data[name].scale
    return read("posterior", scale) if scale else np.ones_like(read("misfit", name))


def _coloured(folder: RunFolder, name: str, white: DataDraws) -> DataDraws:
    """The inverse of the likelihood's whitening, at an unknown scale of 1."""
    used, noise = in_use(folder, name), stored_noise(folder, name)
    std = folder.required("std", name)[used]
    if noise is None:
        warn(f"the run has no record of any covariance of data.{name}, so none is simulated.")
        return white * std
    covariance = total_covariance(folder.required("observed", name), noise, used)
    if covariance.ndim == 1:
        return white * std
    factor = np.linalg.cholesky(covariance[np.ix_(used, used)])
    return white @ factor.T * (std / np.linalg.norm(factor, axis=1))  # std has any fixed scale


def _shifts(
    folder: RunFolder, name: str, read: DrawReader, random: np.random.Generator
) -> tuple[Statics, Float[np.ndarray, "draw shifts"]]:
    """The run's statics, and the draws' own shifts or, if integrated out, some given each draw."""
    statics, whitener = statics_of(folder, name)
    if not folder.manifest.data[name].distribution.is_normal:
        return statics, read("posterior", shifts_name(name))
    rows = residuals(folder, name)(read("predicted", name))
    rows = rows * whitener if whitener.ndim == 1 else rows @ whitener.T
    sizes = {size: read("posterior", size) for size in statics.unknowns}
    shifts = np.empty((len(rows), statics.count))
    for given in statics.posteriors(rows, _scales(folder, name, read), sizes):
        scatter = random.multivariate_normal(
            np.zeros(statics.count), given.covariance, len(given.draws), method="eigh"
        )
        shifts[given.draws] = given.means + scatter
    return statics, shifts
