"""How much the data have narrowed the prior, cell by cell."""

import numpy as np
from jaxtyping import Float

from jaxinv._results import statistics
from jaxinv._results.pieces import pieces
from jaxinv._store.folder import RunFolder

_POOLED = 3  # few draws share their variance over this part of each horizontal axis


def spreads(draws: Float[np.ndarray, "draw *shape"], ground: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays that a run keeps of many prior draws, by their group."""
    found = {"prior_std": draws.std(axis=0, ddof=1)}
    if (draws[:, ground] > 0).all():
        found["prior_log_std"] = _logarithm(draws).std(axis=0, ddof=1)
    return found


def std_ratio(folder: RunFolder, name: str) -> Float[np.ndarray, "*shape"] | None:
    """Posterior over prior standard deviation; NaN where the prior has none.

    A positive field is compared by its logarithm, or slow ground would pass for well known.
    """
    prior, exact = _prior_spreads(folder, name), folder.fixed("exact_std", name)
    stream = folder.stream("posterior", name)
    if not prior or not folder.manifest.data or stream.chains * stream.draws < 2:
        return None
    if exact is None and "prior_log_std" in prior:
        after, before = statistics.moments(map(_logarithm, pieces(stream)))[1], "prior_log_std"
    else:
        after = statistics.moments(pieces(stream))[1] if exact is None else exact
        before = "prior_std"
    varies = prior[before] > 1e-4 * np.nanmax(prior[before], initial=0)
    return np.where(varies, after / np.where(varies, prior[before], 1), np.nan)


def _prior_spreads(folder: RunFolder, name: str) -> dict[str, np.ndarray]:
    """A prior that is slow to draw has left only a few draws, whose noise is smoothed."""
    from scipy.ndimage import uniform_filter

    kept = {group: folder.fixed(group, name) for group in ("prior_std", "prior_log_std")}
    if stored := {group: std for group, std in kept.items() if std is not None}:
        return stored
    draws, domain = folder.fixed("prior", name), folder.manifest.domains[name]
    if draws is None or len(draws) < 2:
        return {}
    pairs = zip(domain.axes, domain.shape, strict=True)
    size = [1 if axis == "z" else max(1, count // _POOLED) for axis, count in pairs]
    rough = spreads(draws, ~folder.manifest.air_of(name))
    return {
        group: np.sqrt(np.maximum(uniform_filter(np.nan_to_num(std) ** 2, size), 0)) * (std > 0)
        for group, std in rough.items()
    }


def _logarithm(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))
