"""Extended normal equation simulation (Guardiano and Srivastava 1993)."""

import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxinv._core.arguments import AxisNames, FaciesValues, Keys, Numbers
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import integer
from jaxinv._core.grid import Grid
from jaxinv._priors.multiple_point.base import MOST_POSITIONS, Scan, scanning_path
from jaxinv._priors.multiple_point.counted import CountedPrior
from jaxinv._priors.multiple_point.patterns import WORD, Bitset, bits_in, pack, replicates
from jaxinv._priors.multiple_point.search_trees import ImageSearch
from jaxinv._priors.sequential.loop import Event
from jaxinv._priors.training_image import MISSING, prepare_image


class ENESIM(CountedPrior):
    """These facies come from a scan of the training image for each cell's known neighbours.

    It has no template, so hard data count where they are. Choose it for a small image, or with many
    hard data.

    Args:
        grid: The grid of the problem.
        training_image: An array of facies codes with the grid's axes, in the same order, and NaN
            where it is missing. One of its cells is one cell of the grid.
        values: The value of each facies in ascending order of code, as a number or the name of a
            scalar or field. The default is the codes themselves.
        neighbours: How many known cells are matched.
        multiple_grids: The number of lattices, of spacing 1, 2, 4 and so on, which are simulated
            coarsest first. The default is 4, or as many as fit.
        min_replicates: The furthest neighbours are dropped until the image matches this often.
        rotation: The angle in degrees by which the image is turned, in the sense of a covariance's
            angle. In 3-D it is one angle or three.
        scaling: How many times larger the image's structures become: one factor, or one for each of
            x, y and z.
        hard_data: Rows of a point's coordinates and a facies code, which every realisation takes.
        soft_data: Rows of a point's coordinates and a probability for each facies, or an array of
            the grid's shape with the facies as a last axis.
        resimulation: `"exact"`, the default, keeps the prior. `"plain"` changes only the chosen
            cells, as SIPPI does, and chains then drift from the prior.
        frequency_matching: A weight that holds chains to the image's patterns. Above 0 it selects
            plain resimulation.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. The field then lies on those alone, and the
            other arguments speak only of them.

    Example:
        >>> image = jaxinv.lenses((40, 40), length=8)
        >>> facies = jaxinv.ENESIM(grid, training_image=image, hard_data=[(0.5, 1.5, 1)])
    """

    image: Int[np.ndarray, "*image"]
    scan: Scan
    words: int
    """How many words of the packed image one conditional counts."""
    bits: UInt32[np.ndarray, "facies+1 length"]
    """The unrolled image: a row that is all set, and one for each facies."""

    def __init__(
        self,
        grid: Grid,
        *,
        training_image: Numbers,
        values: FaciesValues | None = None,
        neighbours: int = 30,
        multiple_grids: int | None = None,
        min_replicates: int = 10,
        rotation: Numbers = 0.0,
        scaling: Numbers = 1.0,
        hard_data: Numbers | None = None,
        soft_data: Numbers | None = None,
        resimulation: str | None = None,
        frequency_matching: float = 0.0,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
        image = prepare_image(
            grid,
            training_image,
            values=values,
            rotation=rotation,
            scaling=scaling,
            continuous=False,
        )
        self.min_replicates = integer("min_replicates", min_replicates)
        anchors = self.set_up(
            grid, image, hard_data, soft_data, resimulation, frequency_matching, perturbation
        )
        self.path, self.scan = scanning_path(grid, image, anchors, neighbours, multiple_grids)
        self.image, self.trees = image.cells, None
        self.words = -(-min(self.scan.size, MOST_POSITIONS) // WORD)
        row = self.scan.unroll(image.cells, MISSING, WORD * (self.words + 2))
        facies = [pack(row == index) for index in range(len(image.proportions))]
        self.bits = np.stack([pack(row >= MISSING), *facies])

    def scanned(self, event: Event, number: Float[Array, ""]) -> Array:
        start, starts = self.scan.starts(self.path, event, number, WORD * self.words)
        length = WORD * self.bits.shape[1]
        # The last word would pass the window's first position again, and count it twice.
        once = pack(np.arange(WORD * self.words) < self.scan.size)
        centres = [once & self._row(start + index * length) for index in range(1, len(self.bits))]
        known = functools.reduce(operator.or_, centres)
        keys = jnp.where(event.found, starts + (event.values.astype(jnp.int32) + 1) * length, 0)
        matching = replicates(self._row, keys, known, _count, self.min_replicates)
        return jnp.array([_count(matching & centre) for centre in centres], float)

    def search(self) -> ImageSearch | None:
        if self.scan.size > MOST_POSITIONS:
            return None
        places = np.column_stack(np.unravel_index(np.arange(self.path.size), self.shape))
        return ImageSearch(
            self.path,
            [self.image],
            [np.flatnonzero(self.image != MISSING)],
            np.zeros(self.path.size, int),
            np.subtract(self.scan.padded, self.image.shape),
            lambda cells: (
                places.take(self.path.neighbours[cells], 0, mode="clip") - places[cells, None]
            ),
            len(self.facies.values),
            self.min_replicates,
        )

    def _row(self, bit: Array) -> Bitset:
        """The window that starts at this bit of `bits`."""
        # Two slices, as XLA does not vectorise the two ends of one.
        low, high = (
            jax.lax.dynamic_slice(
                self.bits.ravel(), (word,), (self.words,), allow_negative_indices=False
            )
            for word in (bit >> 5, (bit >> 5) + 1)
        )
        shift = (bit & (WORD - 1)).astype(jnp.uint32)
        return low >> shift | high << (WORD - shift)


def _count(row: Bitset) -> Array:
    return bits_in(row).sum()
