from functools import partial

from jaxinv._priors.voronoi import Voronoi
from tests.priors.contract import SECTION, UNIT, VOLUME, exact_case

CASES = [
    exact_case(
        "voronoi", partial(Voronoi, SECTION, min_cells=2, max_cells=20, histogram=UNIT), 0.5, 1 / 12
    ),
    exact_case(
        "voronoi-3d-facies",
        partial(Voronoi, VOLUME, min_cells=5, max_cells=5, proportions=[0.7, 0.3]),
        0.3,
        0.21,
    ),
]
