"""The data as they might be observed again, given each draw of a run."""

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import warn
from jaxinv._noise.stated import total_covariance
from jaxinv._noise.statics import shifts_name
from jaxinv._results.misfit import in_use, residuals, statics_of
from jaxinv._store.folder import RunFolder
from jaxinv._store.inputs import stored_noise

DataDraws = Float[np.ndarray, "chain draw used"]


def replicated(folder: RunFolder, name: str) -> Float[np.ndarray, "chain draw data"]:
    """What each draw predicts, with statics that go with that draw, and fresh noise."""
    about, used = folder.manifest.data[name], in_use(folder, name)
    random = np.random.default_rng(list(folder.manifest.data).index(name))
    predicted = folder.stream("predicted", name).read_draws().astype(float)
    miss = residuals(folder, name)(predicted)
    scales = _draws(folder, about.scale) if about.scale else np.ones(miss.shape[:2])
    if about.degrees_of_freedom:
        white = random.standard_t(about.degrees_of_freedom, miss.shape)
    else:  # |r|ᵖ/p has a gamma distribution
        size = (about.norm * random.gamma(1 / about.norm, size=miss.shape)) ** (1 / about.norm)
        white = random.choice([-1, 1], miss.shape) * size
    change = scales[..., None] * _coloured(folder, name, white) - miss
    if about.statics:
        change += _shifts(folder, name, miss, scales, random)
    observed = folder.required("observed", name)[used]
    predicted[..., used] = observed * np.exp(change) if about.log else observed + change
    return predicted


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
    folder: RunFolder,
    name: str,
    miss: DataDraws,
    scales: Float[np.ndarray, "chain draw"],
    random: np.random.Generator,
) -> DataDraws:
    """The draws' own statics; or, if they were integrated out, some from their posterior."""
    statics, whitener = statics_of(folder, name)
    if not folder.manifest.data[name].distribution.is_normal:
        return statics.by_datum(_draws(folder, shifts_name(name)))
    rows = miss.reshape(scales.size, -1)
    rows = rows * whitener if whitener.ndim == 1 else rows @ whitener.T
    sizes = {size: _draws(folder, size).ravel() for size in statics.unknowns}
    shifts = np.empty((scales.size, statics.count))
    for given in statics.posteriors(rows, scales.ravel(), sizes):
        spread = random.multivariate_normal(
            np.zeros(statics.count), given.covariance, len(given.draws), method="eigh"
        )
        shifts[given.draws] = given.means + spread
    return statics.by_datum(shifts).reshape(miss.shape)


def _draws(folder: RunFolder, name: str) -> np.ndarray:
    return folder.stream("posterior", name).read_draws()
