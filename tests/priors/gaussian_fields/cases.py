from functools import partial

import numpy as np
from scipy import stats

from jaxinv._priors.gaussian_fields.cholesky import Cholesky
from jaxinv._priors.gaussian_fields.fftma import FFTMA
from jaxinv._priors.gaussian_fields.plurigaussian import Plurigaussian
from jaxinv._priors.gaussian_fields.truncated_gaussian import TruncatedGaussian
from tests.priors.contract import LINE, SECTION, UNIT, VOLUME, exact_case

SPHERICAL = 1 - 1.5 / 4 + 0.5 / 4**3  # Sph(4), one cell apart


CASES = [
    exact_case("fftma", partial(FFTMA, SECTION, mean=5, covariance="2 Sph(4)"), 5, 2, SPHERICAL),
    exact_case(
        "fftma-small-boxes",
        partial(FFTMA, SECTION, mean=5, covariance="2 Sph(4)"),
        5,
        2,
        SPHERICAL,
        step=0.05,
    ),
    exact_case(
        "fftma-3d-histogram",
        partial(FFTMA, VOLUME, covariance="7 Sph(4)", histogram=UNIT),
        1 / 2,
        1 / 12,
        6 / np.pi * np.arcsin(SPHERICAL / 2),  # Spearman's correlation
        step=0.05,
    ),
    exact_case(
        "fftma-1d-log-unknown-range-pcn",
        partial(
            FFTMA, LINE, mean=2, covariance="0.1 Sph({a})", log=True, perturbation={"type": "pcn"}
        ),
        *stats.lognorm(0.1**0.5, scale=2).stats(),
        np.expm1(0.1 * SPHERICAL) / np.expm1(0.1),
        given={"a": 4},
    ),
    exact_case(
        "cholesky", partial(Cholesky, VOLUME, mean=1, covariance="3 Exp(3)"), 1, 3, np.exp(-1)
    ),
    exact_case(
        "truncated_gaussian",
        partial(TruncatedGaussian, SECTION, covariance="5 Sph(4)", values=[0, 2]),
        1,
        1,
        2 / np.pi * np.arcsin(SPHERICAL),  # of the signs of two normal variables
    ),
    exact_case(
        "plurigaussian",
        partial(
            Plurigaussian, LINE, covariance=["1 Sph(4)", "1 Exp(9)"], proportions=[0.2, 0.3, 0.5]
        ),
        1.3,
        0.61,
    ),
]
