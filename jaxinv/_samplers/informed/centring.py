"""Partial centring, which lets a range move without upsetting the fit to the data.

With the white noise held, a new range changes the whole field, and so every datum. The chains
therefore work on u, and the white noise is

    z = u across `directions`, and  level + shift + width × (u − level)  along them.

The *readings* are the combinations of the field that the linearised data know best. `shift` puts
them back where the chains have them, and `width` keeps their spread. For linear data, u along the
directions is then independent of the range. Both need the priors, but no forward model. No part of
`shift` reads the part of u that it moves, so the map's determinant is that of `width`, and the
posterior of z stays exact however poor the linearisation.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxinv._jax.batches import in_batches
from jaxinv._jax.lapack import solve_lower
from jaxinv._jax.matvec import matvec, vecmat
from jaxinv._priors.capabilities import CutFromScores, has_unknown_covariance
from jaxinv._problem import Problem
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.informed.centring_matrices import Matrices, fitted_matrices, no_matrices
from jaxinv._samplers.lanes import select
from jaxinv._samplers.sizes import data_in_use

Position = Float[Array, " dimension"]

_LARGEST_JACOBIAN = 5e7  # entries
_ROWS_AT_ONCE, _CHAINS_AVERAGED = 16, 8
_MOST_DIRECTIONS = 56  # more cost time, and bent rays differ too much between chains to gain
_STIFF_SHARE = 0.6  # of the directions
_OFF_CENTRE = 0.9  # spreads of the fit, which chance seldom moves the mean of eight chains by
_ROUNDING = 1e-5  # share of the largest curvature, below which float32 gives no direction


class Centring(NamedTuple):
    directions: Float[Array, "count dimension"]
    """Orthonormal rows, or zeros. A unit step along each changes its own reading by 1."""
    level: Float[Array, " count"]
    """The chains' mean along them."""
    readers: dict[str, Float[Array, "count cells"]]
    """Take the values that forward models read to the readings."""
    target: Float[Array, " count"]
    """The chains' mean readings."""
    matrices: Matrices

    def noise(self, problem: Problem, u: Position) -> tuple[Position, Scalar]:
        """z, and by how much the log-prior of u exceeds that of white noise."""
        away, soft = matvec(self.directions, u) - self.level, self._soft
        gain, width, log_volume = self.matrices.at(u[whitened.of_priors(problem)])
        shift = self._shift(problem, gain, u - vecmat(away, self.directions), u)
        offset = shift + width[:, :soft] @ away[:soft] - away
        # The stiffest directions need more digits than the matrices have, and so a second shift.
        stiff = self._shift(problem, gain[soft:, soft:], u + vecmat(offset, self.directions), u)
        offset = offset.at[soft:].add(stiff + width[soft:, soft:] @ away[soft:])
        z = u + vecmat(offset, self.directions)
        return z, log_volume - offset @ (away + self.level + offset / 2)

    def position(self, problem: Problem, z: Position) -> Position:
        """u"""
        away, soft = matvec(self.directions, z) - self.level, self._soft
        gain, width, _ = self.matrices.at(z[whitened.of_priors(problem)])
        shift = self._shift(problem, gain, z - away @ self.directions, z)
        first = shift + width[:, :soft] @ solve_lower(width, away - shift)[:soft]
        stiff = self._shift(problem, gain[soft:, soft:], z + (first - away) @ self.directions, z)
        return z + (solve_lower(width, away - shift.at[soft:].add(stiff)) - away) @ self.directions

    def is_off_centre(self, problem: Problem, u: Float[ArrayLike, "chains dimension"]) -> bool:
        """Whether the chains have left the hyperparameters that it was fitted to. On the host."""
        offsets = np.asarray(u)[:, whitened.of_priors(problem)] - self.matrices.centre
        return bool((np.abs(offsets.mean(axis=0)) > _OFF_CENTRE * self.matrices.spread).any())

    @property
    def _soft(self) -> int:
        """How many directions come before the stiffest."""
        return int((1 - _STIFF_SHARE) * len(self.level))

    def _shift(self, problem: Problem, gain: Array, z: Position, held: Position) -> Array:
        """Along the last directions, as many as `gain` is for: what makes up their readings."""
        readers = {name: rows[-len(gain) :] for name, rows in self.readers.items()}
        shift = gain @ (self.target[-len(gain) :] - _readings(problem, readers, z, held))
        # That model may be non-physical where z is not. No shift there is still a valid map.
        return jnp.where(jnp.isfinite(shift).all(), shift, 0)


