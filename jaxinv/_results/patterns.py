"""Patterns in the residuals that the noise model denies, and that make the posterior too narrow.

Under the right model, the residuals of each draw are noise. So the sum of any group's has the
variance that independent noise gives it, and their size does not change with offset.
"""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy.special import chdtri

from jaxinv._core.errors import InputError
from jaxinv._noise.statics import segments
from jaxinv._results.misfit import in_use, noise_scale, residuals, shifts_of, some_answers
from jaxinv._store.folder import RunFolder
from jaxinv._store.inputs import stored_noise

ScaledResiduals = Float[np.ndarray, "draw used"]

_DRAWS = 100
_FARTHEST = 3.0  # standard deviations, at which a wild datum is counted
_CHANCE, _LEAST_EXCESS = 1e-4, 1.5  # of a false alarm; the factor on a variance that matters
_SHARED_BY = {
    "source": "the data of each shot",
    "receiver": "the data of each receiver",
    "segment": "neighbouring data of a shot",
}


def on_patterns(folder: RunFolder, name: str) -> list[str]:
    """A sentence if there is any pattern. Noise with a full covariance is not judged."""
    sources, receivers = (folder.fixed(group, name) for group in ("sources", "receivers"))
    size, used = folder.manifest.data[name].size, in_use(folder, name)
    if sources is None or receivers is None or {len(sources), len(receivers)} != {size}:
        return []
    if not _is_independent(folder, name):
        return []
    scores = _scores(folder, name)
    places = {"source": sources, "receiver": receivers, "segment": segments(sources, receivers)}
    found = []
    for kind, rows in places.items():
        group = np.unique(np.asarray(rows)[used], axis=0, return_inverse=True)[1].ravel()
        if excess := _beyond_chance(_squared_sums(scores, group)):
            fact = f"{_SHARED_BY[kind]} err together, {math.sqrt(excess):.1f} times as far"
            found.append((fact, f"statics by {kind}"))
    found += _by_offset(scores, np.linalg.norm(receivers - sources, axis=1)[used])
    if not found:
        return []
    facts, cures = zip(*found, strict=True)
    return [
        f"The residuals of '{name}' have a pattern that its noise denies, so the bands are too "
        f"narrow. Against independent noise, {'; '.join(facts)}. Give the prior more freedom, or "
        f"the noise {' and '.join(cures)}. The command validate tests the bands."
    ]


def _is_independent(folder: RunFolder, name: str) -> bool:
    try:
        noise = stored_noise(folder, name)
    except InputError:  # a run whose inputs are damaged still has a summary
        return False
    return noise is not None and noise.covariance is None and noise.modelling_covariance is None


def _scores(folder: RunFolder, name: str) -> ScaledResiduals:
    """Noise that is understated is remarked on elsewhere, so their mean square is at most 1."""
    if shifts := shifts_of(folder, name, _DRAWS):
        found = shifts.residuals
    else:
        found = residuals(folder, name)(some_answers(folder, "predicted", name, _DRAWS))
    found = found / (folder.required("std", name)[in_use(folder, name)] * noise_scale(folder, name))
    limit = _FARTHEST * max(1, np.median(np.abs(found)))
    found = found.clip(-limit, limit)
    return found / max(1, math.sqrt(np.mean(found**2)))


def _squared_sums(
    scores: ScaledResiduals, group: Int[np.ndarray, " used"]
) -> Float[np.ndarray, " groups"]:
    sums = np.array([np.bincount(group, draw) for draw in scores])
    return np.mean(sums**2, axis=0) / np.bincount(group)


def _by_offset(
    scores: ScaledResiduals, offsets: Float[np.ndarray, " used"]
) -> Iterator[tuple[str, str]]:
    squares = np.mean(scores**2, axis=0)[np.argsort(offsets, kind="stable")]
    if len(far := squares[len(squares) * 2 // 3 :]) and (excess := _beyond_chance(far)):
        yield f"those at long offsets are {math.sqrt(excess):.1f} times as large", "a relative part"


def _beyond_chance(squares: Float[np.ndarray, " n"]) -> float | None:
    """Their mean, which should be 1, if it is too large."""
    limit = max(_LEAST_EXCESS, chdtri(len(squares), _CHANCE) / len(squares))
    return float(squares.mean()) if squares.mean() > limit else None
