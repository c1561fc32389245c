"""Eikonal solves per second on AM13, and their error, beside eikonalfm's factored solver.

The models are draws from the survey's usual prior. eikonalfm needs its sources on nodes, so it
gets the model on the 0.125 m grid that has a node at every sensor. The truth is eikonalfm's
second-order solution on a grid eight times finer. Between cell centres the model is bilinear.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from benchmarks.linear import AM13, GRID, am13_picks
from benchmarks.measure import Row, seconds
from jaxinv._forward.eikonal import Eikonal
from jaxinv._forward.sweeping.shots import oriented
from jaxinv._priors.gaussian_fields.fftma import FFTMA

CHAINS = 4
PEER_STEP = 0.125


def run() -> list[Row]:
    task = "Eikonal on AM13, one source"
    if not AM13.exists():
        return [Row(task, "solves/s", float("nan"), note="AM13 is absent; set JAXINV_DATA")]
    picks = am13_picks()
    sources, receivers = np.asarray(picks.sources), np.asarray(picks.receivers)
    prior = FFTMA(GRID, mean=0.145, covariance="0.0003 Sph(6)")
    keys = jax.random.split(jax.random.key(0), CHAINS)
    models = np.array(jax.jit(jax.vmap(lambda key: prior.value(prior.draw(key))))(keys), float)
    forward = Eikonal(GRID, sources, receivers, velocity="v")
    solves = CHAINS * len(np.unique(_solved_from(sources, receivers)[0], axis=0))
    forward = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, forward)

    @eqx.filter_jit
    def predict(forward: Eikonal, models: Array) -> Array:
        return jax.vmap(lambda v: forward({"v": v}))(models)

    @eqx.filter_jit
    def gradient(forward: Eikonal, models: Array) -> Array:
        return jax.vmap(jax.grad(lambda v: forward({"v": v}).sum()))(models)

    batch = jnp.asarray(models)
    rate = solves / seconds(lambda: predict(forward, batch), repeats=20)
    both = 1e3 * seconds(lambda: gradient(forward, batch), repeats=20) / CHAINS
    rows = [Row("Eikonal on AM13, 702 times and their gradient", "ms", both)]
    try:
        import eikonalfm  # noqa: F401
    except ImportError:
        missing = "eikonalfm is not installed"
        return [Row(task, "solves/s", rate, higher_is_better=True, note=missing), *rows]

    peers = [_peer(model, sources, receivers, PEER_STEP) for model in models]
    peer_rate = solves / seconds(lambda: [peer() for peer in peers], repeats=20)
    truth = np.array([_peer(model, sources, receivers, PEER_STEP / 8)() for model in models])
    ours, theirs = (
        float(np.sqrt(np.mean((np.array(times) - truth) ** 2)))
        for times in (predict(forward, batch), [peer() for peer in peers])
    )
    name = "eikonalfm, factored, second order"
    return [
        Row(task, "solves/s", rate, name, peer_rate, higher_is_better=True),
        Row("Eikonal on AM13, RMS error on prior draws", "ns", ours, name, theirs),
        *rows,
    ]


def _solved_from(sources: np.ndarray, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peer gets the same saving from reciprocity as jaxinv: the same, fewest, sources."""
    _, ends = np.unique(np.concatenate([sources, receivers]), axis=0, return_inverse=True)
    origin, _ = oriented(np.unique(ends.reshape(2, -1).T, axis=0))
    is_origin = np.isin(ends[: len(sources)], origin).reshape(-1, 1)
    return np.where(is_origin, sources, receivers), np.where(is_origin, receivers, sources)


def _peer(
    model: Float[np.ndarray, "z x"], sources: np.ndarray, receivers: np.ndarray, step: float
) -> Callable[[], np.ndarray]:
    """Resampling the model, and the distances that depend on no model, are left out of its time."""
    from eikonalfm import factored_fast_marching
    from scipy.interpolate import RegularGridInterpolator

    centres = [axis.centres for axis in GRID.axes.values()]
    nodes = [np.arange(along[0], along[-1], step) for along in centres]
    mesh = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
    velocity = RegularGridInterpolator(centres, model)(mesh)
    origins, targets = (
        np.rint((points[:, ::-1] - mesh[0, 0]) / step).astype(int)
        for points in _solved_from(sources, receivers)
    )
    shots = [(o, (origins == o).all(axis=1)) for o in np.unique(origins, axis=0)]
    distance = np.linalg.norm(sources - receivers, axis=1)

    def times() -> np.ndarray:
        slowness = np.empty(len(distance))
        for origin, picks in shots:
            factor = factored_fast_marching(velocity, tuple(origin), (step, step), 2)
            slowness[picks] = factor[tuple(targets[picks].T)]
        return slowness * distance

    return times
