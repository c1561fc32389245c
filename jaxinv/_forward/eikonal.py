"""First-arrival times, along rays that bend."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._arguments import Numbers
from jaxinv._errors import integer, number, warn
from jaxinv._forward.sweeping.adjoint import Feet, feet_of, flow_back, sensitivity
from jaxinv._forward.sweeping.medium import Medium, medium_of
from jaxinv._forward.sweeping.shots import Shots, plan_shots
from jaxinv._forward.sweeping.solver import Settings, solve
from jaxinv._forward.sweeping.source import Start, start_of
from jaxinv._forward.traveltime import Traveltime
from jaxinv._grid import Grid
from jaxinv._jax.chain_by_chain import chain_by_chain

TileTimes = Float[Array, "rounds sources"]


class Eikonal(Traveltime):
    """Solves |∇T| = slowness by factored fast sweeping. Paths keep out of the grid's air.

    Choose it where contrasts are strong enough to bend rays, and for surface refraction.
    It has reverse-mode derivatives (`jax.grad`, `jax.vjp`), but no forward-mode ones.

    Args:
        sources, receivers: a row of (x, y, z), less absent axes, for each datum.
        velocity, slowness: the prior's name, under the one of these that it is.
        tolerance: the sweeps stop when no time falls by more than this share in an iteration.
        max_iterations: a model that needs more gives NaN, and is counted as not physical.
    """

    shots: Shots
    place: Int[np.ndarray, " pairs"]
    settings: Settings

    def __init__(
        self,
        grid: Grid,
        sources: Numbers,
        receivers: Numbers,
        *,
        velocity: str | None = None,
        slowness: str | None = None,
        tolerance: float = 1e-4,
        max_iterations: int = 200,
    ) -> None:
        pairs = self._set_up(grid, sources, receivers, velocity, slowness)
        self.settings = Settings(
            tuple(step / min(grid.steps) for step in grid.steps),
            number("tolerance", tolerance, above=0, most=0.01),
            integer("max_iterations", max_iterations, most=1_000_000),
        )
        self.shots, self.place = plan_shots(grid, pairs, self.settings.steps)

    def _times(self, slowness: Float[Array, "*grid"]) -> Float[Array, " pairs"]:
        times = self._solved(slowness)
        if not isinstance(times, jax.core.Tracer) and jnp.isnan(times).any():
            warn("the eikonal sweeps did not converge, so the times are NaN. Raise max_iterations.")
        return times

    @eqx.filter_jit
    def _solved(self, slowness: Float[Array, "*grid"]) -> Float[Array, " pairs"]:
        picks = jax.vmap(partial(self._tile, slowness[..., None]))(self.shots)
        return picks.ravel()[self.place]

    @eqx.filter_jit
    def _lengths(self, slowness: Float[Array, "*grid"]) -> Float[Array, "pairs *grid"]:
        """With a copy of the model for each source, one adjoint solve gives a row for each."""
        _, rounds, _, per_tile = self.shots.receiver_nodes.shape
        copies = jnp.repeat(slowness[..., None], per_tile, axis=-1)

        def tile(shots: Shots) -> Float[Array, "rounds *grid sources"]:
            picks, pull_back = jax.vjp(partial(self._tile, shots=shots), copies)
            # Times 0 hands on the NaN of sweeps that did not converge.
            return jax.lax.map(
                lambda seed: pull_back(seed + 0 * picks)[0], jnp.eye(rounds)[..., None]
            )

        rows = jax.lax.map(tile, self.shots).reshape(-1, *copies.shape)
        return rows[self.place // per_tile, ..., self.place % per_tile]

    def _tile(self, slowness: Float[Array, "*grid sources"], shots: Shots) -> TileTimes:
        medium = medium_of(slowness * min(self.grid.steps), self.air)
        return _tile_times(self.settings, medium, start_of(medium, shots.source_cells), shots)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _tile_times(settings: Settings, *inputs: Any) -> TileTimes:
    """One chain at a time, a solve stays in a CPU's cache, and stops when it has converged."""
    return chain_by_chain(_solve, settings, *inputs)


@partial(jax.jit, static_argnums=0)
def _solve(settings: Settings, medium: Medium, start: Start, shots: Shots) -> TileTimes:
    return solve(settings, medium, start, shots)[0]


@partial(jax.jit, static_argnums=0)
def _solve_with_feet(
    settings: Settings, medium: Medium, start: Start, shots: Shots
) -> tuple[TileTimes, Feet]:
    picks, times = solve(settings, medium, start, shots)
    return picks, feet_of(settings, medium, start, shots, times)


@partial(jax.jit, static_argnums=0)
def _adjoint(
    settings: Settings, medium: Medium, start: Start, shots: Shots, feet: Feet, seeds: TileTimes
) -> tuple[Medium, Start]:
    flow = flow_back(settings, shots, feet, seeds)
    return sensitivity(settings, medium, start, shots, feet, flow)


def _forward_rule(settings: Settings, *inputs: Any) -> tuple[TileTimes, tuple[Any, ...]]:
    picks, feet = chain_by_chain(_solve_with_feet, settings, *inputs)
    return picks, (*inputs, feet)


def _backward_rule(settings: Settings, saved: tuple[Any, ...], seeds: TileTimes) -> tuple[Any, ...]:
    return *chain_by_chain(_adjoint, settings, *saved, seeds), None


_tile_times.defvjp(_forward_rule, _backward_rule)
