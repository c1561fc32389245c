"""Probabilistic inversion with geostatistical priors, on JAX.

The public names are those of `__init__.pyi`. Each is imported when first used, so that
`jaxinv --help` is quick.

Example:
    The examples in all other docstrings start from these lines.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> import numpy as np
    >>> import jaxinv
    >>> grid = jaxinv.Grid(x=jaxinv.Axis(0.5, 1, 6), z=jaxinv.Axis(0.5, 1, 4))
    >>> prior = jaxinv.FFTMA(grid, mean=0.2, covariance="0.002 Sph(4)")
    >>> points = jaxinv.Point(grid, [(1.5, 1.5), (4.5, 2.5)], field="porosity")
    >>> cores = jaxinv.Data(points, [0.27, 0.25], jaxinv.Noise(std=0.01))
    >>> problem = jaxinv.Problem(grid, {"porosity": prior}, {"cores": cores})
    >>> result = jaxinv.run(problem, "run", report=False)

    Those of the members of `Prior` and `Forward` also use these:

    >>> key = jax.random.key(0)
    >>> level = jaxinv.Uniform(low=0.1, high=0.3)
    >>> rays = jaxinv.StraightRay(grid, [(0, 1.5)], [(6, 1.5)], slowness="slowness")

    Those of facies use a run with no data, which samples its prior:

    >>> rock = jaxinv.Categorical(grid, per_cell=True, proportions=[0.7, 0.3])
    >>> sampler = jaxinv.Independent(iterations=100)
    >>> unseen = jaxinv.Problem(grid, {"rock": rock})
    >>> facies = jaxinv.run(unseen, "facies", sampler=sampler, report=False)
"""

import lazy_loader

from jaxinv._core import display as _display
from jaxinv._core.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _render(shown: object) -> _display.Bundle:
    from jaxinv._report.notebook import render  # which brings JAX and Matplotlib

    return render(shown)


_display.set_renderer(_render)
