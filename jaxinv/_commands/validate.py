"""`validate`."""

import os
import re
import sys
import textwrap
from pathlib import Path
from typing import TypedDict

import numpy as np

from jaxinv._checks.folds import groups_of, shots_of, used_rows, without
from jaxinv._commands.loading import load_afresh
from jaxinv._commands.run import resume, run
from jaxinv._config.load import Source
from jaxinv._core.arguments import Overrides
from jaxinv._core.component import arguments, is_built_in
from jaxinv._core.errors import InputError, integer
from jaxinv._core.text import LINE_WIDTH, as_text, figure
from jaxinv._io.write.outputs import replacing, writing
from jaxinv._problem import Problem
from jaxinv._registry import type_name
from jaxinv._report.figures.layout import FILE_DPI
from jaxinv._report.figures.left_out import BAND, BAND_IN_STD, LeftOut, plot_left_out
from jaxinv._results.convergence import meets, target
from jaxinv._results.kinds import KINDS
from jaxinv._results.replicates import misses_of_left_out
from jaxinv._run.devices import prepare_jax
from jaxinv._samplers.auto import Auto, resolve
from jaxinv._samplers.base import Sampler
from jaxinv._store import inputs, occupancy
from jaxinv._store.folder import RunFolder, holds_run
from jaxinv._store.guard import derived_file

_MOST_FOLDS = 1000
_MAKER = "jaxinv validate"  # by which its picture is known
_HOLDS = (0.8, 0.97)  # the coverage, which scatters widely as a shot's picks miss together


class MissedShot(TypedDict):
    source: list[float]
    coverage: float
    mean_z: float


class Validation(TypedDict):
    coverage: dict[str, float]
    rms_z: dict[str, float]
    missed: dict[str, list[MissedShot]]
    converged: bool
    verdict: str
    runs: list[str]
    picture: str


def validate(
    config: Source,
    out: str | os.PathLike[str],
    *,
    folds: int = 5,
    start_from: str | os.PathLike[str] | None = None,
    overrides: Overrides | None = None,
    devices: int | None = None,
    progress: bool = True,
) -> Validation:
    """Test the error bars: leave out shots in turn, and predict them from the rest.

    Data with no sources are left out in groups of neighbours. Called again, it resumes.

    Args:
        config: A problem file, a folder that holds `problem.toml`, or a `Problem`.
        out: The folder for the runs, and for the picture `left_out.png`.
        folds: The number of runs. Each leaves out every so many shots.
        start_from: A run of all the data, at whose models chains begin. By default one is made.
        overrides: Values for dotted keys, such as `{"sampler.seed": 2}`, in place of those in the
            problem file. With a `Problem`, only the sampler's keys may be given.
        devices: The most devices that this process uses. The default is all of them; on a CPU each
            core is one.
        progress: Whether to show progress on standard error.

    Returns:
        A dict. By data set, it has the `coverage`, which is the share of left-out data within their
        90% predictive band; `rms_z`, their RMS error in predicted standard deviations; and the
        shots that are mostly `missed`. It also has the `verdict`, whether all runs `converged`, and
        the paths of those `runs` and of the `picture`.

    Example:
        >>> jaxinv.validate(problem, "check")["coverage"]  # doctest: +SKIP
        {'cores': 1.0}
    """
    path, folds = Path(out), integer("folds", folds, least=2, most=_MOST_FOLDS)
    _require_no_run(path)
    picture = derived_file(path / "left_out.png", re.compile(_MAKER.encode()))
    prepare_jax(devices)
    loaded = load_afresh(config, overrides)
    problem, sampler = loaded.problem, resolve(loaded.problem, loaded.sampler)[0]
    if not KINDS[sampler.plan(problem).kind].is_posterior:
        raise InputError(f'{type_name(sampler)} gives no error bars to test. Use type = "auto".')
    groups = {name: groups_of(dataset, folds) for name, dataset in problem.data.items()}
    groups = {name: group for name, group in groups.items() if group.any()}
    if not groups:
        raise InputError("nothing can be left out. Give a data set with two or more data in use.")
    folds = min(folds, 1 + max(int(group.max()) for group in groups.values()))

    def finished(title: str, name: str, problem: Problem, sampler: Sampler | Auto) -> RunFolder:
        if progress:
            print(title, file=sys.stderr, flush=True)
        if holds_run(path / name):
            _require_same(RunFolder(path / name), problem)
            resume(path / name, problem=problem, devices=devices, progress=progress, report=False)
        else:
            start = start_from if isinstance(sampler, Sampler) and sampler.has_chains else None
            keys = {"devices": devices, "progress": progress, "start_from": start}
            run(problem, path / name, sampler=sampler, report=False, **keys)  # type: ignore[arg-type]
        return RunFolder(path / name)

    with writing(path), occupancy.locked(path):
        if start_from is None and sampler.has_chains:
            start_from = finished("All the data", "whole", problem, loaded.sampler).path
        runs, restarting = [], _restarting(problem, sampler)
        for fold in range(folds):
            fewer = {
                name: without(dataset, used_rows(dataset)[groups[name] % folds == fold])
                for name, dataset in problem.data.items()
                if name in groups
            }
            part = problem.with_data(problem.data | fewer)
            title = f"Fold {fold + 1} of {folds}"
            runs.append(finished(title, f"fold-{fold + 1}", part, restarting))
        found = {name: _left_out(problem, name, group, runs) for name, group in groups.items()}
        with replacing(picture) as partial:
            metadata = {"Software": _MAKER}
            plot_left_out(found).savefig(partial, format="png", dpi=FILE_DPI, metadata=metadata)
    coverage = {name: float(each.is_inside.mean()) for name, each in found.items()}
    converged = all(meets(folder, target(folder)) for folder in runs)
    return {
        "coverage": coverage,
        "rms_z": {name: float(np.sqrt(np.mean(each.z**2))) for name, each in found.items()},
        "missed": {name: _missed(each) for name, each in found.items()},
        "converged": converged,
        "verdict": _verdict(coverage, converged),
        "runs": [str(folder.path) for folder in runs],
        "picture": str(picture),
    }


