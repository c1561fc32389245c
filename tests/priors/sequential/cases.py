import numpy as np
from scipy import special

from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.sequential.dssim import DSSIM
from jaxinv._priors.sequential.sgsim import SGSIM
from jaxinv._priors.sequential.sisim import SISIM
from tests.priors.contract import Case

GRID = Grid(x=Axis(0, 1, 10), z=Axis(0, 1, 8))
NEXT = float(np.exp(-3 / 6))  # of Exp(6) at one cell
SKEWED = np.exp(0.5 * special.ndtri((np.arange(1000) + 0.5) / 1000))

CASES = [
    Case("sgsim", lambda: SGSIM(GRID, mean=2.0, covariance="3 Exp(6)", neighbours=16), 2, 3, NEXT),
    Case(
        "dssim",
        lambda: DSSIM(GRID, histogram=SKEWED, covariance="1 Exp(6)", neighbours=16),
        SKEWED.mean(),
        SKEWED.var(),
        NEXT,
        slack=0.02,
    ),
    Case(
        "sisim",
        lambda: SISIM(GRID, proportions=[0.7, 0.3], covariance="1 Exp(6)"),
        0.3,
        0.21,
        NEXT,
        slack=0.02,
    ),
]
