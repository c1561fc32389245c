from functools import partial

from scipy import stats

from jaxinv._priors.uncorrelated.categorical import Categorical
from jaxinv._priors.uncorrelated.gaussian import Gaussian
from jaxinv._priors.uncorrelated.uniform import Uniform
from tests.priors.contract import LINE, exact_case

CASES = [
    exact_case("gaussian", partial(Gaussian, mean=3, std=2), 3, 4, chains=4000),
    exact_case(
        "gaussian-truncated",
        partial(Gaussian, LINE, mean=0, std=1, low=1, high=2.5, per_cell=True),
        *stats.truncnorm(1, 2.5).stats(),
        correlation=0,
    ),
    exact_case("gaussian-laplace", partial(Gaussian, mean=1, std=2, norm=1), 1, 8, chains=4000),
    exact_case("uniform", partial(Uniform, low=2, high=5), 3.5, 0.75, chains=4000),
    exact_case(
        "categorical-subset",
        partial(
            Categorical,
            LINE,
            values=[1, 3],
            proportions=[0.75, 0.25],
            per_cell=True,
            perturbation={"type": "subset"},
        ),
        1.5,
        0.75,
        correlation=0,
    ),
]
