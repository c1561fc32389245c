"""R̂, ESS and stray chains in every cell of a run folder, and whether they meet a target."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from jaxtyping import Bool, Float

from jaxinv._results.facies import facies_map
from jaxinv._results.kinds import KINDS, kind_of
from jaxinv._results.pieces import pieces, slabs
from jaxinv._results.posterior import categories
from jaxinv._results.rhat_ess import BLOCK_VALUES, diagnose
from jaxinv._results.strays import are_strays, arrival, fit_far_worse
from jaxinv._samplers.base import ENOUGH_DRAWS, Plan, Until
from jaxinv._store.folder import RunFolder, Stream
from jaxinv._store.manifest import PriorEntry

STOPPING_MARGIN = 4
"""A run stops by itself only once each prior's median ESS is this many times the verdict's limit.

A short run overrates its ESS while a slow drift has not yet shown, and repeated tests would pick
such a moment. scripts/validation/stopping.py measures that.
"""

_MOST_THREADS = 4
_MOST_GROWTH = 1e6  # stands for that of chains which stand still
_UNEVEN = 1.5  # how much wider than most a short chain's mean scatters, if it rejects many moves


@dataclass(frozen=True)
class Mixing:
    """How well one stream is sampled. Air, and cells that never change, hold NaN."""

    rhat: Float[np.ndarray, "*shape"]
    ess: Float[np.ndarray, "*shape"]
    tail_ess: Float[np.ndarray, "*shape"]
    """NaN for facies too, which have no tails."""
    moved: Bool[np.ndarray, " chain"]
    strayness: Float[np.ndarray, " chain"]

    def failing(self, until: Until) -> Bool[np.ndarray, "*shape"]:
        """The cells that fall short of a target."""
        return _failing(self.rhat, self.ess, self.tail_ess, until)


@dataclass(frozen=True)
class Convergence:
    priors: dict[str, Mixing]
    log_likelihood: Mixing
    frozen: dict[str, int]
    """The priors that should have changed in every chain, and in how many they did not."""
    strays: list[int]
    """The chains that lie apart from the rest, counted from 0."""

    @property
    def ess(self) -> Float[np.ndarray, " cell"]:
        return _defined([mixing.ess for mixing in self.priors.values()])

    @property
    def rhat(self) -> Float[np.ndarray, " cell"]:
        return _defined([mixing.rhat for mixing in self.priors.values()])

    @property
    def tail_ess(self) -> Float[np.ndarray, " cell"]:
        return _defined([mixing.tail_ess for mixing in self.priors.values()])


# The driver's last test, the summary and the report all ask about the same draws in turn.
_latest: dict[tuple, Convergence] = {}


def convergence(folder: RunFolder) -> Convergence:
    found = _measure(folder, None)
    assert found is not None
    return found


def meets(folder: RunFolder, until: Until) -> bool:
    """Whether every cell, scalar and the log-likelihood meet `until`. Quick when they do not."""
    plan, progress, kind = folder.manifest.plan, folder.progress, kind_of(folder)
    if not kind.is_posterior or progress.details.failed or progress.details.shortfall:
        return False
    if kind.independent:
        return plan.chains * progress.draws >= max(until.ess, until.ess_median)
    if kind.pooled:
        if not progress.draws:
            return False
        if any(worth < (until.ess or Until.ess) for worth in worths(folder).values()):
            return False
        if not (plan.until and plan.until.ess):  # single cells are judged only on request
            return True
    found = _measure(folder, until) if progress.draws >= ENOUGH_DRAWS else None
    if found is None or found.frozen or found.strays or not len(found.ess):
        return False
    every = [found.log_likelihood, *found.priors.values()]
    return bool(np.median(found.ess) >= until.ess_median) and not any(
        mixing.failing(until).any() for mixing in every
    )


def worths(folder: RunFolder) -> dict[str, float]:
    """The independent draws that each map of facies, or else each prior's median cell, is worth."""
    found = {}
    for name, prior in folder.manifest.priors.items():
        if prior.shape and prior.categories:
            found[name] = facies_map(folder, name, categories(folder, name)).worth
        elif not prior.derived:  # which is worth what its priors are
            draws = folder.stream("posterior", name).read_draws()
            found[name] = float(np.median(_defined([diagnose(draws, ordered=False).ess])))
    return found


