"""Graph-cut proposals on the 110 × 50 grid of Zahner et al. (2016), per chain."""

import resource
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from benchmarks.measure import Row, seconds
from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.base import Prior
from jaxinv._priors.graph_cut.min_cut import by_scipy
from jaxinv._priors.graph_cut.prior import GraphCut
from jaxinv._priors.multiple_point.direct_sampling import DirectSampling
from jaxinv._synthetic.images import channels

GRID = Grid(x=Axis(0, 0.1, 50), z=Axis(0, 0.1, 110))
CHAINS, MOVES = 8, 25


def run() -> list[Row]:
    large = proposal(GraphCut(GRID, training_image=channels((2500, 2500))))
    # Before anything else has run in this process. macOS counts bytes, and Linux kilobytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)

    image = channels((250, 250))
    scanner = DirectSampling(GRID, training_image=image)
    keys = jax.random.split(jax.random.key(0), 2)
    simulation = 1e3 * seconds(lambda: _draws(scanner, keys), 2) / len(keys)
    peer = "jaxinv's direct sampling of the whole grid"
    published = GraphCut(GRID, training_image=image, perturbation={"type": "components"})
    task = "graph-cut proposal, 110×50"
    return [
        Row(task, "ms", proposal(GraphCut(GRID, training_image=image)), peer, simulation),
        Row(f"{task}, as published", "ms", proposal(published), peer, simulation),
        Row(f"{task}, 2500×2500 image", "ms", large),
        Row("peak memory with that image", "GB", gigabytes),
        *cuts(image),
    ]


def proposal(prior: GraphCut) -> float:
    keys = jax.random.split(jax.random.key(0), CHAINS)
    step = jnp.array(prior.tuning.step)
    return 1e3 * seconds(lambda: _chains(prior, keys, step), 3) / (CHAINS * MOVES)


def cuts(image: np.ndarray) -> list[Row]:
    """The cut alone: round a box of 30 × 14 cells with an overlap of 10, between two windows."""
    windows = np.array([image[15 * i :, 20 * i :][:110, :50] for i in range(CHAINS + 1)], np.int32)
    differs = np.abs(np.diff(windows, axis=0))
    capacity = np.stack([differs + np.roll(differs, -1, axis) for axis in (1, 2)], axis=1)
    source, sink = np.zeros(differs.shape, bool), np.ones(differs.shape, bool)
    source[:, 40:70, 18:32], sink[:, 30:80, 8:42] = True, False
    graphs = capacity, source, sink
    try:
        theirs, note = 1e3 * seconds(lambda: list(map(_pymaxflow, *graphs))) / CHAINS, ""
    except ImportError:
        theirs, note = None, "PyMaxflow is not installed"
    solve = jax.jit(jax.vmap(by_scipy))
    ours = 1e3 * seconds(lambda: solve(*graphs)) / CHAINS
    return [Row("the minimum cut alone", "ms", ours, "PyMaxflow", theirs, note=note)]


def _pymaxflow(capacity: np.ndarray, source: np.ndarray, sink: np.ndarray) -> np.ndarray:
    import maxflow

    graph = maxflow.Graph[int]()
    nodes = graph.add_grid_nodes(source.shape)
    down = np.array([[0, 0, 0], [0, 0, 0], [0, 1, 0]])
    for weights, structure in zip(capacity, (down, down.T), strict=True):
        graph.add_grid_edges(nodes, weights, structure, symmetric=True)
    graph.add_grid_tedges(nodes, 10**6 * source, 10**6 * sink)
    graph.maxflow()
    return graph.get_grid_segments(nodes)


@eqx.filter_jit
def _draws(prior: Prior, keys: Array) -> Array:
    return jax.lax.map(lambda key: prior.value(prior.draw(key)), keys)


@eqx.filter_jit
def _chains(prior: Prior, keys: Array, step: Array) -> Array:
    def chain(key: Array) -> Array:
        def move(index: Array, state: Array) -> Array:
            return prior.perturb(jax.random.fold_in(key, index), state, step)

        return jax.lax.fori_loop(0, MOVES, move, prior.draw(key))

    return jax.vmap(chain)(keys)
