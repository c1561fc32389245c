"""Which data are left out together: whole shots, or else groups of neighbours."""

import numpy as np
from jaxtyping import Float, Int

from jaxinv._core.component import arguments
from jaxinv._forward.base import Forward
from jaxinv._forward.point import Point
from jaxinv._noise import Noise
from jaxinv._problem import Data

_GROUPS_PER_FOLD = 4


def used_rows(dataset: Data) -> Int[np.ndarray, " used"]:
    assert dataset.likelihood is not None
    used = dataset.likelihood.used
    return np.arange(dataset.forward.size) if used is None else used


def shots_of(dataset: Data) -> Float[np.ndarray, "used ndim"] | None:
    """The source of each datum in use, if there are several."""
    sources = dataset.forward.sources
    if sources is None or len(sources) != dataset.forward.size:
        return None
    sources = np.asarray(sources)[used_rows(dataset)]
    return sources if np.ptp(sources, axis=0).any() else None


def groups_of(dataset: Data, folds: int) -> Int[np.ndarray, " used"]:
    """Neighbouring groups have numbers in a row, so that folds can take them in turn."""
    from scipy.spatial import KDTree

    if (sources := shots_of(dataset)) is not None:
        return np.unique(sources, axis=0, return_inverse=True)[1].ravel()
    places = _places(dataset.forward)[used_rows(dataset)]
    count = min(_GROUPS_PER_FOLD * folds, len(places))
    return np.argsort(KDTree(places, leafsize=1).indices) * count // len(places)


def without(dataset: Data, rows: Int[np.ndarray, " left_out"]) -> Data:
    given = arguments(dataset) or {}
    noise = arguments(given["noise"]) or {}
    use = np.setdiff1d(used_rows(dataset), rows) + 1
    return Data(dataset.forward, given["value"], Noise(**noise | {"use": use}))


def _places(forward: Forward) -> Float[np.ndarray, "data axis"]:
    """Data that have no position are neighbours if they follow each other."""
    if forward.receivers is not None and len(forward.receivers) == forward.size:
        return np.asarray(forward.receivers)
    if isinstance(forward, Point):
        return forward.grid.centres.reshape(forward.grid.size, -1)[forward.cells]
    return np.arange(forward.size)[:, None]
