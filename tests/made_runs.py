"""Run folders filled with draws of known properties, with no sampler and nothing to compile."""

import numpy as np

from jaxinv._core.grid import Axis, Grid
from jaxinv._core.labels import Labels
from jaxinv._samplers.base import Plan
from jaxinv._store.folder import RunFolder
from jaxinv._store.manifest import DataEntry, Manifest, PriorEntry, StoredInputs
from jaxinv._store.progress import Progress

SECTION = Grid(x=Axis(10.0, 2.0, 5), z=Axis(0.5, 1.0, 3))
THIN, WARMUP = 10, 200


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def autoregressive(correlation, *shape, seed=0):
    """Stationary chains of unit variance, along the second axis."""
    draws = normal(*shape, seed=seed)
    for index in range(1, shape[1]):
        draws[:, index] *= np.sqrt(1 - correlation**2)
        draws[:, index] += correlation * draws[:, index - 1]
    return draws


def made_run(
    path,
    draws,
    grid=SECTION,
    *,
    kind="chains",
    sampler="metropolis",
    categories=None,
    data=("picks",),
    scatter=1.0,
    log_likelihood=None,
    until=None,
    fixed=None,
    labels=None,
    **progress,
):
    """`draws` is {prior: (chain, draw, *shape)}. Residuals are `scatter` times the stated 0.5."""
    chains, count = next(iter(draws.values())).shape[:2]
    size, observed = 200, np.linspace(30, 60, 200)
    streams = {("posterior", name): values for name, values in draws.items()}
    arrays = {("prior", name): 2 * normal(12, *v.shape[2:]) for name, v in draws.items()}
    total = np.zeros((chains, count))
    for index, name in enumerate(data):
        residual = scatter * normal(chains, count, size, seed=100 + index)
        streams["predicted", name] = observed - 0.5 * residual
        streams["misfit", name] = (residual**2).mean(axis=2)
        total -= (residual**2).sum(axis=2) / 2
        arrays |= {("observed", name): observed, ("std", name): np.full(size, 0.5)}
    streams["stats", "log_likelihood"] = total if log_likelihood is None else log_likelihood
    streams["stats", "acceptance"] = np.full((chains, count), 0.3)
    cooling = -len(data) * (100 + 1e4 * np.exp(-np.arange(20) / 2) * (3 + normal(chains, 1)) ** 2)
    streams["warmup", "log_likelihood"] = cooling
    streams["warmup", "iteration"] = np.tile(THIN * np.arange(1, 21), (chains, 1))
    plan = Plan(kind, chains, chains, WARMUP, THIN * count, THIN, 50, until)
    manifest = Manifest(
        jaxinv="made",
        sampler=sampler,
        reason=None,
        plan=plan,
        float64=False,
        grid=grid,
        log_constant=-45.0,
        priors={
            name: PriorEntry("made", values.shape[2:], (categories or {}).get(name))
            for name, values in draws.items()
        },
        data={name: DataEntry("matrix", size, size, 2.0, None) for name in data},
        inputs=StoredInputs({}, {}, []),
        streams={key: values.shape[2:] for key, values in streams.items()},
        labels=Labels.from_table(labels or {}),
    )
    (path / "progress.json").unlink(missing_ok=True)
    folder = RunFolder.create(path, manifest, arrays | (fixed or {}))
    for key, values in streams.items():
        folder.append(*key, values.swapaxes(0, 1))
    proposed = chains * count * THIN
    finished = {
        "status": "finished",
        "iteration": WARMUP + THIN * count,
        "iterations": THIN * count,
        "draws": count,
        "warmup_draws": 20,
        "seconds": 12.5,
        "proposed": proposed,
        "accepted": proposed * 3 // 10,
        "evaluations": proposed + chains * WARMUP,
    }
    folder.progress = Progress.from_json(finished | progress)
    folder.save_progress()
    return RunFolder(path)
