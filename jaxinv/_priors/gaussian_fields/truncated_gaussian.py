"""Ordered facies from one Gaussian field (Matheron et al. 1987)."""

from collections.abc import Mapping

from jaxinv._core.arguments import AxisNames, FaciesValues, Keys, Numbers
from jaxinv._core.domain import on_axes
from jaxinv._core.grid import Grid
from jaxinv._priors.gaussian_fields.thresholded import Thresholded
from jaxinv._priors.uncorrelated.categorical import facies


class TruncatedGaussian(Thresholded):
    """These facies are cut from one hidden Gaussian field, and so lie in a fixed sequence.

    Choose it where each facies touches only its neighbours in `values`, as with clay, silt and
    sand.

    Args:
        grid: The grid of the problem.
        covariance: That of the hidden field, as for `FFTMA`. Its total sill does not matter.
        values: The value of each facies, as a number or the name of a scalar or field. The default
            is 0, 1, 2 and so on.
        proportions: The expected share of each facies. By default all are equal.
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
        >>> velocity = jaxinv.TruncatedGaussian(
        ...     grid, covariance="1 Gau(4, 90, 0.3)", values=[0.11, 0.13], proportions=[0.7, 0.3]
        ... )
    """

    def __init__(
        self,
        grid: Grid,
        *,
        covariance: str,
        values: FaciesValues | None = None,
        proportions: Numbers | None = None,
        hard_data: Numbers | None = None,
        padding: int | Mapping[str, int] | None = None,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
        transition: float = 0.0,
    ) -> None:
        grid = on_axes(grid, axes)
        self.values, self.proportions = facies(values, proportions)
        self.layout = tuple((i,) for i, share in enumerate(self.proportions) if share)
        self._set_up(grid, [covariance], hard_data, padding, perturbation, transition, values)
