"""Replicated data have the distribution that the likelihood gives them."""

import numpy as np
import pytest

import jaxinv as ji
from tests.noise import shifted

LAGS = np.abs(np.subtract.outer(range(24), range(24)))
CORRELATED = 0.01 * 0.8**LAGS
DRAWS = 4000


@pytest.mark.parametrize(
    ("noise", "covariance"),
    [
        ({"covariance": CORRELATED, "scale": 2}, 4 * CORRELATED),
        ({"std": 0.1, "modelling_covariance": 0.02}, 0.01 * np.eye(24) + 0.02),
        ({"std": shifted.STD, "statics": shifted.SIZES}, np.diag(shifted.STD**2)),
        ({"covariance": CORRELATED, "statics": shifted.SIZES}, CORRELATED),
    ],
    ids=["covariance", "modelling error", "statics", "both"],
)
@pytest.mark.filterwarnings("ignore")
def test_they_have_the_mean_and_covariance_of_the_closed_form(tmp_path, noise, covariance):
    times = shifted.synthetic(0)[1]
    data = {"d": ji.Data(shifted.RAYS, times, ji.Noise(**noise))}
    problem = ji.Problem(shifted.GRID, {"m": shifted.PRIOR}, data)
    result = ji.run(problem, tmp_path, sampler=ji.Linear(draws=DRAWS), progress=False, report=False)
    found = result.to_arviz().posterior_predictive["d"].values.reshape(DRAWS, -1)

    signal = shifted.LENGTHS @ shifted.COVARIANCE @ shifted.LENGTHS.T
    signal += shifted.shared_covariance(noise.get("statics", {}))
    gain = signal @ np.linalg.inv(signal + covariance)
    before = shifted.MEAN * shifted.LENGTHS.sum(axis=1)
    factor = np.linalg.cholesky(signal - gain @ signal + covariance)
    white = np.linalg.solve(factor, (found - before - gain @ (times - before)).T)
    assert np.abs(white.mean(axis=1)).max() < 5.5 / np.sqrt(DRAWS)
    assert np.abs(np.cov(white) - np.eye(24)).max() < 5.5 * np.sqrt(2 / DRAWS)
