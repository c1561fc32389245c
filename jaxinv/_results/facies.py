"""How sure a run is of its facies probabilities, judged by the scatter between its chains."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._results.kinds import kind_of
from jaxinv._results.nested import superchain_means
from jaxinv._results.pieces import slabs
from jaxinv._results.statistics import facies_index
from jaxinv._store.folder import RunFolder

_PARTS_OF_ONE_CHAIN = 4  # which stand in for chains, where there is no other


class FaciesMap(NamedTuple):
    """Air cells hold NaN."""

    probability: Float[np.ndarray, "facies *shape"]
    error: Float[np.ndarray, "facies *shape"]
    """The Monte Carlo standard error of each probability."""

    @property
    def worth(self) -> float:
        """How many independent draws would give a map of the same mean squared error.

        Unlike the median ESS, it is not flattered by cells whose facies is all but certain. It is
        NaN if the map has no error.
        """
        squared_error = np.nansum(self.error**2)
        variance = np.nansum(self.probability * (1 - self.probability))
        return float(variance / squared_error) if squared_error else np.nan


def facies_map(folder: RunFolder, name: str, values: list[float]) -> FaciesMap:
    """The map of a categorical prior whose distinct `values` ascend. The run must have draws."""
    stream = folder.stream("posterior", name)
    independent = kind_of(folder).independent
    probability, error = np.full((2, len(values), stream.cells), np.nan)
    for cells, slab in slabs(stream):
        index = facies_index(slab, values)
        for facies in range(len(values)):
            present = index == facies
            share = probability[facies, cells] = present.mean(axis=(0, 1))
            if independent:
                error[facies, cells] = np.sqrt(share * (1 - share) / (stream.chains * stream.draws))
            else:
                error[facies, cells] = _error_of_mean(present, folder.manifest.plan.superchains)
    air = folder.manifest.air_of(name)
    shape = (len(values), *stream.shape)
    found = FaciesMap(*(np.where(air, np.nan, a.reshape(shape)) for a in (probability, error)))
    most = folder.progress.details.worth
    if not most or not found.worth > most:
        return found
    # Chains that share a heavy island agree all too well.
    unseen = found.probability * (1 - found.probability) * (1 / most - 1 / found.worth)
    return found._replace(error=np.sqrt(found.error**2 + unseen))


def _error_of_mean(
    draws: Float[np.ndarray, "chain draw cell"], superchains: int | None
) -> Float[np.ndarray, " cell"]:
    means = draws.mean(axis=1)
    if superchains:
        means = superchain_means(superchains, means.T).T
    if len(draws) == 1:
        parts = np.array_split(draws[0], min(_PARTS_OF_ONE_CHAIN, draws.shape[1]))
        means = np.array([part.mean(axis=0) for part in parts])
    if len(means) == 1:
        return np.full(means.shape[1], np.nan)
    return means.std(axis=0, ddof=1) / np.sqrt(len(means))