def may_stop(folder: RunFolder, until: Until) -> bool:
    """Whether a run that is tested again and again meets `until`, and not just by luck."""
    if not meets(folder, until):
        return False
    if not kind_of(folder).markov:
        return True
    least = STOPPING_MARGIN * min(until.ess, Until.ess)
    sizes = (_defined([mixing.ess]) for mixing in convergence(folder).priors.values())
    return all(np.median(ess) >= least for ess in sizes if len(ess))


def growth_to_stop(folder: RunFolder, until: Until) -> float:
    """How many times longer Markov chains must be. ESS grows in step, and R̂² − 1 falls likewise."""
    found, least = convergence(folder), STOPPING_MARGIN * min(until.ess, Until.ess)
    growths = [until.ess_median / np.median(found.ess)] if len(found.ess) else []
    for mixing in (found.log_likelihood, *found.priors.values()):
        rhat, ess, tail = (_defined([each]) for each in (mixing.rhat, mixing.ess, mixing.tail_ess))
        growths += [(rhat.max(initial=1) ** 2 - 1) / (until.rhat**2 - 1)]
        growths += [until.ess / ess.min(initial=np.inf), until.tail_ess / tail.min(initial=np.inf)]
        if len(ess) and mixing is not found.log_likelihood:
            growths.append(least / np.median(ess))
    return float(min(max(growths), _MOST_GROWTH))


def late_draws(folder: RunFolder) -> int:
    """How many of its first draws are warm-up, as some Markov chain had yet to join the rest."""
    if not kind_of(folder).markov or folder.progress.draws < 2 * ENOUGH_DRAWS:
        return 0
    return arrival(folder.stream("stats", "log_likelihood").read_draws())


def target(folder: RunFolder) -> Until:
    """What "converged" means for this run: the default, or its own `until` where stricter."""
    default, asked = Until(), folder.manifest.plan.until or Until()
    return Until(min(default.rhat, asked.rhat), max(default.ess, asked.ess), asked.ess_median)


def _measure(folder: RunFolder, until: Until | None) -> Convergence | None:
    """None as soon as some cell falls short of `until`."""
    described, plan = folder.manifest.priors, folder.manifest.plan
    streams: dict[str | None, Stream] = {None: folder.stream("stats", "log_likelihood")}
    streams |= {name: folder.stream("posterior", name) for name in described}
    # Draws never change once counted, and the manifest's time tells runs at one path apart.
    key = (plan, (folder.home / "run.json").stat().st_ctime_ns, *streams.values())
    key += (folder.progress.iteration if kind_of(folder).pooled else 0,)  # but for a pool's
    if (known := _latest.get(key)) is not None:
        return known

    measured = {}
    for name, stream in sorted(streams.items(), key=lambda item: item[1].cells):
        # The log-likelihood's quantiles are quoted by nobody, and facies have none.
        has_tails = name is not None and not described[name].categories
        unjudged = None if name is None else _unjudged(folder, name)
        mixing = _mixing(stream, plan, unjudged, until, has_tails)
        if mixing is None:
            return None
        if worth := folder.progress.details.worth:
            # Chains that share a heavy island agree all too well.
            ess, tail_ess = (np.minimum(e, worth) for e in (mixing.ess, mixing.tail_ess))
            mixing = replace(mixing, ess=ess, tail_ess=tail_ess)
        measured[name] = mixing
    priors = {name: measured[name] for name in described}
    strays = _strays([*measured.values()], streams[None], plan)
    found = Convergence(priors, measured[None], _frozen(priors, described), strays)
    _latest.clear()
    _latest[key] = found
    return found


