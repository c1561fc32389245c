"""The data as a linear function of one number in each cell, which is all that a guide sees."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._component import Values
from jaxinv._forward.base import Forward
from jaxinv._forward.traveltime import FixedRays, Traveltime
from jaxinv._priors.sequential.explicit import ExplicitFacies
from jaxinv._problem import Problem

_LEFT_OUT = 1.0  # the most variance of the log-likelihood, under white noise, that a guide ignores
_NEGLIGIBLE = 1e-6  # the same as a share, for data whose noise has an unknown scale


class Linearised(NamedTuple):
    """`observed` = `columns`ᵀ × each cell's level + normal noise."""

    levels: Float[Array, " facies"]
    """Slowness or value, with a mean of 0 and a variance of 1 at the prior's proportions."""
    columns: Float[Array, "cells data"]
    observed: Float[Array, " data"]
    owners: Int[Array, " data"]
    """The noise's standard deviation: 0 if it is 1, and n for the nth of `unknown_scales`."""

    def with_scales(self, scales: list[Array]) -> "Linearised":
        """With standard normal noise, if the unknown scales have these values."""
        std = jnp.array([1.0, *scales])[self.owners]
        return self._replace(columns=self.columns / std, observed=self.observed / std)


def is_linear_in_levels(forward: Forward) -> bool:
    return forward.linear or isinstance(forward, FixedRays)


def unknown_scales(problem: Problem) -> list[str]:
    return sorted({noise.scale for noise in problem.likelihoods.values() if noise.scale})


def linearise(problem: Problem, name: str, prior: ExplicitFacies) -> Linearised:
    """On the host. The data are turned to their principal directions, less those that say least."""
    values, marginal = np.array(prior.facies.values, float), prior.facies.marginal
    inverted = any(_takes_velocity(dataset.forward) for dataset in problem.data.values())
    quantity = 1 / values if inverted else values
    mean = marginal @ quantity
    spread = np.sqrt(marginal @ (quantity - mean) ** 2) or 1.0
    scales, levels = unknown_scales(problem), (quantity - mean) / spread
    given = dict.fromkeys(scales, jnp.ones(()))
    lowest = int(quantity.argmin())
    uniform = {**given, name: jnp.full(prior.shape, values[lowest], float)}
    rise = np.ptp(values) * (-1 if inverted else 1) / (np.ptp(levels) or 1.0)

    parts = []
    for owner, scale in enumerate([None, *scales]):
        datasets = [key for key, noise in problem.likelihoods.items() if noise.scale == scale]
        if not datasets:
            continue
        matrices, residuals = [], []
        for dataset in datasets:
            matrix, residual = (
                np.asarray(each, float) for each in _about(problem, dataset, name, uniform)
            )
            # The slope against the level: of slowness, or else between the extreme facies.
            slowness = _takes_velocity(problem.data[dataset].forward)
            matrices.append(matrix * (-spread * values[lowest] ** 2 if slowness else rise))
            residuals.append(residual + levels[lowest] * matrices[-1].sum(axis=1))
        columns, observed = _principal(np.vstack(matrices), np.hstack(residuals), scale is None)
        parts.append((columns, observed, np.full(len(observed), owner, np.int32)))
    columns, observed, owners = (np.hstack(part) for part in zip(*parts, strict=True))
    reals = (jnp.asarray(each, float) for each in (levels, columns, observed))
    return Linearised(*reals, jnp.asarray(owners))  # type: ignore[call-arg]


def _takes_velocity(forward: Forward) -> bool:
    return isinstance(forward, Traveltime) and forward.is_velocity


def _principal(
    matrix: Float[np.ndarray, "data cells"], observed: Float[np.ndarray, " data"], known: bool
) -> tuple[Float[np.ndarray, "cells kept"], Float[np.ndarray, " kept"]]:
    if len(matrix) > matrix.shape[1]:
        basis, matrix = np.linalg.qr(matrix)
        observed = observed @ basis
    powers, directions = np.linalg.eigh(matrix @ matrix.T)
    allowed = min(_LEFT_OUT, powers.sum() / 100) if known else _NEGLIGIBLE * powers.sum()
    kept = directions[:, min(int(np.searchsorted(powers.cumsum(), allowed)), len(powers) - 1) :]
    return matrix.T @ kept, observed @ kept


@eqx.filter_jit
def _about(problem: Problem, dataset: str, name: str, values: Values) -> tuple[Array, Array]:
    """The Jacobian and the residual at these values, both scaled by the noise."""
    likelihood, forward = problem.likelihoods[dataset], problem.data[dataset].forward
    inputs = {name: values[name]}
    jacobian = jnp.nan_to_num(forward.jacobian(inputs)[name])
    # Not `predict`, as a linear model of the user's may call a uniform field not physical.
    predicted = (forward.apply_linear if forward.linear else forward)(inputs)
    matrix = likelihood.whiten(jacobian.reshape(len(jacobian), -1))
    return matrix, likelihood.residual(predicted, values)
