"""A Gaussian that is standard but for a few directions, and finding those from Jacobians."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

Vector = Float[np.ndarray, " dimension"]
_LEAST_CURVATURE = 0.15  # below it, a direction is as good as the prior's
_BLOCK_ROWS = 1500
_LEAST_IN_BLOCK = _LEAST_CURVATURE / 4  # lower, as the curvatures of several blocks add up
# Squaring a matrix loses the eigenvalues that are smaller than its largest by more than these.
_FLOAT32_RANGE, _FLOAT64_FLOOR = 1e7, 1e-11


class Approximation(NamedTuple):
    """N(centre, Σ), with Σ⁻¹ = I + basisᵀ diag(curvature) basis."""

    centre: Any
    basis: Any
    """Orthonormal rows, (rank, dimension)."""
    curvature: Any

    def scaled(self, vector: Any, power: float) -> Any:
        """Σ^power × vector, in NumPy or in JAX."""
        weights = (1 + self.curvature) ** -power - 1
        return vector + self.basis.T @ (weights * (self.basis @ vector))


def directions_of(jacobian: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading eigenvectors and eigenvalues of JᵀJ, a block of rows at a time."""
    kept: list[np.ndarray] = []
    for start in range(0, len(jacobian), _BLOCK_ROWS):
        if sum(map(len, kept)) > _BLOCK_ROWS:
            kept = [_principal_rows(np.concatenate(kept), rank, _LEAST_IN_BLOCK)]
        kept.append(_principal_rows(jacobian[start : start + _BLOCK_ROWS], rank, _LEAST_IN_BLOCK))
    rows = _principal_rows(np.concatenate(kept), rank, _LEAST_CURVATURE)
    if not len(rows):  # the data say nothing here; a checkpoint cannot hold an empty array
        return np.eye(1, rows.shape[1], dtype=rows.dtype), np.zeros(1, rows.dtype)
    # The sampler's energy takes the basis to be orthonormal, so the last pass is in float64.
    exact = _principal_rows(rows.astype(float), rank, 0)
    curvature = np.sum(exact**2, axis=1)
    return (exact / np.sqrt(curvature)[:, None]).astype(rows.dtype), curvature.astype(rows.dtype)


def _principal_rows(matrix: np.ndarray, rank: int, least: float) -> np.ndarray:
    """Orthogonal rows R, longest first, with RᵀR = MᵀM but for eigenvalues below `least`."""
    if not len(matrix):
        return matrix
    work = matrix if np.vdot(matrix, matrix) < _FLOAT32_RANGE * least else matrix.astype(float)
    wide = matrix.shape[0] <= matrix.shape[1]
    eigenvalues, vectors = np.linalg.eigh(work @ work.T if wide else work.T @ work)
    chosen = np.flatnonzero(eigenvalues > max(least, _FLOAT64_FLOOR * eigenvalues[-1]))[::-1][:rank]
    rows = vectors[:, chosen].T
    rows = rows @ work if wide else rows * np.sqrt(eigenvalues[chosen, None])
    return rows.astype(matrix.dtype)
