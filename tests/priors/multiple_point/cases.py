import numpy as np

from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.multiple_point.direct_sampling import DirectSampling
from jaxinv._priors.multiple_point.enesim import ENESIM
from jaxinv._priors.multiple_point.snesim import SNESIM
from jaxinv._synthetic.images import lenses
from tests.priors.contract import Case

GRID = Grid(x=Axis(0, 1, 10), z=Axis(0, 1, 8))
IMAGE = lenses((60, 60), seed=1, proportion=0.35, length=7, width=4).astype(float)
OF_IMAGE = {
    "mean": IMAGE.mean(),
    "variance": IMAGE.var(),
    "correlation": 1 - np.mean(np.diff(IMAGE) ** 2) / 2 / IMAGE.var(),
    "slack": 0.06,
    "chains": 100,
    "moves": 20,
}
SMALL = {"training_image": IMAGE, "neighbours": 7}

CASES = [
    Case("snesim", lambda: SNESIM(GRID, training_image=IMAGE, neighbours=24), **OF_IMAGE),
    Case("enesim", lambda: ENESIM(GRID, **SMALL), **OF_IMAGE),
    Case("direct_sampling", lambda: DirectSampling(GRID, **SMALL), **OF_IMAGE),
]
