"""Facies from two independent Gaussian fields (Armstrong et al. 2011)."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxinv._core.arguments import AxisNames, FaciesValues, Keys, Numbers
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import InputError, integer
from jaxinv._core.grid import Grid
from jaxinv._priors.gaussian_fields.thresholded import FaciesLayout, Thresholded
from jaxinv._priors.uncorrelated.categorical import facies


class Plurigaussian(Thresholded):
    """These facies are cut from two hidden Gaussian fields, and so have two geometries.

    Choose it where one family of bodies cuts across another.

    Args:
        grid: The grid of the problem.
        covariance: One for each hidden field, as for `FFTMA`, or one for both.
        values: The value of each facies, as a number or the name of a scalar or field. The default
            is 0, 1, 2 and so on.
        proportions: The expected share of each facies. By default all are equal.
        layout: Groups of facies, counted from 1, such as `[[1], [2, 3]]`. The first field picks the
            group, and the second the facies in it. The default sets the first facies against all
            the others.
        hard_data: Rows of a point's coordinates and one of `values`, which every realisation takes.
        padding: The cells of noise beyond the grid, as one number or by axis name. By default there
            are as many as the covariance needs.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. The field then lies on those alone, and the
            other arguments speak only of them.
        transition: The width of each step between facies, in normal scores, from 0 (sharp) to 1. A
            step becomes Φ((score − threshold) / transition).

    Example:
        >>> dykes, beds = "1 Gau(3, 30, 0.4)", "1 Gau(5, 90, 0.2)"
        >>> facies = jaxinv.Plurigaussian(grid, covariance=[dykes, beds], values=[1, 2, 3])
    """

    def __init__(
        self,
        grid: Grid,
        *,
        covariance: str | Sequence[str],
        values: FaciesValues | None = None,
        proportions: Numbers | None = None,
        layout: Sequence[Sequence[int]] | None = None,
        hard_data: Numbers | None = None,
        padding: int | Mapping[str, int] | None = None,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
        transition: float = 0.0,
    ) -> None:
        grid = on_axes(grid, axes)
        self.values, self.proportions = facies(values, proportions)
        self.layout = _checked(layout, self.proportions)
        texts = [covariance] * 2 if isinstance(covariance, str) else covariance
        if not isinstance(texts, list | tuple) or len(texts) != 2:
            raise InputError('covariance must list two, such as ["1 Gau(4)", "1 Gau(9, 90, 0.1)"].')
        self._set_up(grid, list(texts), hard_data, padding, perturbation, transition, values)


def _checked(layout: Any, proportions: tuple[float, ...]) -> FaciesLayout:
    """Counted from 0, and without the facies that never occur."""
    every = list(range(1, len(proportions) + 1))
    layout = [every[:1], every[1:]] if layout is None else layout
    if not isinstance(layout, list | tuple) or not all(isinstance(g, list | tuple) for g in layout):
        raise InputError("layout must be a list of lists, such as [[1], [2, 3]].")
    groups = [[integer("a facies in layout", member) for member in group] for group in layout]
    if sorted(member for group in groups for member in group) != every:
        raise InputError(f"layout must hold each of the facies 1 to {len(every)} exactly once.")
    present = [tuple(member - 1 for member in group if proportions[member - 1]) for group in groups]
    return tuple(group for group in present if group)
