"""Voronoi cells, of which the number is unknown (Bodin and Sambridge 2009)."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, ScalarLike

from jaxinv._core.arguments import AxisNames, FaciesValues, HistogramLike, Keys, Numbers
from jaxinv._core.component import Values
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import InputError, integer
from jaxinv._core.grid import Grid
from jaxinv._priors.capabilities import HasLocalModes
from jaxinv._priors.marginal import Histogram
from jaxinv._priors.parameters import field_shape
from jaxinv._priors.perturbation import Perturbation, perturbation_from
from jaxinv._priors.uncorrelated.categorical import Categorical

_BLOCK = 8  # nuclei compared in one pass over the grid
# A move's kind is uniform from 0: two shift nuclei, two change values, and then come these.
_BIRTH, _DEATH = 4, 5
_SIZE_RANGE = 10  # the largest move of a step over its smallest
_VALUE_GAIN = 4  # values move so much further than places
_RENEWAL_POWER = 3  # a move is a whole new draw with probability step to this power


class Nuclei(NamedTuple):
    """The first `cells` rows are in use."""

    cells: Int[Array, ""]
    places: Float[Array, "most ndim"]
    """Where the nuclei are, from 0 to 1 along each axis, in array order."""
    scores: Float[Array, " most"]
    """The normal score of each cell's value."""


