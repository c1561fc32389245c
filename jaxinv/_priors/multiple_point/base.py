"""What SNESIM, ENESIM and direct sampling share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, ScalarLike

from jaxinv._core.arguments import Keys, Numbers
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, integer, number
from jaxinv._core.grid import Grid
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.multiple_point.frequency_matching import FrequencyMatching
from jaxinv._priors.perturbation import perturbation_from
from jaxinv._priors.sequential.base import (
    FIRST_STEP,
    PERTURBATIONS,
    Realisation,
    SequentialPrior,
    is_exact,
)
from jaxinv._priors.sequential.facies import Facies
from jaxinv._priors.sequential.loop import Event, RandomNumbers
from jaxinv._priors.sequential.path import (
    Anchors,
    SimulationPath,
    nearest_offsets,
    nearest_path,
    strides,
)
from jaxinv._priors.training_image import TrainingImage, facies_by_code

MOST_POSITIONS = 2**18
"""The positions that one conditional counts. A larger image is sampled, to bound the cost."""

_USUAL_GRIDS = 4
_MATCHED_MAX_STEP = 0.05  # with frequency matching


class ImagePrior(SequentialPrior):
    """A sequential prior whose conditionals come from a training image."""

    costly: ClassVar[bool] = True
    file_keys: ClassVar[Mapping[str, str]] = {
        "training_image": "image",
        "hard_data": "points",
        "soft_data": "points",
    }

    facies: Facies | None
    """None if the image is continuous."""
    matching: FrequencyMatching | None

    def set_up(
        self,
        grid: Grid,
        image: TrainingImage,
        hard_data: Numbers | None,
        soft_data: Numbers | None,
        resimulation: str | None,
        frequency_matching: float,
        perturbation: Keys | None,
        proportions: Numbers | None = None,
    ) -> Anchors:
        """Fill the fields that are common to all, but for `path`."""
        weight = number("frequency_matching", frequency_matching, least=0)
        usual = "plain" if weight else "exact"
        self.shape, self.exact = (
            grid.shape,
            is_exact(usual if resimulation is None else resimulation),
        )
        if self.exact and weight:
            raise InputError("exact resimulation does not drift. Remove frequency_matching.")
        # To the tuning of the step, a proposal that frequency matching refuses looks accepted.
        limits: dict[str, Any] = {"max_step": _MATCHED_MAX_STEP} if weight else {}
        self.perturbation = perturbation_from(
            perturbation, PERTURBATIONS, grid, step=FIRST_STEP, **limits
        )
        cells, values = hard_cells(grid, hard_data)
        if image.codes is None or image.values is None:
            if weight or soft_data is not None:
                raise InputError(
                    "training_image is continuous, but frequency_matching and soft_data are for "
                    "facies. Remove the key."
                )
            self.facies, self.matching, self.hard_values = None, None, values
            return Anchors(cells)
        self.hard_values = facies_by_code(values, image)
        marginal = image.proportions if proportions is None else proportions
        self.facies = Facies(grid, image.values, marginal, soft_data)
        self.matching = FrequencyMatching(grid.shape, image, weight) if weight else None
        return self.facies.anchors(cells)

    @property
    def categories(self) -> tuple[float, ...] | None:
        return None if self.facies is None else tuple(dict.fromkeys(self.facies.values))

    @property
    def explores(self) -> bool:
        """Not on a continuous image, where no random numbers may lead to a plain move's values."""
        return self.exact and self.facies is not None

    def explore(
        self, shared: PRNGKeyArray | None, key: PRNGKeyArray, state: Realisation, step: ScalarLike
    ) -> Realisation:
        """Plain resimulation, which shifts a channel more readily and so fits data sooner."""
        return self.move(shared, key, state, jnp.asarray(step, float), False)

    def resimulate(
        self, where: PRNGKeyArray, what: PRNGKeyArray, state: Realisation, step: Array, exact: bool
    ) -> Realisation:
        if self.matching is None:
            return super().resimulate(where, what, state, step, exact)
        what, decide = jax.random.split(what)
        moved = super().resimulate(where, what, state, step, exact)
        gain = self.matching.misfit(state.field) - self.matching.misfit(moved.field)
        accepted = jnp.log(jax.random.uniform(decide)) <= gain
        return moved._replace(field=jnp.where(accepted, moved.field, state.field))

    def fresh_noise(self, key: PRNGKeyArray, count: int) -> RandomNumbers:
        """One number picks the value, and one the part of the image that is scanned."""
        return jax.random.uniform(key, (count, 2))

    def noise_from(self, uniforms: Float[Array, " 2"]) -> Float[Array, " numbers"]:
        return uniforms

    def value(self, state: Realisation, given: Values | None = None) -> Float[Array, "*shape"]:
        field = state.field.reshape(self.shape)
        return field if self.facies is None else self.facies.value(field)

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> Realisation:
        if self.exact and self.facies is None:
            raise InputError('a continuous image takes a start only with resimulation = "plain".')
        return self.start_from(key, value if self.facies is None else self.facies.nearest(value))


