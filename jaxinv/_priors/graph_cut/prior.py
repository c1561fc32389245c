"""Graph-cut proposals from a training image (Zahner et al. 2016)."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, ScalarLike, Shaped

from jaxinv._core.arguments import AxisNames, FaciesValues, Keys, Numbers
from jaxinv._core.component import Values
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import integer, number
from jaxinv._core.grid import Grid
from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._jax.random import weighted_choice
from jaxinv._priors.base import Prior
from jaxinv._priors.graph_cut.min_cut import Mask
from jaxinv._priors.graph_cut.seams import patch_between, patch_of_components
from jaxinv._priors.graph_cut.windows import Cells, Windows
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.parameters import field_shape
from jaxinv._priors.perturbation import Perturbation, Widths, box_shares, perturbation_from
from jaxinv._priors.training_image import facies_by_code, prepare_image

Box = tuple[Int[Array, " ndim"], Int[Array, " ndim"]]
"""The first cell, and the one past the last. Either may lie outside the grid."""

_STEP = 0.05
# Tuning stops at a box of this side, in cells. Chains of much smaller boxes lose channels.
_LEAST_SIDE = 16.5
_OVERLAP = 10
_CANDIDATES = 512
_PROBES = 128  # cells at which candidates are compared with the model
_TRIES = 24
# Differences are in units of that between unrelated cells. Below this one, values count as alike.
_ALIKE = 0.25
_SHARPNESS = 20
_FARTHEST = 10  # distances beyond it count alike
_OVERLAP_PARTS = 4  # by default the overlap is at most one part in so many of an axis
_FEW_HARD = 10  # with so many hard data near a box, they weigh half as much as its ring
_COMPONENTS_STEP, _HIGHEST_MIN_STEP = 0.5, 0.2


class GraphCut(Prior):
    """A model is a window of a training image, into which patches of other windows are pasted.

    It is the fastest of the training-image priors, but keeps its prior only approximately. It needs
    an image several times the grid's size.

    Args:
        grid: The grid of the problem.
        training_image: An array of facies codes or of continuous values, with the grid's axes in
            the same order, and NaN where it is missing. One of its cells is one cell of the grid.
        values: The value of each facies in ascending order of code, as a number or the name of a
            scalar or field. The default is the codes themselves.
        hard_data: Rows of a point's coordinates and a facies code or a value, which every
            realisation takes.
        rotation: The angle in degrees by which the image is turned, in the sense of a covariance's
            angle. In 3-D it is one angle or three.
        scaling: How many times larger the image's structures become: one factor, or one for each of
            x, y and z.
        overlap: The cells round a box in which the seam may run. The default is 10, or less on a
            small grid.
        perturbation: How samplers move it. Its `type` is `"box"`, whose step warm-up tunes, or
            `"components"` for the proposal as published.
        axes: Some of the grid's axes, such as `["x"]`. The field then lies on those alone, and the
            other arguments speak only of them.

    Example:
        >>> image = jaxinv.channels((40, 40), width=3)
        >>> velocity = jaxinv.GraphCut(grid, training_image=image, values=[0.11, 0.13])
    """

    file_keys: ClassVar[Mapping[str, str]] = {"training_image": "image", "hard_data": "points"}

    shape: tuple[int, ...]
    windows: Windows
    values: tuple[float, ...] | None
    overlap: tuple[int, ...]
    hard: Bool[np.ndarray, "*shape"] | None
    hard_values: Shaped[np.ndarray, "*shape"] | None
    tiles: Int[np.ndarray, "tiles ndim"] | None
    """The first cells of boxes, `overlap` in size, that together cover the hard data."""
    perturbation: Perturbation

    def __init__(
        self,
        grid: Grid,
        *,
        training_image: Numbers,
        values: FaciesValues | None = None,
        hard_data: Numbers | None = None,
        rotation: Numbers = 0.0,
        scaling: Numbers = 1.0,
        overlap: int | None = None,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
        self.shape = field_shape(grid)
        self.overlap = tuple(
            min(_OVERLAP, max(1, count // _OVERLAP_PARTS))
            if overlap is None
            else min(count, integer("overlap", overlap))
            for count in grid.shape
        )
        self.perturbation = _perturbation(perturbation, grid)
        image = prepare_image(
            grid, training_image, values=values, rotation=rotation, scaling=scaling
        )
        self.windows, self.values = Windows(image, grid.shape), image.values

        cells, known = hard_cells(grid, hard_data)
        self.hard = self.hard_values = self.tiles = None
        if len(cells):
            if image.codes and image.values:
                known = facies_by_code(known, image)
            self.hard = np.zeros(grid.shape, bool)
            self.hard_values = np.zeros(grid.shape, image.cells.dtype)
            self.hard.flat[cells], self.hard_values.flat[cells] = True, known
            self.tiles = np.unique(np.argwhere(self.hard) // self.overlap, axis=0) * self.overlap

    @property
    def categories(self) -> tuple[float, ...] | None:
        return self.values

    def value(self, state: Cells, given: Values | None = None) -> Float[Array, "*shape"]:
        return state if self.values is None else jnp.array(self.values)[state]

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> Cells:
        if self.values is not None:
            value = np.abs(value[..., None] - self.values).argmin(axis=-1).astype(np.int8)
        return self._honouring(jnp.asarray(value))

    def draw(self, key: PRNGKeyArray) -> Cells:
        """A window. With hard data, one that suits them, patched where it still does not."""
        if self.hard is None or self.tiles is None:
            return self.windows.whole(self.windows.pick(key))
        hard, tiles = jnp.asarray(self.hard), jnp.asarray(self.tiles)

        def best(key: PRNGKeyArray, model: Cells, weights: Array) -> Cells:
            corners, _, distances = self._candidates(key, self._honouring(model), weights)
            return self.windows.whole(corners[distances.argmin()])

        def mend(index: Array, model: Cells) -> Cells:
            box = tiles[index], tiles[index] + jnp.array(self.overlap)
            core, near = self._inside(box), self._inside(box, self.overlap)
            weights = _normalised(self._ring(box)) + 2 * _normalised(hard & near)
            window = best(jax.random.fold_in(key, index + 1), model, weights)
            before, after = self._clashes(model), self._clashes(window)
            keep = ~near | (after & ~before)
            patch = patch_between(self.windows.difference(model, window), core & ~after, keep)
            return jnp.where(patch & (before & ~after & core).any(), window, model)

        blank = jnp.asarray(self.hard_values)
        model = best(jax.random.fold_in(key, 0), blank, _normalised(hard))
        return self._honouring(jax.lax.fori_loop(0, len(tiles), mend, model))

    def perturb(self, key: PRNGKeyArray, state: Cells, step: ScalarLike) -> Cells:
        step = jnp.asarray(step, float)
        paste = self._paste_box if self.perturbation.type == "box" else self._paste_components
        moved = jax.lax.cond(step < 1, lambda: paste(key, state, step), lambda: self.draw(key))
        return jnp.where(step > 0, moved, state)

    def _paste_components(self, key: PRNGKeyArray, model: Cells, step: Array) -> Cells:
        where, which = jax.random.split(key)
        window = self.windows.whole(self.windows.pick(where))
        patch = patch_of_components(which, self.windows.difference(model, window), step)
        allowed = ~(patch & self._clashes(window)).any()
        return self._honouring(jnp.where(patch & allowed, window, model))

    def _paste_box(self, key: PRNGKeyArray, model: Cells, step: Array) -> Cells:
        # Side by side, all chains would wait for the longest search.
        found, box, corner = chain_by_chain(self._search, key, model, step)
        window = self.windows.whole(corner)
        keep = ~self._inside(box, self.overlap) | self._clashes(window)
        difference = self.windows.difference(model, window)
        patch = patch_between(difference, self._core(box, window) & found, keep)
        return self._honouring(jnp.where(patch, window, model))

    def _search(
        self, key: PRNGKeyArray, model: Cells, step: Array
    ) -> tuple[Bool[Array, ""], Box, Int[Array, ""]]:
        """Tries boxes until one would change, since a sampler counts an idle move as accepted."""

        def attempt(carry: tuple) -> tuple:
            tries = carry[0]
            where, which = jax.random.split(jax.random.fold_in(key, tries))
            box = _overhanging_box(where, self.shape, step, self.perturbation.widths)
            corner, accepted = self._match(which, model, box)
            window = self.windows.whole(corner)
            changes = (self._core(box, window) & (window != model)).any()
            return tries + 1, accepted & changes, box, corner

        nowhere = jnp.zeros(len(self.shape), int)
        start = 0, jnp.array(False), (nowhere, nowhere), jnp.zeros((), jnp.int32)
        return jax.lax.while_loop(lambda c: ~c[1] & (c[0] < _TRIES), attempt, start)[1:]

    def _match(
        self, key: PRNGKeyArray, model: Cells, box: Box
    ) -> tuple[Int[Array, ""], Bool[Array, ""]]:
        """A window that resembles the model round the box, and whether it may be used.

        Taking the best match favours common patterns, and soon straightens channels and thins
        them out. So the model and the candidates are treated as one pool, and the move from one
        member to another is a Metropolis–Hastings step that leaves all members equally likely.
        """
        sample, choose, decide = jax.random.split(key, 3)
        weights = _normalised(self._ring(box))
        if self.hard is not None:
            near = self.hard & self._inside(box, self.overlap)
            weights += near / (_FEW_HARD + near.sum())
        corners, probed, distances = self._candidates(sample, model, weights)
        forth = _affinity(distances)
        chosen = weighted_choice(choose, forth)
        back = _affinity(self.windows.difference(probed, probed[chosen]).mean(axis=1))
        back = back.at[chosen].set(forth[chosen])  # the model takes the chosen one's place
        accepted = jax.random.uniform(decide) * back.sum() < forth.sum()
        blind = ~weights.any()  # the box covers the grid
        return corners[jnp.where(blind, 0, chosen)], accepted | blind

    def _candidates(
        self, key: PRNGKeyArray, model: Cells, weights: Float[Array, "*shape"]
    ) -> tuple[Int[Array, " windows"], Shaped[Array, "windows probes"], Float[Array, " windows"]]:
        """Random windows, their values at cells drawn by `weights`, and how far off those are."""
        where, which = jax.random.split(key)
        probes = weighted_choice(where, weights.ravel(), (_PROBES,))
        corners = self.windows.pick(which, (_CANDIDATES,))
        probed = self.windows.at(corners, probes)
        return corners, probed, self.windows.difference(probed, model.ravel()[probes]).mean(axis=1)

    def _inside(self, box: Box, margin: Any = 0) -> Mask:
        first, end = box[0] - jnp.array(margin), box[1] + jnp.array(margin)
        inside = jnp.ones(self.shape, bool)
        for axis, index in enumerate(jnp.indices(self.shape, sparse=True)):
            inside &= (index >= first[axis]) & (index < end[axis])
        return inside

    def _ring(self, box: Box) -> Mask:
        """Both sides of every place where the seam may run, outside the box."""
        return self._inside(box, np.add(self.overlap, 1)) & ~self._inside(box)

    def _core(self, box: Box, window: Cells) -> Mask:
        """The box, less room for the seam to pass round hard data that the window contradicts."""
        if self.hard is None:
            return self._inside(box)
        sizes, strides = [2 * (margin // 2) + 1 for margin in self.overlap], [1] * len(self.shape)
        crowded = jax.lax.reduce_window(
            self._clashes(window).astype(jnp.int32), 0, jax.lax.add, sizes, strides, "SAME"
        )
        return self._inside(box) & (crowded == 0)

    def _clashes(self, cells: Cells) -> Mask:
        if self.hard is None:
            return jnp.zeros(self.shape, bool)
        return self.hard & (self.windows.difference(cells, jnp.asarray(self.hard_values)) > _ALIKE)

    def _honouring(self, cells: Cells) -> Cells:
        if self.hard is None or self.hard_values is None:
            return cells
        return jnp.where(self.hard, self.hard_values, cells)


def _perturbation(given: Any, grid: Grid) -> Perturbation:
    keys = given if isinstance(given, Mapping) else {}
    defaults: dict[str, Any] = {"step": _COMPONENTS_STEP, "adapt": False}
    if keys.get("type") != "components":
        highest = number("perturbation: max_step", keys.get("max_step", 1), above=0)
        least = math.prod(min(_LEAST_SIDE / count, 1) for count in grid.shape)
        defaults = {"step": _STEP, "min_step": min(least, _HIGHEST_MIN_STEP, highest)}
    room = partial(_room, grid.shape)
    return perturbation_from(given, ("box", "components"), grid, room, **defaults)


def _room(shape: tuple[int, ...], widths: Widths | None) -> Widths:
    """The places along each axis at which a box of these widths meets the grid."""
    pairs = zip(shape, widths or [1] * len(shape), strict=True)
    return tuple(count + max(width, 1) - 1 if count > 1 else 1 for count, width in pairs)


def _overhanging_box(
    key: PRNGKeyArray, shape: tuple[int, ...], step: Array, widths: Widths | None = None
) -> Box:
    """A box that holds each cell with probability `step`, or else is a single cell.

    It overhangs the edges and does not wrap round them, as one window must suit all its sides.
    """
    counts = jnp.array(shape)
    place, rounding = jax.random.uniform(key, (2, len(shape)))
    share = jnp.minimum(box_shares(_room(shape, widths), step, widths), 0.999)
    sides = jnp.maximum((share / (1 - share) * (counts - 1) + rounding).astype(int), 1)
    end = 1 + (place * (counts + sides - 1)).astype(int)
    return end - sides, end


def _affinity(distances: Float[Array, " windows"]) -> Float[Array, " windows"]:
    """Falls as a power, so that a model unlike every window still finds some to move to."""
    return (1 + jnp.minimum(distances, _FARTHEST) / _ALIKE) ** -_SHARPNESS


def _normalised(mask: Mask) -> Float[Array, "*shape"]:
    return mask / jnp.maximum(mask.sum(), 1)