def _unjudged(folder: RunFolder, name: str) -> Bool[np.ndarray, "*shape"]:
    """Air, and where a derived value is at times undefined, which no more draws would mend."""
    cells, stream = folder.manifest.air_of(name), folder.stream("posterior", name)
    for piece in pieces(stream) if folder.manifest.priors[name].derived else ():
        cells = cells | np.isnan(piece).any(axis=(0, 1))
    return cells


def _mixing(
    stream: Stream,
    plan: Plan,
    air: Bool[np.ndarray, "*shape"] | None,
    until: Until | None,
    has_tails: bool,
) -> Mixing | None:
    kind = KINDS[plan.kind]
    ordered = not kind.resampled
    rhat, ess, tail_ess = np.full((3, stream.cells), np.nan)
    moved, distances = np.zeros(stream.chains, bool), [np.zeros(stream.chains)]
    ground = np.ones(stream.cells, bool) if air is None else ~air.ravel()
    width = max(1, BLOCK_VALUES // max(1, stream.chains * stream.draws))

    def fill(cells: slice, slab: np.ndarray, chosen: np.ndarray) -> bool:
        block = slab[..., chosen]
        found = diagnose(block, ordered=ordered, tails=has_tails, superchains=plan.superchains)
        rhat[cells][chosen], ess[cells][chosen] = found.rhat, found.ess
        if has_tails:
            tail_ess[cells][chosen] = found.tail_ess
        distances.append(found.strayness)
        if not moved.all():
            moved[(block != block[:, :1]).any(axis=(1, 2))] = True
        return not (until and _failing(found.rhat, found.ess, tail_ess[cells][chosen], until).any())

    # NumPy lets go of the interpreter while it sorts, so threads do share the work.
    pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
    try:
        for cells, slab in slabs(stream) if kind.is_posterior and stream.draws else ():
            wanted = np.flatnonzero(ground[cells])
            blocks = (wanted[start : start + width] for start in range(0, len(wanted), width))
            if not all(pool.map(partial(fill, cells, slab), blocks)):
                return None
    finally:
        pool.shutdown(cancel_futures=True)
    if kind.independent:  # known, where an estimate would only scatter around it
        ess[ground] = stream.chains * stream.draws
        tail_ess[ground] = ess[ground] if has_tails else np.nan
    rhat, ess, tail_ess = (each.reshape(stream.shape) for each in (rhat, ess, tail_ess))
    return Mixing(rhat, ess, tail_ess, moved, np.max(distances, axis=0))


def _strays(every: list[Mixing], log_likelihood: Stream, plan: Plan) -> list[int]:
    kind = KINDS[plan.kind]
    if not kind.judged_by_rhat or log_likelihood.draws < ENOUGH_DRAWS:
        return []
    parts = log_likelihood.chains * (2 if kind.markov and not plan.superchains else 1)
    distances = np.max([mixing.strayness for mixing in every], axis=0)
    cells = len(_defined([mixing.rhat for mixing in every]))
    apart = are_strays(distances / (_UNEVEN if plan.superchains else 1), parts, cells)
    return np.flatnonzero(apart | fit_far_worse(log_likelihood.read_draws())).tolist()


def _frozen(priors: dict[str, Mixing], described: dict[str, PriorEntry]) -> dict[str, int]:
    """R̂ is blind to chains that stand in one state, and can miss one still chain among many."""
    anything_moved = np.any([mixing.moved for mixing in priors.values()], axis=0)
    frozen = {}
    for name, mixing in priors.items():
        # The data may well settle a single choice between categories for good.
        may_rest = described[name].categories and not described[name].shape
        still = int((~(anything_moved if may_rest else mixing.moved)).sum())
        if still and not described[name].derived:  # which may be constant, or nearly always so
            frozen[name] = still
    return frozen


def _failing(rhat: np.ndarray, ess: np.ndarray, tail_ess: np.ndarray, until: Until) -> np.ndarray:
    return (rhat >= until.rhat) | (ess < until.ess) | (tail_ess < until.tail_ess)


def _defined(arrays: list[np.ndarray]) -> Float[np.ndarray, " cell"]:
    return np.concatenate([values[~np.isnan(values)] for values in arrays])