class Scan(eqx.Module):
    """An image as one padded, cyclic row, in which a lag is the same shift at every position."""

    padded: tuple[int, ...]
    size: int
    margin: int
    """Positions that `unroll` puts before the first: the longest shift."""
    gap: int
    """The padding after the image's last row or plane."""

    def __init__(self, image: TrainingImage, reach: np.ndarray) -> None:
        self.padded = tuple((image.cells.shape + reach).tolist())
        self.size = int(np.prod(self.padded))
        self.margin = int(reach @ strides(self.padded))
        self.gap = int(reach[0] * strides(self.padded)[0])

    def unroll(self, cells: np.ndarray, missing: Any, window: int) -> np.ndarray:
        """Long enough to hold a window that starts at any position, with any shift."""
        extra = [(0, full - count) for full, count in zip(self.padded, cells.shape, strict=True)]
        row = np.pad(cells, extra, constant_values=missing).ravel()
        return np.pad(row, (self.margin, self.margin + window), mode="wrap")

    def starts(
        self, path: SimulationPath, event: Event, number: Array, window: int
    ) -> tuple[Int[Array, ""], Int[Array, " neighbours"]]:
        """Where the window of the uniform `number` starts, for the cell and for each neighbour."""
        # A window that the gap could fill by more than half never has its middle there.
        skipped = self.gap if window < min(2 * self.gap, self.size) else 0
        start = (number * (self.size - skipped)).astype(jnp.int32)
        start += self.margin + skipped * (start + window // 2 >= self.size - skipped)
        shifts = (path.lags(event.cell, event.neighbours) * strides(self.padded)).sum(axis=-1)
        return start, start + jnp.where(event.found, shifts, 0).astype(jnp.int32)


def template_in(
    grid: Grid, image: TrainingImage, neighbours: Any, multiple_grids: Any
) -> tuple[Int[np.ndarray, "neighbours ndim"], int]:
    """The nearest lags, and the number of lattices on which the image has room for them."""
    count = integer("neighbours", neighbours, most=1000)
    template = nearest_offsets(np.array(grid.shape) - 1, count)
    if not len(template):
        raise InputError("the grid has one cell, so no patterns. Use a categorical prior.")
    half = np.abs(template).max(axis=0)
    image.require_size(tuple(2 * half + 1), f"the template of {count} neighbours", "fewer of them.")
    if multiple_grids is None:
        fitting = (
            (2 * 2**level * half < image.cells.shape).all() and 2**level < max(grid.shape)
            for level in range(_USUAL_GRIDS)
        )
        return template, sum(map(int, fitting))
    levels = integer("multiple_grids", multiple_grids, most=12)
    what = f"the template on the coarsest of {levels} grids"
    image.require_size(tuple(2**levels * half + 1), what, "lower multiple_grids.")
    return template, levels


def scanning_path(
    grid: Grid, image: TrainingImage, anchors: Anchors, neighbours: Any, multiple_grids: Any
) -> tuple[SimulationPath, Scan]:
    """The path and the scan of a prior that seeks its nearest neighbours' pattern in the image."""
    template, levels = template_in(grid, image, neighbours, multiple_grids)
    reach = 2 ** (levels - 1) * np.abs(template).max(axis=0)
    path = nearest_path(grid.shape, anchors, len(template), levels=levels, reach=reach)
    return path, Scan(image, reach)
