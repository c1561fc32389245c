"""Koenigsee beside pyGIMLi: the times and their derivatives, and a whole run.

pyGIMLi finds shortest paths on the triangles that it makes by default. Both solve for the trend of
`init`'s prior, and the truth is our solver on cells an eighth the size. pyGIMLi's inversion gives
one smooth model, from errors of 0.5 ms and 1%. Both commands include their start-up.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from importlib import util
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxinv
from benchmarks.arrenaes import DATA
from benchmarks.measure import Row, seconds

PICKS = DATA / "refraction" / "koenigsee.sgt"
_MESH = {"paraMaxCellSize": 5.0, "secNodes": 3}
_INVERSION = f"""
from pygimli.physics import traveltime
data = traveltime.load({str(PICKS)!r})
data["err"] = 0.0005 + 0.01 * data["t"]
traveltime.TravelTimeManager(data).invert(**{_MESH})
"""


def trend(depth: np.ndarray) -> np.ndarray:
    return np.minimum(587 + 240 * np.maximum(depth, 0), 2600)


def wall(*words: object, cache: str = "") -> float:
    began = time.perf_counter()
    command, environment = (
        [sys.executable, *map(str, words)],
        os.environ | {"XDG_CACHE_HOME": cache},
    )
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def run() -> list[Row]:
    if not PICKS.exists() or not util.find_spec("pygimli"):
        return [Row("Koenigsee", "s", float("nan"), note="the picks or pyGIMLi are absent")]
    with tempfile.TemporaryDirectory() as folder:
        file = jaxinv.init(Path(folder, "site"), picks=PICKS)
        ours = wall("-m", "jaxinv", "run", file, "--out", Path(folder, "run"), cache=folder)
        found, rays = jaxinv.summary(Path(folder, "run")), jaxinv.load(file).problem.data["picks"]
    note = f"ours has {'' if found['converged'] else 'not '}converged, with a median ESS of "
    note += f"{found['ess_median']:,.0f}"
    whole = Row(
        "Koenigsee, the whole command", "s", ours, "pyGIMLi's one model", wall("-c", _INVERSION)
    )
    return [*_solves(rays.forward), replace(whole, note=note)]


def _solves(rays: jaxinv.Eikonal) -> list[Row]:
    from pygimli.physics import traveltime

    grid, manager = rays.grid, traveltime.TravelTimeManager(traveltime.load(str(PICKS)))
    eighths = {
        name: jaxinv.Axis(axis.extent[0] + axis.step / 16, axis.step / 8, 8 * axis.count)
        for name, axis in grid.axes.items()
    }
    fine = replace(grid, **eighths)
    truth = jaxinv.Eikonal(fine, rays.sources, rays.receivers, velocity="v")(
        {"v": trend(fine.depth)}
    )

    mesh = manager.createMesh(manager.data, paraMaxCellSize=_MESH["paraMaxCellSize"])
    manager.applyMesh(mesh, secNodes=_MESH["secNodes"])
    manager.fop.setData(manager.data)
    centres = np.array(manager.fop.paraDomain.cellCenters())[:, :2] * [1, -1]
    slowness = 1 / trend(grid.depth_of(centres))

    def peer() -> np.ndarray:
        manager.fop.createJacobian(slowness)
        return np.array(manager.fop.response(slowness))

    @eqx.filter_jit
    def solved(rays: jaxinv.Eikonal, velocity: jax.Array) -> tuple[jax.Array, jax.Array]:
        times, pull_back = jax.vjp(lambda v: rays({"velocity": v}), velocity)
        return times, pull_back(times)

    given = jax.tree.map(
        lambda x: jnp.asarray(x) if eqx.is_array(x) else x, (rays, trend(grid.depth))
    )
    errors = (1e3 * np.sqrt(np.mean((t - truth) ** 2)) for t in (solved(*given)[0], peer()))
    times = (1e3 * seconds(work) for work in (lambda: solved(*given), peer))
    return [
        Row("Koenigsee, 714 times and a gradient", "ms", next(times), "pyGIMLi", next(times)),
        Row(
            "Koenigsee, RMS error of the times",
            "ms",
            float(next(errors)),
            "pyGIMLi",
            float(next(errors)),
        ),
    ]
