"""Simple kriging of a cell of a grid from a few others."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.rotation import rotation_matrix
from jaxinv._jax.lapack import cholesky, solve_factored

_NUGGET = 1e-5  # of the variance; it keeps a very smooth model's system solvable in float32
_BLOCK_ENTRIES = 2**21  # of the systems that the host solves at once


def simple_kriging(
    xp: Any,
    among: Float[ArrayLike, "*batch n n"],
    towards: Float[ArrayLike, "*batch n"],
    variance: Float[ArrayLike, "*batch"],
    found: Bool[ArrayLike, "*batch n"],
) -> tuple[Any, Any]:
    """The weights of the neighbours that are `found`, 0 for the rest, and the kriging variance.

    `among` are the neighbours' covariances and `towards` theirs with the cell. `xp` is NumPy or,
    with no batch, jax.numpy.
    """
    found, identity = xp.asarray(found), xp.eye(np.shape(found)[-1])
    nugget = _NUGGET * xp.asarray(variance)
    pairs = found[..., None] & found[..., None, :]
    among = xp.where(pairs, among + nugget[..., None, None] * identity, identity)
    towards = xp.where(found, towards, 0)
    if xp is np:
        weights: Any = np.linalg.solve(among, towards[..., None])[..., 0]
    else:
        weights = solve_factored(cholesky(jnp.asarray(among)), jnp.asarray(towards))
    return weights, xp.maximum(variance + nugget - (weights * towards).sum(axis=-1), nugget)


class Kriging(eqx.Module):
    """Kriging of a stationary field of variance 1.

    Cells are flat, and their number stands for none.
    """

    correlation: Float[Array | np.ndarray, " lags"]
    """The correlation at every lag between two cells. Lag 0 is in the middle."""
    position: Int[Array | np.ndarray, " cells+1"]
    """Differences of these index `correlation`."""
    solved: tuple[Float[np.ndarray, "cells n"], Float[np.ndarray, " cells"]] | None = None

    @staticmethod
    def of(grid: Grid, covariance: Covariance, given: Mapping[str, Any] | None = None) -> "Kriging":
        """Tabulate a covariance: on the host, or traced if `given` holds traced values."""
        on_host = all(isinstance(value, float) for value in (given or {}).values())
        xp, evaluate = (np, covariance.on_host) if on_host else (jnp, covariance)
        along = [
            step * xp.arange(1 - count, count)
            for step, count in zip(grid.steps, grid.shape, strict=True)
        ]
        lags = xp.stack(xp.meshgrid(*along, indexing="ij")[::-1], axis=-1)
        position = np.ravel_multi_index(tuple(np.indices(grid.shape)), lags.shape[:-1])
        correlation = evaluate(lags, given).ravel() / covariance.sill(given)
        return Kriging(correlation, np.append(position, 0).astype(np.int32))

    def solved_for(self, neighbours: Int[np.ndarray, "cells n"]) -> "Kriging":
        """Solve every cell's system once, in float64, for neighbours that never change."""
        cells = np.arange(len(neighbours))
        blocks = np.array_split(cells, 1 + neighbours.size * neighbours.shape[1] // _BLOCK_ENTRIES)
        parts = [self._solve(np, block, neighbours[block]) for block in blocks]
        weights, variance = (np.concatenate(each) for each in zip(*parts, strict=True))
        return Kriging(self.correlation[:1], self.position[:1], (weights, variance))

    def __call__(
        self, cell: Int[Array, ""], neighbours: Int[Array, " n"]
    ) -> tuple[Float[Array, " n"], Float[Array, ""]]:
        """The weights and the kriging variance."""
        if self.solved is None:
            return self._solve(jnp, cell, neighbours)
        return jnp.asarray(self.solved[0])[cell], jnp.asarray(self.solved[1])[cell]

    def _solve(self, xp: Any, cell: Any, neighbours: Any) -> tuple[Any, Any]:
        correlation, position = xp.asarray(self.correlation), xp.asarray(self.position)
        there = position[neighbours]
        shifted = there + len(correlation) // 2
        among = correlation[shifted[..., None] - there[..., None, :]]
        towards = correlation[shifted - position[cell][..., None]]
        return simple_kriging(xp, among, towards, 1.0, neighbours < len(position) - 1)


def search_metric(grid: Grid, covariance: Covariance) -> Float[np.ndarray, "ndim ndim"]:
    """The matrix that takes a lag in cells, in array order, to where the main structure is round.

    An anisotropy that is unknown is left out.
    """
    structures = [each for each in covariance.structures if each.type != "Nug"]
    metric = np.eye(grid.ndim)
    if structures:
        main = max(structures, key=lambda each: np.inf if isinstance(each.sill, str) else each.sill)
        if not any(isinstance(each, str) for each in (*main.angles, *main.ratios)):
            metric = rotation_matrix(grid.ndim, map(float, main.angles))
            for ratio, axis in zip(main.ratios, (0, 2), strict=False):
                metric[axis] /= ratio
    return metric[:, ::-1] * grid.steps
