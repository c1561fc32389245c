from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.graph_cut.prior import GraphCut
from jaxinv._synthetic.images import lenses
from tests.priors.contract import Case

GRID = Grid(x=Axis(0, 1, 10), z=Axis(0, 1, 8))
IMAGE = lenses((300, 300), length=5, thickness=3, proportion=0.3)
MEAN, VARIANCE = IMAGE.mean(), IMAGE.var()
CORRELATION = ((IMAGE[:, 1:] * IMAGE[:, :-1]).mean() - MEAN**2) / VARIANCE

CASES = [
    Case(
        "graph_cut",
        lambda: GraphCut(GRID, training_image=IMAGE),
        mean=MEAN,
        variance=VARIANCE,
        correlation=CORRELATION,
        slack=0.06,
        moves=20,
    )
]
