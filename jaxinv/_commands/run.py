"""`run` and `resume`."""

import contextlib
import math
import os
import time
from collections.abc import Iterator
from pathlib import Path

import jax

from jaxinv._checks.own_code import as_it_is_now
from jaxinv._checks.own_prior import slips_explained
from jaxinv._checks.sanity import warnings_for
from jaxinv._commands.loading import load_afresh
from jaxinv._core.arguments import Overrides
from jaxinv._core.errors import InputError, WriteError, cure_for, flag, integer, number, warn
from jaxinv._core.text import as_typed
from jaxinv._forward.function import plain_failures
from jaxinv._io.write.outputs import write_json
from jaxinv._problem import Problem
from jaxinv._registry import type_name
from jaxinv._report.page import write_report
from jaxinv._report.result import Result
from jaxinv._results.modes import in_separate_modes
from jaxinv._results.netcdf import write_posterior
from jaxinv._results.summary import summarise
from jaxinv._run import accelerator, setup, unchanged
from jaxinv._run.devices import Layout, is_out_of_memory, named, prepare_jax
from jaxinv._run.driver import Driver, Options
from jaxinv._run.needs import require_room
from jaxinv._run.start_from import begin_at, earlier_models
from jaxinv._samplers.auto import Auto, resolve, second_choice
from jaxinv._samplers.base import MOST_ITERATIONS, Plan, Sampler
from jaxinv._store import occupancy
from jaxinv._store.folder import RunFolder, holds_run
from jaxinv._store.own_files import result_file


def run(
    config: str | os.PathLike[str] | Problem,
    out: str | os.PathLike[str],
    *,
    sampler: Sampler | Auto | None = None,
    overrides: Overrides | None = None,
    devices: int | None = None,
    distributed: bool = False,
    checkpoint_seconds: float = 60.0,
    report: bool = True,
    progress: bool = True,
    overwrite: bool = False,
    start_from: str | os.PathLike[str] | None = None,
) -> Result:
    """Sample a posterior into a new run folder.

    Args:
        config: A problem file, a folder that holds `problem.toml`, or a `Problem`.
        out: The run folder. One that already holds a run is refused, unless you `overwrite` it.
        sampler: A sampler in place of the problem file's, or of `Auto()`.
        overrides: Values for dotted keys, such as `{"sampler.seed": 2}`, in place of those in the
            problem file. With a `Problem`, only the sampler's keys may be given.
        devices: The most devices that this process uses. The default is all of them; on a CPU each
            core is one.
        distributed: Whether to share the run with other processes, which make the same call.
        checkpoint_seconds: The time between checkpoints.
        report: Whether to write `report.html`.
        progress: Whether to show progress on standard error.
        overwrite: Whether to replace a run that is in `out`, once the new one has saved a
            checkpoint. Other files there are kept.
        start_from: The folder of an earlier run, at whose models the chains begin, as after more
            picks or with another noise. It takes the place of the sampler's `start`.

    Returns:
        The run's results. A run that has not converged raises nothing, so read `converged`.

    Raises:
        InputError: The input is bad.
        KeyboardInterrupt: Ctrl-C or SIGTERM stopped the run, after a checkpoint.

    Example:
        >>> jaxinv.run(problem, "another", report=False).converged
        True
    """
    options = _options(progress, checkpoint_seconds)
    if not isinstance(out, str | os.PathLike):
        raise InputError(f'out must name a folder for the run, such as "run", not {out!r:.60}.')
    path = Path(out)
    occupancy.require_available(path, flag("overwrite", overwrite))
    prepare_jax(devices, distributed)
    loaded = load_afresh(config, overrides)
    problem = loaded.problem
    with slips_explained(problem):
        asked = sampler or loaded.sampler
        sampler, reason = resolve(problem, asked)
        sampler = accelerator.suited(problem, sampler, devices)
        require_room(problem, sampler, path)
        layout = _layout(problem, sampler, devices)
        for message in warnings_for(problem) if layout.leads else ():
            warn(message)
        if start_from is not None and RunFolder(start_from) and not sampler.has_chains:
            warn(f"{type_name(sampler)} has no chains to start, so {start_from} is not used.")
    float64 = sampler.float64 or jax.config.values["jax_enable_x64"]
    if sampler.float64:  # or it would meet the float32 constants of the checks above
        problem = as_it_is_now(problem)
    files = [loaded.path, *loaded.files] if loaded.path else []
    second = second_choice(problem, asked, sampler) if layout.alone else None

    def sampled(sampler: Sampler, reason: str | None, replace: bool, may_yield: bool) -> RunFolder:
        if reason:
            options.say(f"Sampler: {reason}", layout)
        if advice := accelerator.why_the_cpu_may_win(problem, sampler):
            options.say(advice, layout)
        accelerator.require_device_room(problem, sampler, layout.mesh.size)
        models, origin = None, None
        if start_from is not None and sampler.has_chains:
            models, origin = earlier_models(start_from, problem, sampler.plan(problem).starts)
        if layout.leads:
            occupancy.require_available(path, replace)
            created = setup.create_folder(path, problem, sampler, reason, files, origin)
            setup.add_lines(created, loaded.picks)
        layout.wait()
        folder = RunFolder(path, newest=True)
        with occupancy.removed_if_fruitless(folder) if layout.alone else contextlib.nullcontext():
            if models:
                begin_at(folder, models)
            _sample(folder, problem, sampler, layout, options, may_yield)
        return folder

    replaced = RunFolder(path) if overwrite and holds_run(path) else None
    with _exclusive(path, layout, replaced), jax.enable_x64(float64):
        folder = sampled(sampler, reason, overwrite, may_yield=bool(second))
        if second and in_separate_modes(folder):
            require_room(problem, second[0], path)
            folder = sampled(*second, replace=True, may_yield=False)
        return _results(folder, problem, layout, options, report)


