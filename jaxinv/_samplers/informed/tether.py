"""A change of variables that lets a range move without upsetting the fit to the data.

With the white noise held, a new range changes the whole field, and so every datum. The chains
therefore work on u, and the white noise is

    z = u + directionsᵀ shift(u).

The *readings* are the combinations of the field that the linearised data know best, and `shift`
puts them back where they were at the chains' mean range. It needs the priors, but no forward
model. It reads only the part of u across `directions`, so the map keeps volume, and the posterior
of z stays exact however poor the linearisation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxinv._jax.batches import in_batches
from jaxinv._jax.matvec import matvec
from jaxinv._priors.capabilities import CutFromScores, has_unknown_covariance
from jaxinv._problem import Problem
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.lanes import select
from jaxinv._samplers.sizes import data_in_use

Position = Float[Array, " dimension"]

_LARGEST_JACOBIAN = 5e7  # entries
_ROWS_AT_ONCE, _CHAINS_AVERAGED = 16, 8
_ROUNDING = 1e-5  # share of the largest curvature, below which float32 gives no direction
_GAINS = (0.2, 5.0)  # bounds on how much more a shift does at another range


class Tether(NamedTuple):
    directions: Float[Array, "count dimension"]
    """Orthonormal rows, or zeros. A unit step along each changes its own reading by 1."""
    level: Float[Array, " count"]
    """The chains' mean along them."""
    readers: dict[str, Float[Array, "count cells"]]
    """Take the values that forward models read to the readings."""
    target: Float[Array, " count"]
    """The chains' mean readings."""
    hold: Float[Array, " count"]
    """From 0 for a reading that the data leave free, to 1 for one that they fix."""

    def offset(self, problem: Problem, position: Position) -> Position:
        """z − u, which is the same function of either."""
        to_level = self.level - matvec(self.directions, position)

        def miss(shift: Array) -> Float[Array, " count"]:
            moved = position + matvec(self.directions.T, to_level + shift)
            readings = _readings(problem, self.readers, moved)
            return self.hold * (self.target - readings) - (1 - self.hold) * shift

        # Two steps, of which the first shows how strongly a shift acts at this range.
        first = miss(jnp.zeros_like(to_level))
        effect = first - miss(first)
        scale = 1 / jnp.clip((first @ effect + 1) / (first @ first + 1), *_GAINS)
        shift = scale * (2 * first - scale * effect)
        # Those models may be non-physical where z is not. No shift there is still a valid map.
        return matvec(self.directions.T, jnp.where(jnp.isfinite(shift).all(), shift, 0))


def needs_tether(problem: Problem) -> bool:
    priors = problem.priors.values()
    return (
        any(map(has_unknown_covariance, priors))
        and not any(isinstance(p, CutFromScores) for p in priors)
        and data_in_use(problem) * whitened.dimension(problem) <= _LARGEST_JACOBIAN
    )


def memory(problem: Problem) -> int:
    """In bytes, for the Jacobian and its copies."""
    return 12 * data_in_use(problem) * whitened.dimension(problem) if needs_tether(problem) else 0


def slack(problem: Problem, count: int, dtype: np.dtype) -> Tether:
    """One that changes nothing. On the host."""
    count = min(count, data_in_use(problem))
    sizes = {name: int(np.prod(problem.shapes[name])) for name in read_by_forwards(problem)}
    readers = {name: np.zeros((count, size), dtype) for name, size in sizes.items()}
    directions, zeros = (
        np.zeros((count, whitened.dimension(problem)), dtype),
        np.zeros(count, dtype),
    )
    return Tether(directions, zeros, readers, zeros, zeros)  # type: ignore[arg-type]


def read_by_forwards(problem: Problem) -> list[str]:
    return sorted({name for key in problem.data for name in problem.inputs_of(key)})


def fitted_tether(
    problem: Problem, old: Tether, noises: Float[Array, "chains dimension"], beta: Scalar
) -> Tether:
    """For chains at these z, under the likelihood to the power `beta`."""
    rows = _mean_jacobian(problem, noises)
    centre, is_held = noises.mean(axis=0), whitened.hyperparameters(problem)
    pull_back = jax.vjp(lambda z: _read(problem, z), centre)[1]

    def along_noise(row: Array) -> Position:
        return ~is_held * pull_back({name: part[row] for name, part in rows.items()})[0]

    jacobian = in_batches(along_noise, data_in_use(problem), _ROWS_AT_ONCE)
    curvatures, vectors = jnp.linalg.eigh(jacobian @ jacobian.T)
    curvatures, vectors = curvatures[-len(old.level) :], vectors.T[-len(old.level) :]
    usable = curvatures > _ROUNDING * curvatures[-1]
    mixing = jnp.where(usable, curvatures, jnp.inf)[:, None] ** -0.5 * vectors
    # Volume is kept only as well as the rows are orthonormal, so rounding is taken out again.
    directions = mixing @ jacobian
    lower = jnp.linalg.cholesky(directions @ directions.T + jnp.diag(~usable))
    undo = jax.scipy.linalg.solve_triangular(lower, jnp.eye(len(lower)), lower=True)
    directions = undo @ directions
    readers = {name: undo @ mixing @ part for name, part in rows.items()}
    target = jax.vmap(lambda z: _readings(problem, readers, z))(noises).mean(axis=0)
    hold = jnp.where(usable, 1 - 1 / (1 + beta * curvatures), 0)
    new = Tether(directions, directions @ centre, readers, target, hold)
    sound = jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(new)]).all()
    return select(sound, new, old)


def _mean_jacobian(
    problem: Problem, noises: Float[Array, "chains dimension"]
) -> dict[str, Float[Array, "data cells"]]:
    """Of the whitened data. Bent rays differ between chains, so a few chains' are averaged."""

    def rows_at(z: Position) -> dict[str, Array]:
        values = problem.as_read(whitened.values_at(problem, z, {}))
        blocks = [
            (noise.size, whitened.whitened_jacobian(problem, key, values))
            for key, noise in problem.likelihoods.items()
        ]
        return {
            name: jnp.concatenate(
                [
                    block[name].reshape(size, -1)
                    if name in block
                    else jnp.zeros((size, values[name].size))
                    for size, block in blocks
                ]
            )
            for name in read_by_forwards(problem)
        }

    def add(total: dict[str, Array], z: Position) -> tuple[dict[str, Array], None]:
        return jax.tree.map(lambda sum, rows: sum + rows / len(few), total, rows_at(z)), None

    few = noises[:_CHAINS_AVERAGED]
    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, jax.eval_shape(rows_at, few[0])), few)[0]


def _read(problem: Problem, z: Position) -> dict[str, Float[Array, " cells"]]:
    values = problem.as_read(whitened.values_at(problem, z, {}))
    return {name: values[name].ravel() for name in read_by_forwards(problem)}


def _readings(problem: Problem, readers: dict[str, Array], z: Position) -> Float[Array, " count"]:
    parts = [matvec(readers[name], value) for name, value in _read(problem, z).items()]
    return sum(parts[1:], parts[0])
