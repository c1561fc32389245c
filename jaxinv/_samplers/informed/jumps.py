"""Sampling a posterior of several modes: a geometry for each, and jumps between them.

In each iteration a chain draws a mode, with chances that depend on where it is. Its trajectory
uses that mode's geometry. Then it proposes the point of another mode that has the same
standardised offset. Both moves are tested on the posterior times the chance of the mode, which
keeps the posterior exact whatever the approximations.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxinv._problem import Problem
from jaxinv._samplers.approximations.low_rank import Approximation
from jaxinv._samplers.informed.hamiltonian import (
    Outcome,
    Trajectory,
    TrajectoryPoint,
    hamiltonian_move,
)
from jaxinv._samplers.informed.shear import Shear, unsheared
from jaxinv._samplers.informed.whitened import model_at
from jaxinv._samplers.lanes import select
from jaxinv._samplers.metropolis.move import accepts

_FREEDOM = 4  # of the Student's t that gives a mode's chance; heavy tails forgive a poor fit
_LEAST_SHARE = 0.1  # of the heaviest mode's proposals, as Laplace may belittle a mode


class Modes(NamedTuple):
    """What tells the modes apart. Their directions lie end to end in one `fit` and one `shear`."""

    log_shares: Any
    """How often each is proposed, (modes,)."""
    centres: Any
    """(modes, dimension)."""
    informed: Any
    """1 for the rows of the fit's basis that are this mode's, and else 0; (modes, rank)."""
    stiff: Any
    """The same for the rows of the shear, (modes, stiff)."""
    predicted: dict[str, Any]
    """The data at each centre."""

    def geometry(
        self, mode: Int[Array, ""], fit: Approximation, shear: Shear
    ) -> tuple[Approximation, Shear]:
        predicted = {name: data[mode] for name, data in self.predicted.items()}
        return (
            Approximation(self.centres[mode], fit.basis, fit.curvature * self.informed[mode]),
            shear._replace(predicted=predicted, in_use=self.stiff[mode]),
        )

    def log_chances(self, fit: Approximation, z: Float[Array, " dimension"]) -> Array:
        """The log-probability with which a chain at `z` draws each mode."""
        own_centres = jnp.sum(fit.basis * (self.informed.T @ self.centres), axis=1)
        stiffened = self.informed @ (fit.curvature * (fit.basis @ z - own_centres) ** 2)
        squares = jnp.sum((z - self.centres) ** 2, axis=1) + stiffened
        tails = (_FREEDOM + len(z)) / 2 * jnp.log1p(squares / _FREEDOM)
        return jax.nn.log_softmax(self.log_shares - self.log_volumes(fit) - tails)

    def log_volumes(self, fit: Approximation) -> Float[Array, " modes"]:
        return -self.informed @ jnp.log1p(fit.curvature) / 2


def joined(
    geometries: Sequence[tuple[Shear, Approximation]], log_masses: Sequence[float]
) -> tuple[Shear, Approximation, Modes | None]:
    """The modes' geometries end to end, on the host. A single one needs no `Modes`."""
    shears, fits = zip(*geometries, strict=True)
    if len(fits) == 1:
        return shears[0], fits[0], None

    def end_to_end(parts: Sequence[Any], *fields: str) -> Any:
        rows = {name: np.concatenate([getattr(part, name) for part in parts]) for name in fields}
        return parts[0]._replace(**rows)

    def owners(counts: list[int]) -> np.ndarray:
        return np.repeat(np.eye(len(counts)), counts, axis=1)

    shares = np.maximum(np.exp(np.subtract(log_masses, max(log_masses))), _LEAST_SHARE)
    modes = Modes(
        log_shares=np.log(shares / shares.sum()),
        centres=np.stack([fit.centre for fit in fits]),
        informed=owners([len(fit.curvature) for fit in fits]),
        stiff=owners([len(shear.level) for shear in shears]),
        predicted=jax.tree.map(lambda *data: np.stack(data), *(s.predicted for s in shears)),
    )
    shear = end_to_end(shears, "stiff", "gain", "level")
    return shear, end_to_end(fits, "basis", "curvature"), modes


def move_and_jump(
    modes: Modes,
    problem: Problem,
    fit: Approximation,
    shear: Shear,
    trajectory: Trajectory,
    key: PRNGKeyArray,
    point: TrajectoryPoint,
) -> tuple[TrajectoryPoint, Outcome]:
    """`hamiltonian_move`, and a jump. It leaves the point's `u` and force outdated."""
    choose, move, leap = jax.random.split(key, 3)
    with jax.default_matmul_precision("highest"):
        mode = jax.random.categorical(choose, modes.log_chances(fit, point.z))

        def log_chance(z: Array) -> Scalar:
            return modes.log_chances(fit, z)[mode]

        geometry = modes.geometry(mode, fit, shear)
        point, outcome = hamiltonian_move(problem, *geometry, trajectory, move, point, log_chance)
        return _jump(problem, fit, shear, modes, mode, trajectory.beta, leap, point), outcome


def _jump(
    problem: Problem,
    fit: Approximation,
    shear: Shear,
    modes: Modes,
    mode: Int[Array, ""],
    beta: Scalar,
    key: PRNGKeyArray,
    point: TrajectoryPoint,
) -> TrajectoryPoint:
    """One Metropolis move from `mode`, whose shear gave `point.u`."""
    choose, mirror, decide = jax.random.split(key, 3)

    def log_proposals(source: Array) -> Array:
        others = jnp.arange(len(modes.log_shares)) != source
        return jax.nn.log_softmax(jnp.where(others, modes.log_shares, -jnp.inf))

    other = jax.random.categorical(choose, log_proposals(mode))
    (here, _), (there, its_shear) = (modes.geometry(each, fit, shear) for each in (mode, other))
    # Modes that differ by a sign are mirror images, bends and all.
    sign = jax.random.rademacher(mirror, (), point.u.dtype)
    u = there.centre + sign * there.scaled(here.scaled(point.u - here.centre, -0.5), 0.5)
    z = unsheared(problem, its_shear, u, point.model.states)
    model = model_at(problem, z, point.model.states)

    def log_weight(z: Array, source: Array, goal: Array) -> Scalar:
        chances = modes.log_chances(fit, z) + modes.log_volumes(fit)
        return chances[source] + log_proposals(source)[goal]

    log_ratio = beta * (model.log_likelihood - point.model.log_likelihood)
    log_ratio += log_weight(z, other, mode) - log_weight(point.z, mode, other)
    accepted = accepts(decide, log_ratio - jnp.sum(z**2 - point.z**2) / 2)
    return select(accepted, point._replace(z=z, u=u, model=model), point)
