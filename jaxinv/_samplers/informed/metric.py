"""The mass matrix: the prior's, but for the few directions that the data inform. On the host.

Over a posterior, the covariance of the gradient is the mean curvature, kinks and bends included.
Its leading directions are the likelihood-informed subspace (Cui, Law and Marzouk 2016). Where the
chains spread more widely than that curvature says, as across a patch with two modes, the mass is
the geometric mean of the curvature, which limits the step, and of 1 / variance, which says how far
there is to go.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._forward.traveltime import FixedRays
from jaxinv._problem import Problem
from jaxinv._samplers.approximations.low_rank import directions_of
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.informed.softened import as_steered
from jaxinv._samplers.sizes import data_in_use

WindowRows = Float[np.ndarray, "n dimension"]

_RANKS, _CHEAP_BASIS = (128, 256), 10**6  # bounds on the rank; entries that stay in a cache
_DATA_PER_DIRECTION = 5  # so that many data get more
_LEAST_MASS = 0.5


class LowRankMetric(NamedTuple):
    """The Gaussian whose precision, the mass matrix, is I + basisᵀ diag(curvature) basis."""

    basis: Any
    """Rows that are orthonormal or zero, (rank, dimension)."""
    curvature: Any
    centre: Any
    """Along the basis."""
    root: Any
    """R, such that (R basis)ᵀ (R basis) is the covariance of the gradients so far."""

    @property
    def informed(self) -> Any:
        """For each direction, the share of its mass that the data give."""
        return self.curvature * (self.curvature > 0) / (1 + self.curvature)


def rank_for(problem: Problem, most: int) -> int:
    """Each direction costs a little in every step, whether the data inform it or not."""
    dimension, data = whitened.dimension(as_steered(problem)), data_in_use(problem)
    # Beside a product with a matrix that counts; beside a solver it hardly does.
    forwards = [dataset.forward for dataset in problem.data.values()]
    is_quick = all(forward.linear or isinstance(forward, FixedRays) for forward in forwards)
    least = min(_RANKS[not is_quick], data + int(whitened.scalars(as_steered(problem)).sum()))
    cheap = min(max(_CHEAP_BASIS // dimension, least), _RANKS[1])
    return min(most, dimension, max(cheap, data // _DATA_PER_DIRECTION))


def of_prior(shape: tuple[int, int], dtype: Any) -> LowRankMetric:
    """With a basis of this shape."""
    rank, dimension = shape
    shapes = (rank, dimension), rank, rank, (rank, rank)
    return LowRankMetric(*(np.zeros(shape, dtype) for shape in shapes))


def refitted(
    old: LowRankMetric,
    slopes: WindowRows,
    positions: WindowRows,
    growth: float,
    memory: float,
    widen: bool,
) -> LowRankMetric:
    """Rows that are not finite are passed over.

    Args:
        slopes: of the tempered log-likelihood.
        growth: the factor by which the likelihood's power is about to rise.
        memory: the weight of the old estimate in the new, as one window has few gradients.
        widen: whether the positions are those of one posterior, so that their variance counts.
    """
    slopes, positions = (rows[np.isfinite(rows).all(axis=1)] for rows in (slopes, positions))
    known = old.root[old.root.any(axis=1)] @ old.basis
    share = 1 - memory * bool(len(known))
    seen = (slopes - slopes.mean(axis=0)) * (share / len(slopes)) ** 0.5
    rows = np.concatenate([known * memory**0.5, seen]) * growth**0.5
    basis, curvature = directions_of(rows, len(old.basis))
    root = np.diag(np.sqrt(curvature))
    if widen:
        mass, turn = _widened(1 + curvature.astype(float), positions @ basis.T)
        basis, curvature, root = turn.T.astype(basis.dtype) @ basis, mass - 1, root @ turn
    new, count = of_prior(old.basis.shape, old.basis.dtype), len(basis)
    new.basis[:count], new.curvature[:count], new.root[:count, :count] = basis, curvature, root
    new.centre[:count] = basis @ positions.mean(axis=0)
    return new


def _widened(
    precision: Float[np.ndarray, " rank"], positions: Float[np.ndarray, "n rank"]
) -> tuple[Float[np.ndarray, " rank"], Float[np.ndarray, "rank rank"]]:
    """The masses, heaviest first, and their directions as columns."""
    scale = np.sqrt(precision)
    standard = (positions - positions.mean(axis=0)) * scale
    variances, vectors = np.linalg.eigh(standard.T @ standard / len(standard))
    # No variance can be below 1 / precision (Cramér and Rao), but a small sample shows many.
    lighter = vectors * np.maximum(variances, 1) ** -0.5 @ vectors.T
    mass, turn = np.linalg.eigh(scale[:, None] * lighter * scale)
    return np.maximum(mass[::-1], _LEAST_MASS), turn[:, ::-1]
