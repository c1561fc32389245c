"""Facies from two independent Gaussian fields (Galli et al. 1994)."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxinv._arguments import AxisNames, FaciesValues, Keys, Numbers
from jaxinv._domain import on_axes
from jaxinv._errors import InputError, integer
from jaxinv._grid import Grid
from jaxinv._priors.gaussian_fields.thresholded import FaciesLayout, Thresholded
from jaxinv._priors.uncorrelated.categorical import facies


class Plurigaussian(Thresholded):
    """Facies with two geometries, such as bodies that cut across layers.

    Args:
        covariance: two, one for each hidden field, as for `FFTMA`; or one for both.
        values: of each facies. Default: 0, 1, 2 and so on.
        proportions: the expected share of each. Default: all equal.
        layout: groups of facies, counted from 1, such as [[1], [2, 3]]. The first field picks the
            group, and the second the facies in it. Default: the first facies, then all others.
        hard_data: rows of coordinates and one of `values`.
        padding: as for `FFTMA`.
        transition: in normal scores, the width of each step between facies, which becomes
            Φ((score − threshold) / transition). Default: 0, a sharp step.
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
