"""The guide: what the data would make of a half-finished realisation, were the rest Gaussian.

Number the cells along the path, and let x be each cell's level. A regression on its neighbours
stands in for the prior: x_t = c_t + w_tᵀx + ε_t, where ε_t has the variance v_t. The scaled data
y = A x + e are then linear in the ε. With b_t for column t of A (I − W)⁻¹, the residual that is
expected after cell t is ρ_t = ρ_{t−1} − b_t ε_t, and its covariance S_t = I + Σ_{s>t} v_s b_s b_sᵀ.
The *twist* is −½ ρ_tᵀ S_t⁻¹ ρ_t, which ends as the log-likelihood.

The sampler is exact with any guide. A poor one only makes the weights uneven.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxinv._jax.lapack import cholesky, solve_factored
from jaxinv._samplers.guided.linearised import Linearised
from jaxinv._samplers.guided.packed import FaciesPacking, Packed, of_facies

BLOCK = 64
"""Cells whose work on the data is done as one product of matrices."""

_REGRESSORS = 24  # the nearest of a cell's earlier neighbours
_RIDGE = 5e-4  # of the levels' variance
_LEAST_VARIANCE = 1e-6


class Guide(NamedTuple):
    """Arrays go by rank on the path, with a `BLOCK` or more of zeros after the last."""

    regressors: Int[Array, "ranks regressors"]
    """The cells that each is regressed on."""
    slopes: Float[Array, "ranks regressors"]
    """w"""
    intercepts: Float[Array, " ranks"]
    """c"""
    effects: Float[Array, "ranks data"]
    """b"""
    gains: Float[Array, "ranks data"]
    """k = S⁻¹ b"""
    curvatures: Float[Array, " ranks"]
    """g = bᵀk"""
    shrinkages: Float[Array, " ranks"]
    """h = v / (1 + v g)"""
    residual: Float[Array, " data"]
    """ρ before the first cell."""

    def change(self, rank: Array, pull: Array, surprise: Array) -> Array:
        """The twist's change at a cell where ε is `surprise`, and kᵀρ before it is `pull`."""
        spread = self.curvatures[rank] * surprise**2 + self.shrinkages[rank] * pull**2
        return surprise * pull - spread / 2


def no_guide(packing: FaciesPacking, data: int) -> Guide:
    """It leaves the prior as it is."""
    path = packing.prior.path
    ranks = BLOCK * (path.size // BLOCK + 2)
    near, each = (ranks, min(_REGRESSORS, path.neighbours.shape[1])), jnp.zeros(ranks)
    across = jnp.zeros((ranks, data))
    regression = (jnp.zeros(near, jnp.int32), jnp.zeros(near), each)
    return Guide(*regression, across, across, each, each, jnp.zeros(data))


def fitted_guide(
    key: PRNGKeyArray,
    packing: FaciesPacking,
    linearised: Linearised,
    examples: Packed,
    weights: Float[Array, " realisations"],
) -> Guide:
    """The guide that suits realisations like the `examples`, whose `weights` sum to 1."""
    path, blank = packing.prior.path, no_guide(packing, len(linearised.observed))

    def padded(rows: Array) -> Array:
        return jnp.pad(rows, [(0, len(blank.slopes) - path.size), *[(0, 0)] * (rows.ndim - 1)])

    regress = partial(_regression, key, packing, linearised.levels, examples, weights)
    regressors, slopes, intercepts, variances = map(
        padded, jax.lax.map(regress, jnp.arange(path.size, dtype=jnp.int32))
    )
    ranks = jnp.asarray(path.rank)[regressors]

    def pass_back(step: Array, effects: Array) -> Array:
        rank = path.size - 1 - step
        return effects.at[ranks[rank]].add(slopes[rank, :, None] * effects[rank])

    effects = jax.lax.fori_loop(0, path.size, pass_back, padded(linearised.columns[path.order]))
    variances = jnp.maximum(variances, _LEAST_VARIANCE)
    gains = _gains(effects, variances)
    curvatures = jnp.maximum((gains * effects).sum(axis=1), 0)
    residual = linearised.observed - dot(intercepts, effects)
    shrinkages = variances / (1 + variances * curvatures)
    guide = Guide(regressors, slopes, intercepts, effects, gains, curvatures, shrinkages, residual)
    return jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, 0), guide)


def dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def _regression(
    key: PRNGKeyArray,
    packing: FaciesPacking,
    levels: Array,
    examples: Packed,
    weights: Array,
    rank: Array,
) -> tuple[Array, Array, Array, Array]:
    """Regress the level that the *prior* expects in a cell, so that the data count only once."""
    prior, path = packing.prior, packing.prior.path
    cell, read = path.order[rank], partial(packing.read, examples)
    numbers = jax.random.uniform(jax.random.fold_in(key, rank), weights.shape)
    chances = prior.probabilities(cell, read, numbers)
    expected = dot(levels, chances)
    variance = dot(dot(levels**2, chances) - expected**2, weights)

    neighbours = path.earlier_neighbours(cell)
    regressors = neighbours[jnp.argsort(neighbours == path.size, stable=True)[:_REGRESSORS]]
    known = jnp.where(regressors[:, None] < path.size, of_facies(levels, read(regressors)), 0)
    means, mean = dot(known, weights), dot(expected, weights)
    known, expected = known - means[:, None], expected - mean
    gram = dot(known * weights, known.T) + _RIDGE * jnp.eye(len(known))
    slopes = solve_factored(cholesky(gram), dot(known * weights, expected))
    variance += dot((expected - dot(slopes, known)) ** 2, weights)

    free, held = rank >= path.hard, levels[read(cell)[0]]
    intercept = jnp.where(free, mean - dot(slopes, means), held)
    return regressors, free * slopes, intercept, free * variance


def _gains(effects: Float[Array, "ranks data"], variances: Float[Array, " ranks"]) -> Array:
    """S_t⁻¹ b_t, from the last cell back. A block's rank-one updates are one Cholesky factor."""

    def block(inverse: Array, rows: Array) -> tuple[Array, Array]:
        solved = dot(rows, inverse)
        lower = cholesky(jnp.eye(BLOCK) + dot(solved, rows.T))
        undo = jax.scipy.linalg.solve_triangular(lower, jnp.eye(BLOCK), lower=True)
        update = dot(undo, solved)
        return inverse - dot(update.T, update), update * jnp.diag(lower)[:, None]

    spread, data = jnp.sqrt(variances)[:, None], effects.shape[1]
    blocks = (spread * effects)[::-1].reshape(-1, BLOCK, data)
    return jax.lax.scan(block, jnp.eye(data), blocks)[1].reshape(-1, data)[::-1] / spread