def resume(
    folder: str | os.PathLike[str],
    iterations: int | None = None,
    *,
    problem: Problem | None = None,
    devices: int | None = None,
    distributed: bool = False,
    checkpoint_seconds: float = 60.0,
    report: bool = True,
    progress: bool = True,
) -> Result:
    """Continue a run from its latest checkpoint. This imports any code that its problem names.

    Args:
        folder: The run folder.
        iterations: The new total per chain, after warm-up; or the total of draws, if they are
            independent. By default the run goes on to its planned end.
        problem: The run's problem, which is needed only if it uses code that a script defined.
        devices: The most devices that this process uses. The default is all of them; on a CPU each
            core is one.
        distributed: Whether to share the run with other processes, which make the same call.
        checkpoint_seconds: The time between checkpoints.
        report: Whether to write `report.html`.
        progress: Whether to show progress on standard error.

    Returns:
        The run's results, old draws and new.

    Example:
        >>> first = jaxinv.run(problem, "longer", report=False)
        >>> jaxinv.resume("longer", 2000, report=False).summary["draws"]
        2000
    """
    options = _options(progress, checkpoint_seconds)
    opened = RunFolder(folder)
    prepare_jax(devices, distributed)
    with jax.enable_x64(opened.manifest.float64):
        problem, sampler = unchanged.restored(opened, problem)
        layout = _layout(problem, sampler, devices)
        is_outdated = layout.leads and RunFolder(folder, newest=True).home != opened.home
        with _exclusive(opened.path, layout):
            if is_outdated:
                warn(
                    "a run that was to replace this one was killed before it had saved anything. "
                    "This is the earlier run; repeat `jaxinv run` with --overwrite for the new one."
                )
            opened = opened.reopened()  # another process may have gone on until now
            if iterations is not None:
                total = integer("iterations", iterations, most=MOST_ITERATIONS)
                _extend(opened, sampler, sampler.plan(problem), total)
            if layout.leads:
                opened.upgrade()
            layout.wait()
            earlier = opened.progress.seconds
            _sample(opened, problem, sampler, layout, options)
            return _results(opened, problem, layout, options, report, earlier)


