"""Every sampler against the closed form of one linear Gaussian problem."""

import numpy as np
import pytest

from jaxinv._samplers.linear.exact import Linear
from jaxinv._samplers.metropolis.classic import Classic
from jaxinv._samplers.metropolis.extended import Metropolis
from jaxinv._samplers.metropolis.independent import Independent
from jaxinv._samplers.metropolis.rejection import Rejection
from jaxinv._samplers.tempered.smc import SMC
from jaxinv._samplers.tempered.tempering import Tempering
from tests.calibration import draws_in_memory
from tests.samplers.toys import errors_in_sigmas, evidence_scatter, linear_problem

pytestmark = pytest.mark.optimised

LIMIT = 4.0  # Student's t with 31 degrees of freedom passes it once in 2,700
CHAINS = {"chains": 32, "warmup": 1000, "iterations": 4000, "thin": 10}
SAMPLERS = {
    "annealed metropolis": Metropolis(**CHAINS, anneal=100),
    "independent": Independent(**CHAINS, anneal=10),
    "classic": Classic(**CHAINS, anneal=10),
    "tempering": Tempering(**CHAINS, temperatures=[1, 3, 10], swap_every=3, anneal=10),
    "rejection": Rejection(draws=6400),
    "rejection with a given bound": Rejection(draws=6400, max_log_likelihood=0),
    "classic rejection": Rejection(draws=3200, proposals=10**7, bounds={"m": [-3, 6]}),
    "smc": SMC(particles=8192, chains=32),
    "linear": Linear(draws=6400),
}
WITH_EVIDENCE = {"rejection", "rejection with a given bound", "smc", "linear"}


@pytest.mark.parametrize("name", SAMPLERS)
def test_moments_and_evidence_match_the_closed_form(name):
    problem, exact = linear_problem()
    found = draws_in_memory(problem, SAMPLERS[name])
    assert errors_in_sigmas(found.values["m"], exact) < LIMIT
    assert not found.details.get("warnings") and "failed" not in found.details

    data = problem.data["d"]
    misfit = ((found.values["m"] @ data.forward.matrix.T - data.value) ** 2).sum(axis=-1) / 0.5**2
    np.testing.assert_allclose(found.log_likelihood, -misfit / 2, atol=1e-4)

    assert ("log_evidence" in found.details) == (name in WITH_EVIDENCE)
    if name in WITH_EVIDENCE:
        error = found.details["log_evidence_error"]
        assert error < 0.04
        error = evidence_scatter(found.state) if name == "smc" else error
        assert abs(found.details["log_evidence"] - exact.log_evidence) < LIMIT * error + 1e-5


def test_the_check_catches_a_sampler_that_takes_the_noise_a_fifth_too_large():
    wrong = draws_in_memory(linear_problem(std=0.6)[0], SAMPLERS["tempering"])
    assert errors_in_sigmas(wrong.values["m"], linear_problem()[1]) > LIMIT
