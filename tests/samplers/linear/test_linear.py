import jax
import numpy as np
import pytest
import scipy.linalg

from jaxinv._core.errors import InputError
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.eikonal import Eikonal
from jaxinv._forward.matrix import Matrix
from jaxinv._forward.straight_ray import StraightRay
from jaxinv._io.read.picks import read_picks
from jaxinv._noise import Noise
from jaxinv._priors.gaussian_fields.fftma import FFTMA
from jaxinv._priors.multiple_point.snesim import SNESIM
from jaxinv._priors.uncorrelated.gaussian import Gaussian
from jaxinv._priors.uncorrelated.uniform import Uniform
from jaxinv._problem import Data, Problem
from jaxinv._samplers.auto import resolve
from jaxinv._samplers.linear import exact as exact_sampler
from jaxinv._samplers.linear.exact import Linear
from jaxinv._samplers.metropolis.classic import Classic
from jaxinv._synthetic.images import channels
from tests.calibration import draws_in_memory
from tests.samplers.toys import Formula, closed_form, errors_in_sigmas, linear_problem

GRID = Grid(x=Axis(0, 1, 6), z=Axis(0, 1, 5))
ENDS = [[0.0, 1.0]], [[5.0, 3.0]]


class Shifted(Formula):
    """Reads two priors."""

    linear = True

    def __call__(self, values):
        return values["m"][:2] + values["shift"]


def exact_maps(problem):
    sampler = Linear()
    state = sampler.init(jax.random.key(0), problem)
    return sampler.exact_moments(problem, state), sampler.describe(problem, state).log_evidence


@pytest.mark.parametrize("most_kept", [2**25, 0], ids=["stored", "matrix-free"])
def test_two_priors_with_hard_data_and_two_data_sets_with_any_noise(monkeypatch, most_kept):
    monkeypatch.setattr(exact_sampler, "_MOST_KEPT", most_kept)
    grid, rng = Grid(x=Axis(0, 1, 6)), np.random.default_rng(0)
    field = FFTMA(grid, mean=1, covariance="2 Sph(4)", hard_data=[[5, 3.0]])
    matrix, noise = rng.normal(size=(3, 6)), np.eye(3) + 0.4
    options = {"covariance": noise, "modelling_mean": 0.3, "use": [1, 3], "scale": 2}
    data = {
        "a": Data(Matrix(matrix, field="m"), [1, 9, -1], Noise(**options)),
        "b": Data(Shifted(None, 2), [4, 2], Noise(std=[0.5, 0.2])),
    }
    problem = Problem(grid, {"m": field, "shift": Gaussian(mean=1, std=0.5)}, data)

    lag = np.minimum(np.abs(np.subtract.outer(range(6), range(6))) / 4, 1)
    free = 2 - 3 * lag + lag**3
    mean, held = 1 + free[5, :5], (free - np.outer(free[5], free[5]) / 2)[:5, :5]
    exact = closed_form(
        np.append(mean, 1),
        scipy.linalg.block_diag(held, 0.25),
        np.block([[matrix[::2, :5], np.zeros((2, 1))], [np.eye(2, 5), np.ones((2, 1))]]),
        np.append(np.array([1, -1]) - 0.3 - 3 * matrix[::2, 5], [4, 2]),
        scipy.linalg.block_diag(4 * noise[::2, ::2], 0.25, 0.04),
    )
    sampler = Linear(draws=6400)
    found = draws_in_memory(problem, sampler)
    assert bool(found.state.space.modes) == bool(most_kept)
    maps = sampler.exact_moments(problem, found.state)
    for what, wanted, hard in (("mean", exact.mean, 3), ("std", exact.std, 0)):
        both = np.append(maps[what, "m"], maps[what, "shift"])
        np.testing.assert_allclose(both, np.insert(wanted, 5, hard), atol=1e-4)
    assert found.details["log_evidence"] == pytest.approx(exact.log_evidence, abs=1e-4)
    draws = np.concatenate([found.values["m"][..., :5], found.values["shift"][..., None]], axis=-1)
    assert errors_in_sigmas(draws, exact) < 4
    assert (found.values["m"][..., 5] == 3).all()


