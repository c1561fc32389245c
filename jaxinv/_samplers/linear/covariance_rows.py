"""Rows of a linear Gaussian posterior's covariance, one at a time: C − C Gᵀ K⁻¹ G C.

The symbols are those of `data_space`.
"""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxinv._problem import Problem
from jaxinv._samplers.linear import data_space
from jaxinv._samplers.linear.data_space import DataSpace, NoiseMoments


class CovarianceRows:
    """Of a problem that the `linear` sampler solves exactly. K is factorised once, for all rows."""

    def __init__(self, problem: Problem) -> None:
        priors: dict[str, Any] = problem.priors
        self._problem = problem
        self._moments = {name: NoiseMoments(prior) for name, prior in priors.items()}
        self._space = data_space.factorise(problem, self._moments, keep_modes=False)

    def __call__(self, name: str, cell: int) -> dict[str, np.ndarray]:
        """The covariance of one flat cell with each prior, and each value affine in the priors."""
        rows = _rows(self._problem, self._moments, self._space, name, np.asarray(cell))
        return {other: np.asarray(row, float) for other, row in rows.items()}


@eqx.filter_jit
def _rows(
    problem: Problem,
    moments: dict[str, NoiseMoments],
    space: DataSpace,
    name: str,
    cell: Int[np.ndarray, ""],
) -> dict[str, Array]:
    means = {prior: jnp.asarray(each.mean(), float) for prior, each in moments.items()}
    affine = partial(data_space.affine_values, problem)
    loads = jax.grad(lambda values: affine(values)[name].ravel()[cell])(means)
    before = {prior: moments[prior].apply_covariance(load) for prior, load in loads.items()}
    misfit = jax.jvp(partial(data_space.residual, problem), (means,), (before,))[1]
    after = data_space.corrected(problem, moments, space, before, misfit)
    return jax.jvp(affine, (means,), (after,))[1]
