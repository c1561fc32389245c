"""Unconditional Gaussian fields on 40 × 84 cells, beside GSTools and geone."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

from benchmarks.measure import Row, seconds
from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.base import Prior
from jaxinv._priors.gaussian_fields.fftma import FFTMA
from jaxinv._priors.sequential.sgsim import SGSIM

COUNTS, STEP, RANGE, NEIGHBOURS = (40, 84), 0.15, 6.0, 30
GRID = Grid(x=Axis(0, STEP, COUNTS[0]), z=Axis(0, STEP, COUNTS[1]))
DRAWS = 8  # in one call, so that a peer's set-up is shared too


@eqx.filter_jit
def draw(prior: Prior, key: jax.Array) -> jax.Array:
    return jax.vmap(lambda own: prior.value(prior.draw(own)))(jax.random.split(key, DRAWS))


def gstools_fields() -> Callable[[], Any]:
    import gstools

    field = gstools.SRF(gstools.Spherical(dim=2, len_scale=RANGE), seed=0)
    field.set_pos([axis.centres for axis in GRID.axes.values()], "structured")
    return lambda: [field(seed=seed) for seed in range(DRAWS)]


def geone_fft() -> Callable[[], Any]:
    import geone

    model = _geone_model(geone)
    return lambda: geone.grf.grf2D(model, COUNTS, (STEP, STEP), nreal=DRAWS, verbose=0)


def geone_sequential() -> Callable[[], Any]:
    import geone

    model = _geone_model(geone)
    options = {"nneighborMax": NEIGHBOURS, "nreal": DRAWS, "seed": 1, "nthreads": 1, "verbose": 0}
    return lambda: geone.geosclassicinterface.simulate2D(model, COUNTS, (STEP, STEP), **options)


def _geone_model(geone: Any) -> Any:
    return geone.covModel.CovModel2D(elem=[("spherical", {"w": 1.0, "r": [RANGE, RANGE]})])


def milliseconds(work: Callable[[], Any], repeats: int = 5) -> float:
    return 1e3 * seconds(work, repeats) / DRAWS


def peer(prepare: Callable[[], Callable[[], Any]], repeats: int) -> float | None:
    try:
        return milliseconds(prepare(), repeats)
    except ImportError:
        return None


def run() -> list[Row]:
    covariance, key = f"1 Sph({RANGE})", jax.random.key(0)
    fftma = FFTMA(GRID, covariance=covariance)
    sgsim = SGSIM(GRID, covariance=covariance, neighbours=NEIGHBOURS)
    gstools = ("GSTools, randomisation method", peer(gstools_fields, 1))
    contests = [
        ("FFT-MA", fftma, [gstools, ("geone grf2D", peer(geone_fft, 5))]),
        (
            f"SGSIM with {NEIGHBOURS} neighbours",
            sgsim,
            [("geone simulate2D", peer(geone_sequential, 2))],
        ),
    ]
    rows = []
    for method, prior, peers in contests:
        ours = milliseconds(lambda prior=prior: draw(prior, key))
        for name, theirs in peers:
            task = f"{method}, 40 × 84, {covariance}"
            note = "" if theirs else "not installed"
            rows.append(Row(task, "ms a draw", ours, name, theirs, note=note))
    return rows
