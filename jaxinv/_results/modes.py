"""Whether chains disagree because they are in different modes, and not because they are slow."""

import numpy as np

from jaxinv._results.convergence import convergence
from jaxinv._results.pieces import slabs
from jaxinv._results.rhat_ess import ess
from jaxinv._samplers.base import Until
from jaxinv._store.folder import RunFolder

_FEWEST_DRAWS = 300  # of a chain. If none crosses in so many, ten times as many will not do either
_MIXED = 20  # the ESS of one chain by itself
_APART = 20  # R̂² − 1 times that ESS. In one mode it is about 2, and under 10 in the worst cell


def in_separate_modes(folder: RunFolder) -> bool:
    """Whether, in the cell where they disagree most, each chain mixes well by itself."""
    if folder.progress.draws < _FEWEST_DRAWS:
        return False
    rhats = {name: np.nan_to_num(each.rhat) for name, each in convergence(folder).priors.items()}
    name = max(rhats, key=lambda name: rhats[name].max())
    rhat = float(rhats[name].max())
    if rhat < Until.rhat:
        return False
    worst = int(rhats[name].argmax())
    cells, slab = next(
        pair for pair in slabs(folder.stream("posterior", name)) if worst < pair[0].stop
    )
    # A chain that holds one value, as of a facies, has no ESS. That is no sign of a slow drift.
    alone = np.nan_to_num(ess(slab[..., worst - cells.start].T[None]), nan=folder.progress.draws)
    return bool(alone.min() >= _MIXED and rhat > np.sqrt(1 + _APART / np.median(alone)))
