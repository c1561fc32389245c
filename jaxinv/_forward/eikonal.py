"""First-arrival times, along rays that bend."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import integer, number, warn
from jaxinv._core.grid import Grid
from jaxinv._forward.operator import take
from jaxinv._forward.sweeping.adjoint import Feet, feet_of, flow_back, sensitivity
from jaxinv._forward.sweeping.medium import Medium, medium_of
from jaxinv._forward.sweeping.regions import cut_out, margins_from
from jaxinv._forward.sweeping.shots import Shots, plan_shots
from jaxinv._forward.sweeping.solver import Settings, solve
from jaxinv._forward.sweeping.source import Start, start_of
from jaxinv._forward.sweeping.stretching import Height, at_height, stretched
from jaxinv._forward.traveltime import Ratio, Traveltime
from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._jax.platforms import on_accelerator

TileTimes = Float[Array, "rounds sources"]
CornerTimes = Float[Array, "rounds corners sources"]
"""At the corners of each receiver's cell."""


class Eikonal(Traveltime):
    """First arrivals along bent rays solve |∇T| = slowness, here by factored fast sweeping.

    Choose it where contrasts are strong enough to bend rays, and for surface refraction. Paths keep
    out of the grid's air. It has reverse-mode derivatives (`jax.grad`, `jax.vjp`), but no
    forward-mode ones.

    Args:
        grid: The grid of the problem.
        sources: The source of each datum, as rows of (x, y, z) less absent axes.
        receivers: The receiver of each datum, likewise.
        velocity: The name of the prior or derived value, if it is a velocity.
        slowness: That name, if it is a slowness. Give one of the two.
        tolerance: The sweeps stop when no time falls by more than this share in an iteration.
        max_iterations: A model that needs more gives NaN, and is counted as not physical.
        anisotropy: Vertical over horizontal velocity, as a number or the name of a scalar prior. It
            is elliptical, and the field is then the horizontal velocity or slowness.
        margin: How far beyond a shot's sensors its rays may go, as one distance or by axis name. By
            default that is an eighth of the offset beyond the ends, and five eighths to the side. A
            run says if it was too little.

    Example:
        >>> geophones = [(2, 0), (4, 0), (6, 0)]
        >>> line = jaxinv.Eikonal(grid, [(0, 0)] * 3, geophones, velocity="velocity")
    """

    shots: Shots
    place: Int[np.ndarray, "ways pairs"]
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
        anisotropy: float | str = 1.0,
        margin: float | Mapping[str, float] | None = None,
    ) -> None:
        pairs = self._set_up(grid, sources, receivers, velocity, slowness, anisotropy)
        unknown = isinstance(self.anisotropy, str)
        height, *widths = (step / min(grid.steps) for step in grid.steps)
        self.settings = Settings(
            (height if unknown else height / float(self.anisotropy), *widths),
            number("tolerance", tolerance, above=0, most=0.01),
            integer("max_iterations", max_iterations, most=1_000_000),
        )
        margins = margins_from(margin, grid)
        self.shots, self.place = plan_shots(grid, pairs, self.settings.steps, unknown, margins)

    def _times(self, slowness: Float[Array, "*grid"], ratio: Ratio) -> Float[Array, " pairs"]:
        times = self._solved(slowness, ratio)
        if not isinstance(times, jax.core.Tracer) and jnp.isnan(times).any():
            warn("the eikonal sweeps did not converge, so the times are NaN. Raise max_iterations.")
        return times

    @eqx.filter_jit
    def _solved(self, slowness: Float[Array, "*grid"], ratio: Ratio) -> Float[Array, " pairs"]:
        picks = jax.vmap(partial(self._tile, slowness[..., None], ratio))(self.shots)
        return picks.ravel()[self.place].mean(axis=0)

    @eqx.filter_jit
    def _slopes(
        self, slowness: Float[Array, "*grid"], ratio: Ratio
    ) -> tuple[Float[Array, "pairs *grid"], Float[Array, " pairs"] | None]:
        """With a copy of the model for each source, one adjoint solve gives a row for each."""
        _, rounds, _, per_tile = self.shots.receiver_nodes.shape
        copies = jax.tree.map(lambda a: jnp.repeat(a[..., None], per_tile, -1), (slowness, ratio))

        def tile(shots: Shots) -> tuple[Array, Array | None]:
            picks, pull_back = jax.vjp(partial(self._tile, shots=shots), *copies)
            # Times 0 hands on the NaN of sweeps that did not converge.
            return jax.lax.map(lambda seed: pull_back(seed + 0 * picks), jnp.eye(rounds)[..., None])

        def by_pair(rows: Float[Array, "tiles rounds *more sources"]) -> Array:
            rows = rows.reshape(-1, *rows.shape[2:])
            return rows[self.place // per_tile, ..., self.place % per_tile].mean(axis=0)

        return jax.tree.map(by_pair, jax.lax.map(tile, self.shots))

    def _tile(
        self, slowness: Float[Array, "*grid sources"], ratio: Ratio, shots: Shots
    ) -> TileTimes:
        height = None if ratio is None else 1 / ratio
        medium = medium_of(slowness * min(self.grid.steps), self.air)
        start = start_of(medium, shots.source_cells, at_height(self.settings.steps, height))
        settings = replace(self.settings, all_lines_at_once=on_accelerator())
        return _tile_times(settings, medium, start, shots, height)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _tile_times(settings: Settings, *inputs: Any) -> TileTimes:
    """One chain at a time, a solve stays in a CPU's cache, and stops when it has converged."""
    return chain_by_chain(_solve, settings, *inputs)


def _stretched(settings: Settings, shots: Shots, height: Height | None) -> tuple[Settings, Shots]:
    steps, shots = stretched(settings.steps, shots, height)
    return replace(settings, steps=steps), shots


def _in_regions(medium: Medium, shots: Shots) -> Medium:
    """Cut out for one chain and tile at a time, as those of all would outgrow a CPU's cache."""
    return cut_out(medium, shots.origins, shots.region)


@partial(jax.jit, static_argnums=0)
def _solve(
    settings: Settings, medium: Medium, start: Start, shots: Shots, height: Height | None
) -> TileTimes:
    settings, shots = _stretched(settings, shots, height)
    return solve(settings, _in_regions(medium, shots), start, shots)[0]


@partial(jax.jit, static_argnums=0)
def _solve_with_feet(
    settings: Settings, medium: Medium, start: Start, shots: Shots, height: Height | None
) -> tuple[TileTimes, Feet, CornerTimes | None]:
    (settings, shots), medium = _stretched(settings, shots, height), _in_regions(medium, shots)
    picks, times = solve(settings, medium, start, shots)
    corners = None if height is None else take(times.ravel(), shots.receiver_nodes)
    return picks, feet_of(settings, medium, start, shots, times), corners


@partial(jax.jit, static_argnums=0)
def _adjoint(
    settings: Settings,
    medium: Medium,
    start: Start,
    shots: Shots,
    height: Height | None,
    feet: Feet,
    corners: CornerTimes | None,
    seeds: TileTimes,
) -> tuple[Medium, Start, None, Height | None]:
    flow = flow_back(*_stretched(settings, shots, height), feet, seeds)

    def slopes(height: Height | None) -> tuple[Medium, Start, Array]:
        sized, tables = _stretched(settings, shots, height)
        centres = _in_regions(medium[:1], shots)[0]
        on_regions, on_start = sensitivity(sized, centres, start, tables, feet, flow)
        (on_medium,) = jax.linear_transpose(partial(_in_regions, shots=shots), medium)(on_regions)
        return on_medium, on_start, tables.receiver_weights

    if height is None or corners is None:
        return *slopes(None)[:2], None, None
    # The feet give the least times, so they may be held. The picks are then linear in the medium,
    # the cap and the corners' times, and the height changes only the factors on those.
    found, (on_medium, on_start, on_corners) = jax.jvp(slopes, (height,), (jnp.ones_like(height),))
    terms = (
        jnp.where(medium < jnp.inf, medium, 0) * on_medium,
        start.cap * on_start.cap,
        seeds[:, None] * corners * on_corners,
    )
    by_height = sum(term.reshape(-1, *height.shape).sum(axis=0) for term in terms)
    return found[0], found[1], None, jnp.asarray(by_height)


def _forward_rule(settings: Settings, *inputs: Any) -> tuple[TileTimes, tuple[Any, ...]]:
    picks, *saved = chain_by_chain(_solve_with_feet, settings, *inputs)
    return picks, (*inputs, *saved)


def _backward_rule(settings: Settings, saved: tuple[Any, ...], seeds: TileTimes) -> tuple[Any, ...]:
    return chain_by_chain(_adjoint, settings, *saved, seeds)


_tile_times.defvjp(_forward_rule, _backward_rule)