def describe(result: Validation) -> str:
    rows = [
        (name, f"{share:.0%}", figure(result["rms_z"][name]), str(len(result["missed"][name])))
        for name, share in result["coverage"].items()
    ]
    table = as_text(("data", "in the 90% band", "RMS z", "shots missed"), rows)
    verdict = textwrap.fill(result["verdict"], LINE_WIDTH)
    return f"{table}\n\n{verdict}\n\nPicture: {result['picture']}"


def _require_no_run(path: Path) -> None:
    if holds_run(path) or (path.exists() and not path.is_dir()):
        raise InputError(f"{path} is a run or a file. Give a new folder for the validation.")
    occupancy.require_available(path, overwrite=False)


def _require_same(folder: RunFolder, problem: Problem) -> None:
    try:
        inputs.restore(folder, problem)
    except InputError:
        raise InputError(
            f"{folder.path} is a run of another problem or other folds. Choose another folder."
        ) from None


def _restarting(problem: Problem, sampler: Sampler) -> Sampler:
    """Chains that begin at a posterior's models need half the warm-up."""
    if not (sampler.has_chains and is_built_in(type(sampler))):
        return sampler
    return type(sampler)(**arguments(sampler) | {"warmup": sampler.plan(problem).warmup // 2})  # type: ignore[operator]


def _left_out(problem: Problem, name: str, group: np.ndarray, runs: list[RunFolder]) -> LeftOut:
    low, median, high = bounds = np.empty((3, len(group)))
    for fold, folder in enumerate(runs):
        if not folder.progress.draws:
            raise InputError(f"{folder.path} ended with no draws. See `jaxinv summary` of it.")
        if (is_left_out := group % len(runs) == fold).any():
            misses = misses_of_left_out(folder, name, problem.likelihoods[name], is_left_out)
            bounds[:, is_left_out] = np.quantile(misses, [0.5 - BAND / 2, 0.5, 0.5 + BAND / 2], 0)
    sources = shots_of(problem.data[name])
    sources = None if sources is None else np.unique(sources, axis=0)
    z = median / (high - low) * 2 * BAND_IN_STD
    return LeftOut(group, (low <= 0) & (high >= 0), z, sources)


def _missed(found: LeftOut) -> list[MissedShot]:
    return [
        {
            "source": found.sources[shot].tolist(),
            "coverage": float(found.shares[shot]),
            "mean_z": float(found.z[found.group == shot].mean()),
        }
        for shot in np.flatnonzero(found.missed)
        if found.sources is not None
    ]


def _verdict(coverage: dict[str, float], converged: bool) -> str:
    sentences = [] if converged else ["Not every run has converged, so these figures are unsure."]
    for name, share in coverage.items():
        if share < _HOLDS[0]:
            sentences.append(
                f"The bands for '{name}' are too narrow, and so is the posterior. If whole shots "
                "are missed, add statics to its noise; if single data are, degrees_of_freedom = 4. "
                "Otherwise let the noise's scale be an unknown, or widen the prior."
            )
        elif share > _HOLDS[1]:
            sentences.append(f"The bands for '{name}' hold, but may be wider than they need be.")
        else:
            sentences.append(f"The bands for '{name}' hold.")
    return " ".join(sentences)