def suits(problem: Problem) -> bool:
    return (
        any(map(has_unknown_covariance, problem.priors.values()))
        and is_all_smooth(problem)
        and data_in_use(problem) * whitened.dimension(problem) <= _LARGEST_JACOBIAN
    )


def is_all_smooth(problem: Problem) -> bool:
    """Whether trajectories are the only moves, as any other would need the white noise itself."""
    has_facies = any(isinstance(prior, CutFromScores) for prior in problem.priors.values())
    return not has_facies and len(whitened.smooth_priors(problem)) == len(problem.priors)


def memory(problem: Problem) -> int:
    """In bytes, for the Jacobian and its copies."""
    return 12 * data_in_use(problem) * whitened.dimension(problem) if suits(problem) else 0


def identity(problem: Problem, rank: int, dtype: np.dtype) -> Centring:
    """One that changes nothing. On the host."""
    count = min(rank, _MOST_DIRECTIONS, data_in_use(problem))
    sizes = {name: int(np.prod(problem.shapes[name])) for name in read_by_forwards(problem)}
    readers = {name: np.zeros((count, size), dtype) for name, size in sizes.items()}
    directions, zeros = (
        np.zeros((count, whitened.dimension(problem)), dtype),
        np.zeros(count, dtype),
    )
    matrices = no_matrices(len(whitened.of_priors(problem)), count, dtype)
    return Centring(directions, zeros, readers, zeros, matrices)  # type: ignore[arg-type]


def read_by_forwards(problem: Problem) -> list[str]:
    return sorted({name for key in problem.data for name in problem.inputs_of(key)})


def refitted(
    problem: Problem, old: Centring, positions: Float[Array, "chains dimension"], beta: ArrayLike
) -> tuple[Centring, Float[Array, "chains dimension"]]:
    """One that suits chains at these positions, and their new positions. On the host."""
    with jax.default_matmul_precision("highest"):
        return jax.device_get(_refitted(problem, old, positions, beta))


@eqx.filter_jit
def _refitted(
    problem: Problem, old: Centring, positions: Array, beta: Any
) -> tuple[Centring, Array]:
    noises = jax.vmap(lambda u: old.noise(problem, u)[0])(positions)
    new = _fitted(problem, old, noises, beta)
    return new, jax.vmap(lambda z: new.position(problem, z))(noises)


def _fitted(
    problem: Problem, old: Centring, noises: Float[Array, "chains dimension"], beta: Scalar
) -> Centring:
    """For chains at these z, under the likelihood to the power `beta`."""
    rows = _mean_jacobian(problem, noises)
    centre, is_held = noises.mean(axis=0), whitened.hyperparameters(problem)
    pull_back = jax.vjp(lambda z: _read(problem, z, centre), centre)[1]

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
    entries = whitened.of_priors(problem)

    def response(hyperparameters: Array) -> Float[Array, "count count"]:
        here = centre.at[entries].set(hyperparameters)
        changes = jax.linearize(lambda z: _readings(problem, readers, z, here), here)[1]
        return in_batches(lambda row: changes(directions[row]), len(directions), _ROWS_AT_ONCE).T

    matrices = fitted_matrices(response, noises[:, entries], beta * usable * curvatures)
    new = Centring(directions, directions @ centre, readers, target, matrices)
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


def _read(problem: Problem, z: Position, held: Position | None) -> dict[str, Array]:
    """Hyperparameters that are `held` are worked through once, and not for every derivative."""
    noises = whitened.noises(problem, z)
    if held is not None:
        parts, entries = whitened.slices(problem), whitened.of_priors(problem)
        noises |= {
            n: v for n, v in whitened.noises(problem, held).items() if parts[n].start in entries
        }
    values = problem.as_read(whitened.values_from(problem, noises, {}))
    return {name: values[name].ravel() for name in read_by_forwards(problem)}


def _readings(
    problem: Problem, readers: dict[str, Array], z: Position, held: Position | None = None
) -> Float[Array, " count"]:
    parts = [matvec(readers[name], value) for name, value in _read(problem, z, held).items()]
    return sum(parts[1:], parts[0])
