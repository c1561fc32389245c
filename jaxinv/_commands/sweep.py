"""`sweep`."""

import itertools
import json
import math
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, cast

import jax
import numpy as np

from jaxinv._checks.own_code import as_it_is_now
from jaxinv._commands.loading import load_afresh
from jaxinv._commands.run import resume, run
from jaxinv._config.load import Config, Source
from jaxinv._core.errors import InputError, at
from jaxinv._core.text import as_text
from jaxinv._io.write.outputs import writing
from jaxinv._report import comparison
from jaxinv._report.comparison import SweptRun
from jaxinv._results.summary_keys import Summary
from jaxinv._run import accelerator, unchanged
from jaxinv._run.devices import prepare_jax
from jaxinv._run.needs import require_room
from jaxinv._samplers.auto import resolve
from jaxinv._store import occupancy, sweeps
from jaxinv._store.folder import RunFolder, digest_of, holds_run, read_json
from jaxinv._store.guard import PAGE, derived_file

_MOST_RUNS = 1000
_TABLE = re.compile(rb"(?s)\Arun,.*\nruns/\d+,")


class Sweep(TypedDict):
    runs: list[SweptRun]
    table: str
    page: str


def sweep(
    config: Source,
    out: str | os.PathLike[str],
    settings: Mapping[str, Sequence[object] | np.ndarray] | None = None,
    *,
    devices: int | None = None,
    progress: bool = True,
) -> Sweep:
    """Run a problem with every combination of settings, and compare the runs.

    Called again, it skips finished runs and resumes a stopped one. Values may be added then.

    Args:
        config: A problem file; or a `Problem`, of which only the sampler's keys can vary.
        out: The sweep's folder.
        settings: The values of each dotted key of the problem file.
        devices: The most devices that this process uses. The default is all of them; on a CPU each
            core is one.
        progress: Whether to show progress on standard error.

    Returns:
        A dict with the paths of the `table` and the `page`, and the `runs`. Each run has its `run`
        folder, its `settings`, and a `summary` or an `error`.

    Example:
        >>> swept = jaxinv.sweep(problem, "seeds", {"sampler.seed": [1, 2]})  # doctest: +SKIP
        >>> [run["summary"]["converged"] for run in swept["runs"]]  # doctest: +SKIP
        [True, True]
    """
    path, wanted = Path(out), _combinations(settings)
    known = _runs_in(path)
    prepare_jax(devices)
    for overrides in wanted:  # a slip in the last setting must not wait for the other runs
        with at(f"with {comparison.settings_text(overrides)}"):
            loaded = load_afresh(config, overrides, modelling_error=False)
            problem = loaded.problem
            sampler = accelerator.suited(problem, resolve(problem, loaded.sampler)[0], devices)
            require_room(problem, sampler, path)
        if _identity(overrides) in known:
            _require_unchanged(_folder(path, known, overrides), loaded)

    with writing(path), occupancy.locked(path):
        known = list(dict.fromkeys([*_runs_in(path), *map(_identity, wanted)]))
        sweeps.write_settings(path, [json.loads(identity) for identity in known])
        rows: list[SweptRun] = [
            {"run": str(_folder(path, known, each)), "settings": each} for each in wanted
        ]
        try:
            for count, row in enumerate(rows, 1):
                if progress:
                    text = comparison.settings_text(row["settings"])
                    print(f"Run {count} of {len(rows)}: {text}", file=sys.stderr, flush=True)
                _finish(config, row, devices, progress)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Stopped. The same command continues the sweep.") from None
        finally:
            table = comparison.write_table(derived_file(path / "sweep.csv", _TABLE), rows)
        page = comparison.write_page(derived_file(path / "sweep.html", PAGE), rows)
    return {"runs": rows, "table": str(table), "page": str(page)}


def describe(result: Sweep) -> str:
    rows = result["runs"]
    errors = [f"{row['run']} failed: {row['error']}" for row in rows if "error" in row]
    files = [f"Table: {result['table']}", f"Page: {result['page']}"]
    return "\n".join([as_text(*comparison.overview(rows)), "", *errors, *files])


def _combinations(settings: Any) -> list[dict[str, Any]]:
    if not isinstance(settings, Mapping) or not settings:
        raise InputError("a sweep needs a key and its values, such as sampler.seed=[1, 2, 3].")
    lists = {}
    for key, values in settings.items():
        values = values.tolist() if isinstance(values, np.ndarray) else values
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"{key} needs a list of values, such as [1, 2], not {values!r:.60}.")
        with at(str(key)):
            lists[str(key)] = [json.loads(text) for text in dict.fromkeys(map(_identity, values))]
    count = math.prod(map(len, lists.values()))
    if count > _MOST_RUNS:
        raise InputError(f"these settings make {count:,} runs; the limit is {_MOST_RUNS:,}.")
    return [dict(zip(lists, each, strict=True)) for each in itertools.product(*lists.values())]


def _identity(setting: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        raise InputError(f"{item!r:.60} is not a number, text, list or table.")

    return json.dumps(setting, sort_keys=True, default=plain)


def _runs_in(path: Path) -> list[str]:
    return [_identity(overrides) for overrides in sweeps.read_settings(path)]


def _folder(path: Path, known: list[str], overrides: Mapping[str, Any]) -> Path:
    return sweeps.run_folder(path, known.index(_identity(overrides)))


def _require_unchanged(folder: Path, loaded: Config) -> None:
    """Runs of two different problems must not share a table that shows no difference."""
    if not holds_run(folder):
        return
    opened, seed = RunFolder(folder), resolve(loaded.problem, loaded.sampler)[0].seed
    kept = set(opened.manifest.inputs.originals.values())
    for file in loaded.files:
        if digest_of(file) not in kept:
            raise InputError(
                f"{file} is not as it was when {folder} began. Put it back from "
                f"{folder / 'inputs' / 'original'}, or sweep into another folder."
            )
    with jax.enable_x64(opened.manifest.float64):
        if loaded.path is None:
            unchanged.restored(opened, loaded.problem)
        else:
            unchanged.require_same_code(opened, as_it_is_now(loaded.problem), seed)
    if not unchanged.has_arrays_of(opened, loaded.problem):
        raise InputError(
            f"the problem's files give other numbers than when {folder} began, as they may after "
            "an upgrade of jaxinv. Finish that run with `jaxinv resume`, and sweep into another "
            "folder."
        )


def _finish(config: Source, row: SweptRun, devices: int | None, progress: bool) -> None:
    """Give the row its summary, or its error: one run's failure is no reason to stop the rest."""
    folder, overrides = Path(row["run"]), row["settings"]
    try:
        if not holds_run(folder):
            run(config, folder, overrides=overrides, devices=devices, progress=progress)
        elif not _is_finished(folder):
            problem = None if isinstance(config, str | os.PathLike) else config
            resume(folder, problem=problem, devices=devices, progress=progress)
        row["summary"] = cast(Summary, read_json(folder / "summary.json"))
    except InputError as error:
        if isinstance(error.__cause__, OSError):  # such as a full disk, which the rest would meet
            raise
        row["error"] = str(error)


def _is_finished(folder: Path) -> bool:
    if not all((folder / name).exists() for name in ("summary.json", "report.html")):
        return False
    try:
        summary = read_json(folder / "summary.json")
    except InputError:  # resuming writes it again
        return False
    return RunFolder(folder).progress.status == summary.get("status") == "finished"
