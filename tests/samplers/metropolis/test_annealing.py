import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv._core.errors import InputError
from jaxinv._samplers.base import Round
from jaxinv._samplers.metropolis.annealing import Annealing
from jaxinv._samplers.metropolis.extended import Metropolis
from tests.calibration import draws_in_memory
from tests.samplers.toys import scalar_problem


def test_annealing_finds_the_best_of_many_minima_and_is_no_posterior():
    problem = scalar_problem(lambda m: (m - 1) ** 2 + jnp.sin(10 * (m - 1)) ** 2 + 1, 0.0, 0.1)
    sampler = Annealing(iterations=4000)
    found = draws_in_memory(problem, sampler)
    assert sampler.plan(problem).kind == "optimiser"
    assert (np.diff(found.log_likelihood, axis=1) >= 0).all()
    np.testing.assert_allclose(found.values["m"][:, -1], 1, atol=1e-3)


def test_annealed_warmup_cools_to_the_posterior_by_its_middle():
    sampler = Metropolis(warmup=1000, anneal=100)
    powers = [sampler.cooling(Round(jnp.array(at), 50, True)) for at in (0, 250, 500, 5000)]
    np.testing.assert_allclose(powers, [0.01, 0.1, 1, 1], rtol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [{"until": {"ess": 10}}, {"warmup": 10}, {"end_temperature": 0}, {"start_temperature": 1e-3}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Annealing(**settings)
