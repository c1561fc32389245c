import json

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

from jaxinv import InputError, Noise
from jaxinv._noise import Likelihood

OBSERVED, PREDICTED = np.array([10, 12.5, 9, 11]), np.array([10.4, 11.7, 9.3, 12.1])


def normalised(noise, **values):
    likelihood = Likelihood(OBSERVED, noise)
    return float(likelihood(jnp.asarray(PREDICTED), values) + likelihood.constant)


def test_log_likelihoods_match_sippi(shared):
    keys = {"d_std": "std", "Cd": "covariance", "Ct": "modelling_covariance"}
    keys |= {"dt": "modelling_mean", "i_use": "use"}
    for case in json.loads(shared("reference/likelihood.json").read_text()):
        noise = Noise(**{ours: case[key] for key, ours in keys.items() if key in case})
        found = Likelihood(np.array(case["d_obs"]), noise)(jnp.array(case["predicted"]), {})
        assert found == pytest.approx(case["log_likelihood"], rel=1e-5)


@pytest.mark.parametrize("norm", [1, 1.5, 2, 6])
def test_the_generalised_gaussian_is_normalised_with_an_unknown_scale(norm):
    width = 1.7 * (0.3 + 0.02 * OBSERVED) * norm ** (1 / norm)
    expected = scipy.stats.gennorm(norm, scale=width).logpdf(OBSERVED - PREDICTED).sum()
    keys = {"std": 0.3, "relative": 0.02, "norm": norm}
    assert normalised(Noise(**keys, scale="s"), s=1.7) == pytest.approx(expected, rel=1e-5)
    assert normalised(Noise(**keys, scale=1.7)) == pytest.approx(expected, rel=1e-5)


def test_a_subset_of_correlated_data_with_a_bias_has_its_marginal_density():
    covariance, bias = 0.5 ** np.abs(np.subtract.outer(range(4), range(4))), np.arange(4) / 10
    used = np.array([True, False, True, True])
    marginal = scipy.stats.multivariate_normal(bias[used], covariance[np.ix_(used, used)] + 0.2)
    noise = Noise(covariance=covariance, modelling_mean=bias, modelling_covariance=0.2, use=used)
    assert normalised(noise) == pytest.approx(marginal.logpdf((OBSERVED - PREDICTED)[used]), 1e-5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "not stated"),
        ({"std": [1, 1, 0, 1]}, "datum 3: std is 0"),
        ({"std": [1, 1]}, "2 values for 4 data"),
        ({"covariance": np.ones((4, 4))}, "not positive definite"),
        ({"covariance": np.tri(4)}, "not symmetric"),
        ({"std": 1, "covariance": np.eye(4)}, "not both"),
        ({"std": 1, "use": [0, 1]}, "count from 1"),
        ({"std": 1, "norm": 0}, "norm must be above 0"),
    ],
)
def test_impossible_noise_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Likelihood(OBSERVED, Noise(**keys))


def test_whitening_at_given_scalars_is_the_map_that_gives_the_residual():
    likelihood = Likelihood(OBSERVED, Noise(std=[1, 2, 3, 4], scale="s"))
    assert likelihood.gaussian and likelihood.unknowns == ("s",)
    whitened = likelihood.whiten(jnp.asarray(OBSERVED - PREDICTED), {"s": 1.7})
    np.testing.assert_allclose(whitened, likelihood.residual(PREDICTED, {"s": 1.7}), rtol=1e-5)
