"""The geometry that warm-up learns from the chains' own gradients and positions.

Over a posterior, the covariance of the gradient is the mean curvature, kinks and bends included.
It is gathered as a sketch, so that memory does not grow with the number of gradients, and its
leading directions are recovered by Nyström's formula. Along each of them the mass is the geometric
mean of the curvature, which limits the step, and of 1 / variance, which says how far there is to
go. For a Gaussian the two agree.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxinv._samplers.approximations.low_rank import Approximation

POSITIONS = 320  # that are remembered, of all chains together
_MEMORY = 0.2  # the weight of the last estimate in the next, for directions that a window misses
_RIDGE = 1e-3  # added to every curvature, so that a direction with none keeps its place
_ROUNDING = 1e-6  # share of the largest eigenvalue, below which float32 tells nothing
_LEAST_MASS = 0.3


class Lessons(NamedTuple):
    """What the chains have shown since the geometry was last fitted."""

    scatter: Float[Array, " rank"]
    """The variance of the tempered log-likelihood's gradient along the basis, as last fitted."""
    sketch: Float[Array, "rank dimension"]
    """Σ (basis × gradient) gradientᵀ."""
    total: Float[Array, " dimension"]
    """Σ gradient."""
    gradients: Scalar
    """How many were added."""
    positions: Float[Array, "depth chains dimension"]
    """The latest ones, written round and round."""
    visits: Int[Array, ""]
    """How often positions were written."""

    def with_gradients(
        self, fit: Approximation, slopes: Float[Array, "n dimension"], valid: Bool[Array, " n"]
    ) -> "Lessons":
        slopes = jnp.where(valid[:, None], slopes, 0)
        return self._replace(
            sketch=self.sketch + (fit.basis @ slopes.T) @ slopes,
            total=self.total + slopes.sum(axis=0),
            gradients=self.gradients + valid.sum(),
        )

    def with_positions(self, z: Float[Array, "chains dimension"]) -> "Lessons":
        positions = self.positions.at[self.visits % len(self.positions)].set(z)
        return self._replace(positions=positions, visits=self.visits + 1)


def untaught(
    random: np.random.Generator, rank: int, chains: int, dimension: int, dtype: np.dtype
) -> tuple[Approximation, Lessons]:
    """The prior's geometry, with a random basis for the first sketch. On the host."""
    rows = random.standard_normal((rank, dimension), np.float32).astype(dtype)
    # With no curvature the rows need not be orthogonal. A square random matrix is near singular.
    basis = np.eye(rank, dtype=dtype) if rank == dimension else rows / dtype.type(dimension**0.5)
    depth = max(2, POSITIONS // chains)
    shapes = [(rank,), (rank, dimension), (dimension,), (), (depth, chains, dimension)]
    lessons = Lessons(*(np.zeros(shape, dtype) for shape in shapes), np.zeros((), np.int32))  # type: ignore
    return Approximation(np.zeros(dimension, dtype), basis, np.zeros(rank, dtype)), lessons


def refitted(
    fit: Approximation, lessons: Lessons, growth: Scalar, settled: Bool[Array, ""]
) -> tuple[Approximation, Lessons, Float[Array, " rank"]]:
    """A new geometry, lessons that start afresh, and the time to cross each direction.

    Args:
        growth: the factor by which the likelihood's power is about to rise.
        settled: whether the positions are those of the posterior, so that their variance counts.
    """
    basis, scatter = _directions(fit.basis, lessons)
    scatter *= growth
    # A Gaussian of precision h, whose prior has 1, gives the likelihood's gradient (h − 1)² / h.
    precision = 1 + scatter / 2 + jnp.sqrt(scatter) * jnp.sqrt(1 + scatter / 4)
    written = (jnp.arange(len(lessons.positions)) < lessons.visits)[:, None, None]
    along = lessons.positions @ basis.T
    mean = jnp.mean(along, axis=(0, 1), where=written)
    variance = jnp.mean((along - mean) ** 2, axis=(0, 1), where=written)
    variance = jnp.maximum(jnp.where(settled, variance, 0), 1 / precision)  # Cramér and Rao's bound
    mass = jnp.maximum(jnp.sqrt(precision / variance), _LEAST_MASS)
    fresh = Lessons(*map(jnp.zeros_like, lessons))._replace(scatter=scatter)
    return Approximation(mean @ basis, basis, mass - 1), fresh, jnp.sqrt(mass * variance)


def _directions(
    basis: Float[Array, "rank dimension"], lessons: Lessons
) -> tuple[Float[Array, "rank dimension"], Float[Array, " rank"]]:
    """The leading eigenvectors and eigenvalues of the gradients' covariance C."""
    count = jnp.maximum(lessons.gradients, 1)
    mean = lessons.total / count
    seen = lessons.sketch / count - jnp.outer(basis @ mean, mean)
    product = (1 - _MEMORY) * seen + (_MEMORY * lessons.scatter + _RIDGE)[:, None] * basis
    # C ≈ (ΩC)ᵀ (ΩCΩᵀ)⁻¹ (ΩC). The rows of Ω are scaled to give ΩCΩᵀ a diagonal of ones.
    scale = jnp.maximum(jnp.sum(product * basis, axis=1), _RIDGE)[:, None] ** -0.5
    core, vectors = jnp.linalg.eigh((scale * product) @ (scale * basis).T)
    root = (vectors / jnp.sqrt(jnp.maximum(core, _ROUNDING * core[-1]))).T @ (scale * product)
    columns, lengths, _ = jnp.linalg.svd(root.T, full_matrices=False)
    sound = jnp.isfinite(columns).all() & jnp.isfinite(lengths**2).all()
    return jnp.where(sound, columns.T, basis), jnp.where(sound, lengths**2, lessons.scatter)