def _options(progress: bool, checkpoint_seconds: float) -> Options:
    seconds = number("checkpoint_seconds", checkpoint_seconds, least=0)
    return Options(progress, seconds, started=time.monotonic())


def _layout(problem: Problem, sampler: Sampler, devices: int | None) -> Layout:
    # A simulator outside JAX may not bear being called from two threads at once.
    outside = not all(dataset.forward.differentiable for dataset in problem.data.values())
    return Layout(sampler.plan(problem).lanes, devices or (1 if outside else None))


def _extend(folder: RunFolder, sampler: Sampler, plan: Plan, total: int) -> None:
    progress = folder.progress
    if not sampler.traits.has_length:
        raise InputError(
            f"a run of {folder.manifest.sampler} has no length to extend. Run it again with more "
            "particles."
        )
    made = progress.draws if plan.draws else max(0, progress.iteration - folder.warmup)
    if total < made:
        raise InputError(
            f"the run has already made {made}, and --iterations is the new total. Give more."
        )
    if plan.draws:
        progress.draws_wanted = total
        cap = max(progress.iterations, plan.iterations) * math.ceil(total / max(made, plan.draws))
        progress.iterations = min(cap + progress.iteration, MOST_ITERATIONS)
    else:
        progress.past_until |= progress.status == "finished" and made < progress.iterations
        progress.iterations = plan.thin * math.ceil(total / plan.thin)
    if total > made:
        progress.status = "running"


@contextlib.contextmanager
def _exclusive(path: Path, layout: Layout, replaced: RunFolder | None = None) -> Iterator[None]:
    """Hold the folder's lock, and explain a failure to write to it."""
    try:
        with occupancy.locked(path) if layout.leads else contextlib.nullcontext():
            yield
    except OSError as error:
        cure = cure_for(error)
        if not holds_run(path):
            advice = f"{cure}, or choose another folder."
        elif replaced and RunFolder(path).manifest.token == replaced.manifest.token:
            advice = f"The run that was there is kept. {cure}, or choose another folder."
        else:
            advice = f"Saved draws are kept. {cure}, then run `jaxinv resume {as_typed(path)}`."
        place = error.filename if isinstance(error, WriteError) else f"to {path}"
        raise InputError(f"could not write {place}: {error.strerror or error}. {advice}") from error


@contextlib.contextmanager
def _room_explained(folder: RunFolder, layout: Layout) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        advice = "Use fewer chains, larger cells or more devices."
        if folder.progress.iteration:
            command = f"jaxinv resume {as_typed(folder.path)}"
            advice = f"The run is saved: continue it where there is more room, with `{command}`."
        devices = named(layout.mesh.devices)
        raise InputError(f"memory ran out on {devices}. {advice}") from error


def _sample(
    folder: RunFolder,
    problem: Problem,
    sampler: Sampler,
    layout: Layout,
    options: Options,
    may_yield: bool = False,
) -> None:
    """If it `may_yield` to another sampler, it stops once its chains are in separate modes."""
    is_hopeless = in_separate_modes if may_yield else lambda _: False
    with _room_explained(folder, layout), slips_explained(problem), plain_failures():
        Driver(folder, problem, sampler, layout, options, is_hopeless).run()


def _results(
    folder: RunFolder,
    problem: Problem,
    layout: Layout,
    options: Options,
    report: bool,
    earlier: float = 0.0,
) -> Result:
    """`earlier` is the seconds that the run had taken before this command."""
    if layout.leads:
        options.say("Writing the results", layout)
        setup.add_lateness(folder, problem)
        write_posterior(folder, problem.likelihoods)
        summary = summarise(folder)
        summary["seconds"] = folder.progress.seconds = earlier + options.elapsed()
        folder.save_progress()
        write_json(result_file(folder, "summary.json"), summary)
        if report:
            write_report(folder, summary)
    layout.wait()
    return Result(folder.path)
