import equinox as eqx
import jax
import numpy as np
import pytest

from jaxinv._checks.modelling_error import modelling_error
from jaxinv._core.errors import InputError
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.eikonal import Eikonal
from jaxinv._forward.straight_ray import StraightRay
from jaxinv._noise import Noise
from jaxinv._priors.gaussian_fields.fftma import FFTMA
from jaxinv._problem import Data, Problem
from jaxinv._samplers.linear.exact import Linear
from jaxinv._synthetic.surveys import crosshole
from tests.samplers.toys import Formula, Product, linear_problem

pytestmark = pytest.mark.optimised


def test_the_error_between_two_matrices_has_its_closed_form():
    problem = linear_problem()[0]
    prior, cheap = problem.priors["m"], problem.data["d"].forward
    change = np.array([[1, 0, 0.5], [0, -1, 0]])
    mean, covariance = modelling_error(
        problem, Product(cheap.matrix + change, 2), cheap, draws=9999
    )
    exact = change @ prior.factor @ prior.factor.T @ change.T
    np.testing.assert_allclose(mean, change @ prior.centre, atol=4 * np.sqrt(exact.max() / 9999))
    np.testing.assert_allclose(covariance, exact, atol=4 * exact.max() * np.sqrt(2 / 9999))


def test_models_of_different_surveys_or_never_physical_are_refused():
    problem = linear_problem()[0]
    cheap = problem.data["d"].forward
    with pytest.raises(InputError, match="same survey"):
        modelling_error(problem, Formula(np.negative, 3), cheap)
    with pytest.raises(InputError, match="0 of 8 prior draws were physical"):
        modelling_error(problem, Formula(lambda m: m[:2] * np.nan, 2), cheap, draws=8)


def test_straight_rays_on_eikonal_data_cover_the_truth_only_with_modelling_error():
    grid, std = Grid(x=Axis(0.25, 0.5, 10), z=Axis(0.25, 0.5, 12)), 0.05
    priors = {"s": FFTMA(grid, mean=7, covariance="1 Sph(4)")}
    survey, free = crosshole(5, np.linspace(0.25, 5.75, 12)), Problem(grid, priors)
    bent, straight = (kind(grid, *survey, slowness="s") for kind in (Eikonal, StraightRay))
    mean, covariance = modelling_error(free, bent, straight, draws=2000, seed=1)
    plain, honest = Noise(std=std), Noise(std, modelling_mean=mean, modelling_covariance=covariance)

    @eqx.filter_jit
    def experiment(key):
        values = free.values(free.draw(key))
        return values["s"], bent(values)

    rng, covered = np.random.default_rng(0), []
    for seed in range(60):
        truth, times = jax.device_get(experiment(jax.random.key(seed)))
        observed, shares = times + std * rng.normal(size=len(times)), []
        for noise in (plain, honest):
            problem = Problem(grid, priors, {"d": Data(straight, observed, noise)})
            maps = Linear().exact_moments(problem, Linear().init(jax.random.key(0), problem))
            shares.append(np.mean(np.abs(truth - maps["mean", "s"]) < 1.645 * maps["std", "s"]))
        covered.append(shares)
    without, with_error = np.mean(covered, axis=0)
    error = np.std(covered, axis=0)[1] / np.sqrt(len(covered))
    print(f"90% intervals cover {without:.3f} without and {with_error:.3f} ± {error:.3f} with")
    assert without < 0.75
    assert abs(with_error - 0.9) < 3 * error < 0.04