class Voronoi(HasLocalModes):
    """The field is blocks of constant value with sharp edges, as many as the data ask for.

    Every number of blocks from `min_cells` to `max_cells` is as likely. Their nuclei lie anywhere
    in the grid, and their values are independent.

    Args:
        grid: The grid of the problem.
        min_cells: The least number of blocks.
        max_cells: The greatest number of blocks.
        histogram: The distribution of a block's value: a sample, or a table with the `type` and
            keys of a `gaussian` or `uniform` prior.
        values: In place of `histogram`, the value of each facies, as for `Categorical`.
        proportions: The expected share of each facies. By default all are equal.
        perturbation: How samplers move it, such as `{"step": 0.1}`. A move adds, removes, shifts or
            revalues a few blocks, and the step sets how many and how far.
        axes: Some of the grid's axes, such as `["x"]`. The field then lies on those alone, and the
            other arguments speak only of them.

    Example:
        >>> uniform = {"type": "uniform", "low": 0.1, "high": 0.18}
        >>> layers = jaxinv.Voronoi(grid, axes=["z"], min_cells=1, max_cells=4, histogram=uniform)
    """

    file_keys: ClassVar[Mapping[str, str]] = {"histogram": "array"}

    shape: tuple[int, ...]
    perturbation: Perturbation
    steps: tuple[float, ...]
    min_cells: int
    max_cells: int
    marginal: Histogram | Categorical

    def __init__(
        self,
        grid: Grid,
        *,
        min_cells: int = 3,
        max_cells: int = 200,
        histogram: HistogramLike | None = None,
        values: FaciesValues | None = None,
        proportions: Numbers | None = None,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
        self.shape, self.steps = field_shape(grid), grid.steps
        self.perturbation = perturbation_from(perturbation, ("subset",))
        self.min_cells = integer("min_cells", min_cells)
        self.max_cells = integer("max_cells", max_cells, least=self.min_cells, most=100_000)
        if (histogram is None) == (values is None and proportions is None):
            raise InputError(
                'give the cells\' values by either histogram = { type = "uniform", low = 1, '
                "high = 2 }, or values and proportions."
            )
        if histogram is None:
            self.marginal = Categorical(values=values, proportions=proportions)
        else:
            self.marginal = Histogram(histogram)

    @property
    def needs(self) -> tuple[str, ...]:
        return self.marginal.needs

    @property
    def categories(self) -> tuple[float, ...] | None:
        return self.marginal.categories if isinstance(self.marginal, Categorical) else None

    def draw(self, key: PRNGKeyArray) -> Nuclei:
        count, places, scores = jax.random.split(key, 3)
        return Nuclei(
            jax.random.randint(count, (), self.min_cells, self.max_cells + 1),
            jax.random.uniform(places, (self.max_cells, len(self.shape))),
            jax.random.normal(scores, (self.max_cells,)),
        )

    def perturb(self, key: PRNGKeyArray, state: Nuclei, step: ScalarLike) -> Nuclei:
        """A birth or death, a shift of nuclei, or a change of values; or, rarely, a new draw.

        Each is symmetric or draws from the prior, so none needs an acceptance test. Cells are
        exchangeable: the list is turned round at random, and the move acts on its end.
        """
        choices, anew, nudge = jax.random.split(key, 3)
        kind, turn, many, size, renew = jax.random.uniform(choices, (5,))
        fresh, slots = self.draw(anew), jnp.arange(self.max_cells)
        order = (slots + (turn * state.cells).astype(int)) % state.cells
        places, scores = state.places[order], state.scores[order]
        number = 1 + (many * step**2 * self.max_cells).astype(int)
        last = slots >= state.cells - number
        # Sizes vary tenfold, because large and small cells are not equally well known.
        size = jnp.multiply(step, _SIZE_RANGE**-size)

        kind = (kind * (_DEATH + 1 if self.min_cells < self.max_cells else _BIRTH)).astype(int)
        shifted = places + size * jax.random.normal(nudge, places.shape)
        reflected = jnp.abs((shifted + 1) % 2 - 1)
        places = jnp.where(((kind < 2) & last)[:, None], reflected, places)
        angle = jnp.pi / 2 * (1 if self.categories else jnp.minimum(_VALUE_GAIN * size, 1))
        blended = jnp.cos(angle) * scores + jnp.sin(angle) * fresh.scores
        scores = jnp.where((kind // 2 == 1) & last, blended, scores)
        count = state.cells + jnp.where(kind == _BIRTH, number, 0)
        count -= jnp.where(kind == _DEATH, number, 0)
        count = jnp.where((count < self.min_cells) | (count > self.max_cells), state.cells, count)

        whole = renew < step**_RENEWAL_POWER
        born = whole | (slots >= state.cells)
        moved = Nuclei(
            jnp.where(whole, fresh.cells, count),
            jnp.where(born[:, None], fresh.places, places),
            jnp.where(born, fresh.scores, scores),
        )
        return jax.tree.map(
            lambda new, old: jnp.where(jnp.greater(step, 0), new, old), moved, state
        )

    def value(self, state: Nuclei, given: Values | None = None) -> Float[Array, "*shape"]:
        """The cost follows the number of cells in use, not `max_cells`."""
        values, ndim = self.marginal.value(state.scores, given), len(self.shape)
        block = min(_BLOCK, self.max_cells)
        unused = jnp.where(jnp.arange(self.max_cells) < state.cells, 0, jnp.inf)
        squares = []  # of the distance along each axis, from each nucleus to each cell
        for axis, index in enumerate(jnp.indices(self.shape, sparse=True)):
            nuclei = self.shape[axis] * state.places[:, axis].reshape(-1, *[1] * ndim)
            square = (self.steps[axis] / max(self.steps) * (index + 0.5 - nuclei)) ** 2
            squares.append(square + unused.reshape(nuclei.shape))

        def compare(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            nearest, field = carry
            *parts, own = (
                jax.lax.dynamic_slice_in_dim(rows, turn * block, block)
                for rows in (*squares, values)
            )
            for i in range(block):
                square = sum(part[i] for part in parts)
                field = jnp.where(square < nearest, own[i], field)
                nearest = jnp.minimum(square, nearest)
            return nearest, field

        first = (jnp.full(self.shape, jnp.inf, float), jnp.zeros(self.shape))
        return jax.lax.fori_loop(0, (state.cells + block - 1) // block, compare, first)[1]
