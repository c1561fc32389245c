"""R̂ and ESS of every cell of a run folder, and whether they meet a target."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Bool, Float

from jaxinv._results.folder import RunFolder, Stream
from jaxinv._results.manifest import PriorEntry
from jaxinv._results.pieces import slabs
from jaxinv._results.rhat_ess import BLOCK_VALUES, diagnose
from jaxinv._results.verdict import ENOUGH_DRAWS
from jaxinv._samplers.base import Kind, Until

_MOST_THREADS = 4


@dataclass(frozen=True)
class Mixing:
    """How well one stream is sampled. Air, and cells that never change, hold NaN."""

    rhat: Float[np.ndarray, "*shape"]
    ess: Float[np.ndarray, "*shape"]
    moved: Bool[np.ndarray, " chain"]


@dataclass(frozen=True)
class Convergence:
    priors: dict[str, Mixing]
    log_likelihood: Mixing
    frozen: dict[str, int]
    """The priors that should have changed in every chain, and in how many they did not."""

    @property
    def ess(self) -> Float[np.ndarray, " cell"]:
        return _defined([mixing.ess for mixing in self.priors.values()])

    @property
    def rhat(self) -> Float[np.ndarray, " cell"]:
        return _defined([mixing.rhat for mixing in self.priors.values()])


# The driver's last test, the summary and the report all ask about the same draws in turn.
_latest: dict[tuple, Convergence] = {}


def convergence(folder: RunFolder) -> Convergence:
    found = _measure(folder, None)
    assert found is not None
    return found


def meets(folder: RunFolder, until: Until) -> bool:
    """Whether every cell, scalar and the log-likelihood meet `until`. Quick when they do not."""
    plan, progress = folder.manifest.plan, folder.progress
    if plan.kind == "optimiser" or progress.details.failed:
        return False
    if plan.kind == "independent":
        return plan.chains * progress.draws >= max(until.ess, until.ess_median)
    found = _measure(folder, until) if progress.draws >= ENOUGH_DRAWS else None
    if found is None or found.frozen or not len(found.ess):
        return False
    every = [found.log_likelihood, *found.priors.values()]
    return bool(np.median(found.ess) >= until.ess_median) and not any(
        _falls_short(mixing.rhat, mixing.ess, until) for mixing in every
    )


def target(folder: RunFolder) -> Until:
    """What "converged" means for this run: the default, or its own `until` where stricter."""
    default, asked = Until(), folder.manifest.plan.until or Until()
    return Until(min(default.rhat, asked.rhat), max(default.ess, asked.ess), asked.ess_median)


def _measure(folder: RunFolder, until: Until | None) -> Convergence | None:
    """None as soon as some cell falls short of `until`."""
    described, kind = folder.manifest.priors, folder.manifest.plan.kind
    streams: dict[str | None, Stream] = {None: folder.stream("stats", "log_likelihood")}
    streams |= {name: folder.stream("posterior", name) for name in described}
    # Draws never change once counted, and the manifest's time tells runs at one path apart.
    key = (kind, (folder.path / "run.json").stat().st_ctime_ns, *streams.values())
    if (known := _latest.get(key)) is not None:
        return known

    air = folder.grid.air if folder.grid else None
    measured = {}
    for name, stream in sorted(streams.items(), key=lambda item: item[1].cells):
        mixing = _mixing(stream, kind, air if stream.shape else None, until)
        if mixing is None:
            return None
        measured[name] = mixing
    priors = {name: measured[name] for name in described}
    found = Convergence(priors, measured[None], _frozen(priors, described))
    _latest.clear()
    _latest[key] = found
    return found


def _mixing(
    stream: Stream, kind: Kind, air: Bool[np.ndarray, "*shape"] | None, until: Until | None
) -> Mixing | None:
    rhat, ess = np.full((2, stream.cells), np.nan)
    moved = np.zeros(stream.chains, bool)
    ground = np.ones(stream.cells, bool) if air is None else ~air.ravel()
    width = max(1, BLOCK_VALUES // max(1, stream.chains * stream.draws))

    def fill(cells: slice, slab: np.ndarray, chosen: np.ndarray) -> bool:
        block = slab[..., chosen]
        found = diagnose(block, ordered=kind != "particles")
        rhat[cells][chosen], ess[cells][chosen] = found
        if not moved.all():
            moved[(block != block[:, :1]).any(axis=(1, 2))] = True
        return until is None or not _falls_short(found.rhat, found.ess, until)

    # NumPy lets go of the interpreter while it sorts, so threads do share the work.
    pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
    try:
        for cells, slab in slabs(stream) if kind != "optimiser" and stream.draws else ():
            wanted = np.flatnonzero(ground[cells])
            blocks = (wanted[start : start + width] for start in range(0, len(wanted), width))
            if not all(pool.map(partial(fill, cells, slab), blocks)):
                return None
    finally:
        pool.shutdown(cancel_futures=True)
    if kind == "independent":  # known, where an estimate would only scatter around it
        ess[ground] = stream.chains * stream.draws
    return Mixing(rhat.reshape(stream.shape), ess.reshape(stream.shape), moved)


def _frozen(priors: dict[str, Mixing], described: dict[str, PriorEntry]) -> dict[str, int]:
    """R̂ is blind to chains that stand in one state, and can miss one still chain among many."""
    anything_moved = np.any([mixing.moved for mixing in priors.values()], axis=0)
    frozen = {}
    for name, mixing in priors.items():
        # The data may well settle a single choice between categories for good.
        may_rest = described[name].categories and not described[name].shape
        still = int((~(anything_moved if may_rest else mixing.moved)).sum())
        if still:
            frozen[name] = still
    return frozen


def _falls_short(rhat: np.ndarray, ess: np.ndarray, until: Until) -> bool:
    return bool((rhat >= until.rhat).any() or (ess < until.ess).any())


def _defined(arrays: list[np.ndarray]) -> Float[np.ndarray, " cell"]:
    return np.concatenate([values[~np.isnan(values)] for values in arrays])
