"""Single normal equation simulation (Strebelle 2002)."""

from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._core.arguments import AxisNames, FaciesValues, Keys, Numbers, Varying
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import InputError, integer, require_memory, warn
from jaxinv._core.grid import Grid
from jaxinv._priors.multiple_point.base import MOST_POSITIONS, template_in
from jaxinv._priors.multiple_point.counted import CountedPrior
from jaxinv._priors.multiple_point.patterns import PatternTable
from jaxinv._priors.multiple_point.search_trees import ImageSearch
from jaxinv._priors.multiple_point.trends import proportions_of, rotations
from jaxinv._priors.sequential.loop import Event
from jaxinv._priors.sequential.path import Anchors, template_path
from jaxinv._priors.training_image import MISSING, TrainingImage, prepare_image

_TRIAL_CELLS = 4096  # at most, in the grid on which target proportions are tuned
_TRIALS = 40
_GAIN, _GAIN_DELAY = 3, 4  # a trial corrects the tilt by gain / (delay + trial) of its error
_RARE = 0.05  # a facies' error is relative to its target, or to this if that is less
_COLLINEAR = 1e-3  # of a regression's largest singular value
_TOLERATED_MISS = 0.05  # of a proportion


class SNESIM(CountedPrior):
    """These facies have the patterns of a training image, which are counted once in advance.

    It is the usual choice for channels.

    Args:
        grid: The grid of the problem.
        training_image: An array of facies codes with the grid's axes, in the same order, and NaN
            where it is missing. One of its cells is one cell of the grid.
        values: The value of each facies in ascending order of code, as a number or the name of a
            scalar or field. The default is the codes themselves.
        neighbours: The number of cells in the template.
        multiple_grids: The number of lattices, of spacing 1, 2, 4 and so on, which are simulated
            coarsest first. The default is 4, or as many as fit.
        min_replicates: The furthest neighbours are dropped until the image matches this often.
        proportions: The share of each facies, which is met on average over realisations. The
            default is the image's. They may vary, as an array with the facies as a last axis, as a
            map of the second of two facies, or as `{"top": …, "bottom": …}`.
        rotation: The angle in degrees by which the image is turned, in the sense of a covariance's
            angle. In 3-D it is one angle or three. One angle may vary, as a map or as
            `{"top": 0, "bottom": 30}`, and is then rounded to 10°.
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
        >>> image = jaxinv.channels((40, 40), width=3)
        >>> velocity = jaxinv.SNESIM(grid, training_image=image, values=[0.11, 0.13], neighbours=12)
    """

    file_keys: ClassVar[Mapping[str, str]] = {
        **CountedPrior.file_keys,
        "proportions": "field",
        "rotation": "field",
    }

    images: tuple[Int[np.ndarray, "*image"], ...]
    """The training image, turned by each angle that some cell has."""
    image_of: Int[np.ndarray, " cells"]
    template: Int[np.ndarray, "neighbours ndim"]
    tables: tuple[PatternTable, ...]
    """One table for the finest lattice, with most cells and fewest patterns; one for the rest."""
    tilt: Float[np.ndarray, "#cells facies"]
    """Factors on the coarser lattices' conditionals, which give the target proportions."""

    def __init__(
        self,
        grid: Grid,
        *,
        training_image: Numbers,
        values: FaciesValues | None = None,
        neighbours: int = 60,
        multiple_grids: int | None = None,
        min_replicates: int = 10,
        proportions: Varying | None = None,
        rotation: Varying = 0.0,
        scaling: Numbers = 1.0,
        hard_data: Numbers | None = None,
        soft_data: Numbers | None = None,
        resimulation: str | None = None,
        frequency_matching: float = 0.0,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
        angles, self.image_of = rotations(grid, rotation)
        images = [
            prepare_image(
                grid,
                training_image,
                values=values,
                rotation=angle,
                scaling=scaling,
                continuous=False,
            )
            for angle in angles
        ]
        image = images[0]
        self.min_replicates = integer("min_replicates", min_replicates)
        fitting = (template_in(grid, each, neighbours, multiple_grids) for each in images)
        template, levels = min(fitting, key=lambda found: found[1])
        target = None if proportions is None else _target(grid, image, proportions)
        anchors = self.set_up(
            grid,
            image,
            hard_data,
            soft_data,
            resimulation,
            frequency_matching,
            perturbation,
            None if target is None else target.mean(axis=0),
        )
        self.path = template_path(grid.shape, anchors, template, levels)
        self.images, self.template, self.trees = tuple(i.cells for i in images), template, None
        self.tables = _tables(images, template, levels)
        self.tilt = np.ones((1, len(image.proportions)))
        if target is not None:
            self.tilt = self._tilt_for(target, template, levels)

    def scanned(self, event: Event, number: Float[Array, ""]) -> Array:
        level, image = (
            self.path.level[event.cell].astype(int),
            jnp.asarray(self.image_of)[event.cell],
        )
        arguments = (event.found, event.values, self.min_replicates)
        branches = [
            lambda: self.tables[0].counts(image, *arguments),
            lambda: self.tables[1].counts((level - 1) * len(self.images) + image, *arguments),
        ]
        return jax.lax.switch(level, branches[: len(self.tables)])

    def factors(self, cell: Int[Array, ""]) -> Float[Array, " facies"]:
        level = jnp.asarray(self.path.level)[cell]
        tilt = jnp.asarray(self.tilt)[cell if len(self.tilt) > 1 else 0]
        return jnp.where(level >= len(self.tables) - 1, tilt, tilt > 0)

    def search(self) -> ImageSearch:
        spacing = 2 ** self.path.level.astype(np.int32)
        return ImageSearch(
            self.path,
            self.images,
            [_positions(image) for image in self.images],
            self.image_of,
            spacing.max() * np.abs(self.template).max(axis=0),
            lambda cells: spacing[cells, None, None] * self.template,
            len(self.facies.values),
            self.min_replicates,
        )

    def _tilt_for(self, target: np.ndarray, template: np.ndarray, levels: int) -> np.ndarray:
        """Tune it by stochastic approximation, on trial realisations of the coarser lattices.

        A servosystem would make each cell depend on all earlier ones, and so every move global.
        Where the target varies, the errors are regressed on it, so that the tilt follows no noise.
        """
        side = round(_TRIAL_CELLS ** (1 / sum(count > 1 for count in self.shape)))
        shape = tuple(min(count, side) for count in self.shape)
        path = template_path(shape, Anchors(np.zeros(0, int)), template, levels)
        cells = path.order[path.level[path.order] >= min(1, levels - 1)]
        places = np.transpose(np.unravel_index(cells, shape)) * self.shape // shape
        stands_for = np.ravel_multi_index(tuple(places.T), self.shape)
        rows, logs = stands_for % len(target), np.log(np.maximum(target, _RARE))
        terms = np.column_stack([np.ones(len(target)), logs, logs**2])
        regression = np.linalg.pinv(terms[rows], _COLLINEAR)
        random, tilt, errors = np.random.default_rng(0), (target > 0).astype(float), []
        for trial in range(_TRIALS):
            field = np.full(path.size + 1, -1)
            for cell, row, image in zip(
                cells, rows, self.image_of[stands_for].tolist(), strict=True
            ):
                level, near = int(path.level[cell]), field[path.neighbours[cell]]
                lattice = max(level - 1, 0) * len(self.images) + image
                table = self.tables[min(level, 1)]
                counts = table.counts_on_host(lattice, near >= 0, near, self.min_replicates)
                edges = np.cumsum(counts * tilt[row] + 1e-9 * target[row])
                field[cell] = np.searchsorted(edges, random.random() * edges[-1])
            error = terms @ (regression @ (target[rows] - np.eye(target.shape[1])[field[cells]]))
            tilt *= np.exp(
                np.clip(error / np.maximum(target, _RARE), -1, 1) * _GAIN / (_GAIN_DELAY + trial)
            )
            errors.append(error[rows])
        miss = np.sqrt((np.mean(errors[_TRIALS // 2 :], axis=0) ** 2).mean(axis=0)).max()
        if miss > _TOLERATED_MISS:
            warn(f"realisations miss proportions by about {miss:.2f}. Use an image nearer to them.")
        return tilt


def _target(
    grid: Grid, image: TrainingImage, proportions: Varying
) -> Float[np.ndarray, "#cells facies"]:
    target = proportions_of(grid, proportions, image.values or ())
    if (image.proportions[target.any(axis=0)] == 0).any():
        raise InputError("proportions asks for a facies that scaling removed from the image.")
    return target


def _positions(image: np.ndarray) -> Int[np.ndarray, " positions"]:
    positions = np.flatnonzero(image != MISSING)
    if len(positions) > MOST_POSITIONS:
        positions = np.sort(np.random.default_rng(0).choice(positions, MOST_POSITIONS, False))
    return positions


def _tables(
    images: list[TrainingImage], template: np.ndarray, levels: int
) -> tuple[PatternTable, ...]:
    positions = [_positions(image.cells) for image in images]
    size = sum(map(len, positions)) * len(template) * (4 + levels * len(images[0].proportions) / 4)
    require_memory("the image's patterns", size, "Use fewer neighbours.")
    lattices = [
        (image, 2**level * template, centres)
        for level in range(levels)
        for image, centres in zip(images, positions, strict=True)
    ]
    groups = (lattices[: len(images)], lattices[len(images) :])
    return tuple(PatternTable(group) for group in groups if group)