def test_a_users_own_prior_gets_exact_maps():
    problem, exact = linear_problem()
    maps, _ = exact_maps(problem)
    np.testing.assert_allclose([maps["mean", "m"], maps["std", "m"]], [exact.mean, exact.std], 1e-5)


def test_repeated_data_too_precise_for_float32_are_solved_in_float64():
    grid, matrix = Grid(x=Axis(0, 1, 3)), np.array([[1, 0.3, 0], [1, 0.3, 0], [0, 1, 1.0]])
    observed = np.array([0.5, 0.5002, -1])
    data = Data(Matrix(matrix, field="m"), observed, Noise(std=1e-4))
    prior = Gaussian(grid, mean=0, std=1, per_cell=True)
    maps, log_evidence = exact_maps(Problem(grid, {"m": prior}, {"d": data}))
    exact = closed_form(np.zeros(3), np.eye(3), matrix, observed, 1e-8 * np.eye(3))
    assert maps["mean", "m"].dtype == np.float32
    np.testing.assert_allclose(maps["mean", "m"], exact.mean, atol=1e-5)
    assert log_evidence == pytest.approx(exact.log_evidence, abs=1e-4)


def test_draws_that_are_not_physical_are_kept_and_reported():
    prior = Gaussian(GRID, mean=1, std=0.5, per_cell=True)
    data = Data(StraightRay(GRID, *ENDS, slowness="m"), [5], Noise(std=1))
    found = draws_in_memory(Problem(GRID, {"m": prior}, {"d": data}), Linear(draws=256))
    count = (found.values["m"] <= 0).any(axis=(2, 3)).sum()
    assert f"{count / 256:.1%} of the draws are not physical" in found.details["warnings"][0]
    assert np.isfinite(found.log_likelihood).all()


def test_am13_matches_the_reference(shared):
    reference = np.load(shared("reference/am13_exact_posterior.npz"))
    columns = {"sx": 1, "sz": 2, "rx": 3, "rz": 4, "value": 5}
    picks = read_picks(shared("data/arrenaes/AM13_data.eas"), columns)
    grid = Grid(x=Axis(-1.0, 0.15, 47), z=Axis(0.0, 0.15, 87))
    rays = StraightRay(grid, picks.sources, picks.receivers, slowness="m")
    prior = FFTMA(grid, mean=7, covariance="0.7 Sph(6)")
    problem = Problem(grid, {"m": prior}, {"d": Data(rays, picks.value, Noise(std=0.8))})
    maps, log_evidence = exact_maps(problem)
    for what in ("mean", "std"):
        assert np.abs((maps[what, "m"] - reference[what]) / reference["std"]).max() < 0.01
    assert log_evidence == pytest.approx(reference["log_evidence"], abs=0.01)


def gaussian():
    return FFTMA(GRID, mean=1, covariance="0.01 Sph(3)")


def snesim():
    return SNESIM(GRID, training_image=channels((40, 40)), values=[1, 2])


@pytest.mark.parametrize(
    ("sampler", "prior", "forward", "noise", "cause"),
    [
        (Linear(), gaussian, Eikonal, {}, "Eikonal.* not linear"),
        (Linear(), gaussian, StraightRay, {"norm": 1}, "noise .* not Gaussian"),
        (Linear(), lambda: Uniform(low=1, high=2), StraightRay, {}, "Uniform.* not Gaussian"),
        (Classic(), snesim, StraightRay, {}, "SNESIM.* no continuous density"),
    ],
)
def test_a_sampler_that_does_not_fit_is_refused_naming_those_that_do(
    sampler, prior, forward, noise, cause
):
    data = Data(forward(GRID, *ENDS, slowness="m"), [5], Noise(std=1, **noise))
    with pytest.raises(InputError, match=f"{cause}.* These do: .*metropolis.*tempering.*smc"):
        resolve(Problem(GRID, {"m": prior()}, {"d": data}), sampler)
