"""Ordered facies from one Gaussian field (Matheron et al. 1987)."""

from collections.abc import Mapping

from jaxinv._arguments import AxisNames, FaciesValues, Keys, Numbers
from jaxinv._domain import on_axes
from jaxinv._grid import Grid
from jaxinv._priors.gaussian_fields.thresholded import Thresholded
from jaxinv._priors.uncorrelated.categorical import facies


class TruncatedGaussian(Thresholded):
    """Facies in a fixed sequence, such as clay, silt and sand: each touches only its neighbours.

    Args:
        covariance: of the hidden field, as for `FFTMA`. Its total sill does not matter.
        values: of each facies, in sequence. Default: 0, 1, 2 and so on.
        proportions: the expected share of each. Default: all equal.
        hard_data: rows of coordinates and one of `values`.
        padding: as for `FFTMA`.
        transition: in normal scores, the width of each step between facies, which becomes
            Φ((score − threshold) / transition). Default: 0, a sharp step.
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
