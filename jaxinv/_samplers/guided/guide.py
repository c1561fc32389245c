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
from jaxinv._jax.matvec import dot
from jaxinv._jax.random import uniform
from jaxinv._samplers.guided.linearised import Linearised
from jaxinv._samplers.guided.packed import FieldPacking, Packed, Units, facies_of

_LONGEST_BLOCK, _FEWEST_BLOCKS = 64, 4
_REGRESSORS = 24  # the nearest of a cell's earlier neighbours
_RIDGE = 5e-4  # of the levels' variance
_LEAST_VARIANCE = 1e-6
# Innovations of facies are rare and large, so a Gaussian of their variance rules out arrangements
# that would end well. Those come back as rare, heavy islands. A factor of 2 is too much.
_WIDER_FOR_FACIES = 1.5


class Guide(NamedTuple):
    """Arrays go by rank on the path, with a block or more of zeros after the last."""

    data: Linearised
    regressors: Int[Array, "ranks regressors"]
    """The cells that each is regressed on."""
    slopes: Float[Array, "ranks regressors"]
    """w"""
    intercepts: Float[Array, " ranks"]
    """c"""
    variances: Float[Array, " ranks"]
    """v"""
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

    def change(self, rank: Array, gradient: Array, innovation: Array) -> Array:
        """The twist's change at a cell where ε is `innovation`, and kᵀρ before it is `gradient`."""
        spread = self.curvatures[rank] * innovation**2 + self.shrinkages[rank] * gradient**2
        return innovation * gradient - spread / 2


def block_of(cells: int) -> int:
    """How many cells have their work on the data done as one product of matrices."""
    return max(1, min(_LONGEST_BLOCK, cells // _FEWEST_BLOCKS))


def no_guide(packing: FieldPacking, directions: int) -> Guide:
    """It leaves the prior as it is."""
    path = packing.prior.path
    ranks = block_of(path.size) * (path.size // block_of(path.size) + 2)
    near, each = (ranks, min(_REGRESSORS, path.neighbours.shape[1])), jnp.zeros(ranks)
    across, none = jnp.zeros((ranks, directions)), jnp.zeros(directions)
    data = Linearised(packing.plain_units, across[: path.size], none)
    regression = (jnp.zeros(near, jnp.int32), jnp.zeros(near), each, each)
    return Guide(data, *regression, across, across, each, each, none)


def fitted_guide(
    key: PRNGKeyArray,
    packing: FieldPacking,
    data: Linearised,
    examples: Packed,
    weights: Float[Array, " realisations"],
) -> Guide:
    """The guide that suits realisations like the `examples`, whose `weights` sum to 1."""
    path = packing.prior.path
    blank = no_guide(packing, len(data.observed))

    def padded(rows: Array) -> Array:
        return jnp.pad(rows, [(0, len(blank.slopes) - path.size), *[(0, 0)] * (rows.ndim - 1)])

    regress = partial(_regression, key, packing, data.units, examples, weights)
    regressors, slopes, intercepts, variances = map(
        padded, jax.lax.map(regress, jnp.arange(path.size, dtype=jnp.int32))
    )
    ranks = jnp.asarray(path.rank)[regressors]

    def pass_back(step: Array, effects: Array) -> Array:
        rank = path.size - 1 - step
        return effects.at[ranks[rank]].add(slopes[rank, :, None] * effects[rank])

    effects = jax.lax.fori_loop(0, path.size, pass_back, padded(data.columns[path.order]))
    wider = 1 if facies_of(packing.prior) is None else _WIDER_FOR_FACIES
    variances = jnp.maximum(wider * variances, _LEAST_VARIANCE)
    gains = _gains(effects, variances, block_of(path.size))
    curvatures = jnp.maximum((gains * effects).sum(axis=1), 0)
    residual = data.observed - dot(intercepts, effects)
    shrinkages = variances / (1 + variances * curvatures)
    regression = (regressors, slopes, intercepts, variances)
    guide = Guide(data, *regression, effects, gains, curvatures, shrinkages, residual)
    return jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, 0), guide)


def _regression(
    key: PRNGKeyArray,
    packing: FieldPacking,
    units: Units,
    examples: Packed,
    weights: Array,
    rank: Array,
) -> tuple[Array, Array, Array, Array]:
    """Regress the level that the *prior* expects in a cell, so that the data count only once."""
    path, read = packing.prior.path, partial(packing.read_levels, units, examples)
    cell = path.order[rank]
    numbers = uniform(jax.random.fold_in(key, rank), (packing.numbers, len(weights)))
    written, chances = packing.options(cell, examples, numbers)
    levels = packing.levels(units, written, cell)
    expected = (levels * chances).sum(axis=0)
    variance = dot(((levels - expected) ** 2 * chances).sum(axis=0), weights)

    neighbours = path.earlier_neighbours(cell)
    regressors = neighbours[jnp.argsort(neighbours == path.size, stable=True)[:_REGRESSORS]]
    known = jnp.where(regressors[:, None] < path.size, read(regressors), 0)
    means, mean = dot(known, weights), dot(expected, weights)
    known, expected = known - means[:, None], expected - mean
    gram = dot(known * weights, known.T) + _RIDGE * jnp.eye(len(known))
    slopes = solve_factored(cholesky(gram), dot(known * weights, expected))
    variance += dot((expected - dot(slopes, known)) ** 2, weights)

    free, held = rank >= path.hard, read(cell)[0]
    intercept = jnp.where(free, mean - dot(slopes, means), held)
    return regressors, free * slopes, intercept, free * variance


def _gains(
    effects: Float[Array, "ranks data"], variances: Float[Array, " ranks"], length: int
) -> Array:
    """S_t⁻¹ b_t, from the last cell back. A block's rank-one updates are one Cholesky factor."""

    def block(inverse: Array, rows: Array) -> tuple[Array, Array]:
        solved = dot(rows, inverse)
        lower = cholesky(jnp.eye(length) + dot(solved, rows.T))
        undo = jax.scipy.linalg.solve_triangular(lower, jnp.eye(length), lower=True)
        update = dot(undo, solved)
        return inverse - dot(update.T, update), update * jnp.diag(lower)[:, None]

    spread, data = jnp.sqrt(variances)[:, None], effects.shape[1]
    blocks = (spread * effects)[::-1].reshape(-1, length, data)
    return jax.lax.scan(block, jnp.eye(data), blocks)[1].reshape(-1, data)[::-1] / spread
