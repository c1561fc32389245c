"""Whatever interrupts a run, resuming it gives the draws of a run left alone."""

import errno
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jaxinv
from jaxinv import InputError, InputWarning
from jaxinv._store import occupancy
from jaxinv._store.checkpoints import save
from jaxinv._store.folder import RunFolder
from tests.full_disk import room_for

QUIET = {"progress": False, "report": False}
PROBLEM = """
[grid]
x = { start = 0.5, step = 1, count = 4 }
[prior.m]
type = "gaussian"
mean = 0
std = 1
per_cell = true
[data.d]
file = "points.csv"
forward = { type = "point", field = "m" }
[sampler]
seed = 3
"""
SAMPLERS = {
    "metropolis": 'type = "metropolis"\nchains = 4\nwarmup = 1000\niterations = 30000\nthin = 20',
    "tempering": 'type = "tempering"\nchains = 2\nwarmup = 500\niterations = 3000\nthin = 20',
    "smc": 'type = "smc"\nparticles = 64\nmoves = 20',
    "informed": 'type = "informed"\nchains = 4\niterations = 600',
}


def project(folder, sampler="metropolis"):
    folder.mkdir(exist_ok=True)
    (folder / "points.csv").write_text("x,value,std\n0.5,1,0.01\n2.5,-1,0.01\n")
    (folder / "problem.toml").write_text(PROBLEM + SAMPLERS[sampler])
    return folder / "problem.toml"


def stored(run):
    folder = RunFolder(run)
    return {key: folder.stream(*key).read_draws().tobytes() for key in folder.stream_keys}


def launch(*arguments, **environment):
    command = [sys.executable, "-m", "jaxinv", *map(str, arguments), "--checkpoint-seconds", "0"]
    return subprocess.Popen(
        command, env=os.environ | environment, stderr=subprocess.PIPE, text=True
    )


def checkpoints(run):
    return sorted(
        int(p.name) for p in (run / "checkpoints").glob("*") if (p / "crc32.json").exists()
    )


def stop_when(ready, process, how=signal.SIGKILL):
    deadline = time.monotonic() + 300
    try:
        while not ready():
            assert process.poll() is None, process.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.002)
        process.send_signal(how)
        return process.communicate(timeout=120)[1]
    finally:
        process.kill()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    jaxinv.run(project(folder), folder / "run", checkpoint_seconds=0, **QUIET)
    return folder


@pytest.fixture
def run(finished, tmp_path):
    """A copy, so every test that uses it also resumes a moved folder."""
    return Path(shutil.copytree(finished, tmp_path / "moved")) / "run"


@pytest.fixture(scope="module")
def longer(finished):
    jaxinv.run(
        finished / "problem.toml",
        finished / "long",
        overrides={"sampler.iterations": 40000},
        **QUIET,
    )
    return stored(finished / "long")


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_killed_run_resumes_bit_for_bit(sampler, tmp_path):
    config, killed = project(tmp_path, sampler), tmp_path / "killed"
    jaxinv.run(config, tmp_path / "alone", **QUIET)
    if (
        sampler == "metropolis"
    ):  # before any checkpoint, in warm-up, and while a checkpoint is written
        stop_when((killed / "run.json").exists, launch("run", config, "--out", killed))
        stop_when(lambda: checkpoints(killed), launch("resume", killed))
        stop_when(
            lambda: RunFolder(killed).progress.draws and any(killed.glob("checkpoints/*tmp*")),
            launch("resume", killed),
        )
    else:
        stop_when(lambda: checkpoints(killed), launch("run", config, "--out", killed))
    assert RunFolder(killed).progress.status == "running"
    jaxinv.resume(killed, **QUIET)
    assert stored(killed) == stored(tmp_path / "alone")


def test_sigterm_saves_a_checkpoint_and_says_how_to_go_on(finished, tmp_path):
    out = tmp_path / "run"
    process = launch("run", finished / "problem.toml", "--out", out)
    said = stop_when(lambda: checkpoints(out), process, signal.SIGTERM)
    progress = RunFolder(out).progress
    assert (progress.status, progress.iteration) == ("interrupted", checkpoints(out)[-1])
    assert "jaxinv resume" in said
    assert "Traceback" not in said
    jaxinv.resume(out, **QUIET)
    assert stored(out) == stored(finished / "run")


def test_two_processes_draw_as_one_and_survive_the_death_of_either(finished, tmp_path):
    def pair(*arguments):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        cluster = {"JAXINV_COORDINATOR": address, "JAXINV_PROCESSES": "2"}
        return [launch(*arguments, "--distributed", JAXINV_PROCESS=n, **cluster) for n in "01"]

    config, out, one = finished / "problem.toml", tmp_path / "two", tmp_path / "one"
    first, second = pair("run", config, "--out", out)
    try:
        stop_when(lambda: len(checkpoints(out)) > 1 and RunFolder(out).progress.draws, second)
    finally:
        first.kill()
        first.communicate()
    reached = checkpoints(out)[-1]
    assert 0 < reached < 31000
    shutil.copytree(out, one)

    processes = pair("resume", out)
    try:
        said = [process.communicate(timeout=300)[1] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0], said
    assert "damaged" not in said[0]
    assert stored(out) == stored(finished / "run")
    jaxinv.resume(one, **QUIET)  # on another number of devices
    assert stored(one) == stored(finished / "run")


def test_extending_a_moved_run_equals_a_longer_one(run, longer):
    (run.parent / "points.csv").unlink()
    (run.parent / "problem.toml").unlink()
    assert jaxinv.resume(run, 40000, **QUIET).draws("m").shape == (4, 2000, 4)
    assert stored(run) == longer


@pytest.mark.parametrize("damage", ["emptied", "flipped", "all"])
def test_a_damaged_checkpoint_falls_back_without_losing_draws(run, longer, damage):
    for step in checkpoints(run)[0 if damage == "all" else -1 :]:
        for file in (run / "checkpoints" / str(step)).rglob("*"):
            if file.is_file() and (damage != "flipped" or file.parent.name == "d"):
                file.write_bytes(bytes(b ^ 1 for b in file.read_bytes()) * (damage == "flipped"))
    with pytest.warns(InputWarning, match="damaged"):
        jaxinv.resume(run, 40000, **QUIET)
    assert stored(run) == longer


def test_a_full_disk_is_explained_and_loses_nothing(run, longer, monkeypatch):
    before, append = stored(run), RunFolder.append

    def full(folder, group, name, rows, at):
        append(folder, group, name, rows[: len(rows) // 2], at)
        if group == "misfit":
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "append", full)
        with pytest.raises(InputError, match=r"No space left.*jaxinv resume"):
            jaxinv.resume(run, 40000, **QUIET)
    assert stored(run) == before
    jaxinv.resume(run, **QUIET)
    assert stored(run) == longer


@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_progress_file_and_half_written_ones_are_cleared_up(run, kept):
    before, progress = stored(run), run / "progress.json"
    progress.write_bytes(progress.read_bytes()[:kept])
    remains = [".posterior.1.partial.nc", "checkpoints/9.jaxinv-tmp/state"]
    remains += [f"fixed/.{file.stem}.1.partial.npy" for file in run.glob("fixed/*")]
    (run / "checkpoints/9.jaxinv-tmp").mkdir()
    for name in remains:
        (run / name).touch()
    with pytest.warns(InputWarning, match=r"progress\.json is damaged"):
        assert stored(run) == before
        jaxinv.resume(run, **QUIET)
    assert json.loads(progress.read_text())["status"] == "finished"
    assert stored(run) == before
    assert not any((run / name).exists() for name in remains)


def test_a_checkpoint_that_does_not_fit_is_explained(run, caplog, monkeypatch):
    before = checkpoints(run)

    def cramped(*arguments):
        with room_for(400):
            save(*arguments)

    monkeypatch.setattr("jaxinv._store.checkpoints.save", cramped)
    with pytest.raises(InputError, match=r"run: File too large\. Saved draws are kept\. Make room"):
        jaxinv.resume(run, 30020, **QUIET)
    assert not [record for record in caplog.records if record.exc_info]
    assert checkpoints(run) == before


def test_a_result_stays_as_it_was_opened_and_refuses_another_run_in_its_folder(run):
    result = jaxinv.Result(run)
    before = result.draws("m")
    jaxinv.resume(run, 30020, **QUIET)
    np.testing.assert_array_equal(result.draws("m"), before)
    shutil.rmtree(run)
    with pytest.raises(InputError, match="moved or removed"):
        result.mean("m")
    jaxinv.run(run.parent / "problem.toml", run, **QUIET)
    for ask in (result.trace, result.plot, lambda: result.observed("d"), lambda: result.converged):
        with pytest.raises(InputError, match="another run"):
            ask()


def test_changed_inputs_are_noticed_and_not_used(run, longer):
    (run.parent / "points.csv").write_text("x,value,std\n0.5,7,1\n")
    with pytest.warns(InputWarning, match=r"points\.csv changed"):
        jaxinv.resume(run, 40000, **QUIET)
    assert stored(run) == longer
    np.save(run / "inputs/arrays/0.npy", np.zeros(2))
    with pytest.raises(InputError, match=r"0\.npy is missing or has changed"):
        jaxinv.resume(run, 50000, **QUIET)


def test_what_would_spoil_a_folder_is_refused(run):
    before = stored(run)
    with pytest.raises(InputError, match="already holds a run"):
        jaxinv.run(run.parent / "problem.toml", run)
    with pytest.raises(InputError, match="already made 30000"):
        jaxinv.resume(run, 100)
    with occupancy.locked(run), pytest.raises(InputError, match="another process"):
        jaxinv.resume(run)
    assert stored(run) == before
    manifest = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(manifest | {"format_version": 99}))
    for command in (jaxinv.resume, jaxinv.summary, jaxinv.report):
        with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
            command(run)


def test_a_users_own_files_are_not_overwritten(finished, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="would overwrite"):
        jaxinv.run(finished / "problem.toml", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_until_stops_at_convergence_and_a_short_run_says_not_converged(finished, tmp_path):
    config = finished / "problem.toml"
    until = {"sampler.until": {"rhat": 1.05, "ess": 100}, "sampler.iterations": 10**7}
    result = jaxinv.run(config, tmp_path / "until", overrides=until, **QUIET)
    assert result.converged
    assert result.summary["iterations"] < 10**7
    short = {"sampler.iterations": 200, "sampler.warmup": 0}
    result = jaxinv.run(config, tmp_path / "short", overrides=short, **QUIET)
    assert not result.converged
    assert "not converged" in result.summary["verdict"].lower()


def test_users_code_moves_with_the_run_and_only_resume_runs_it(tmp_path):
    home, mark = tmp_path / "home", tmp_path / "imported"
    config = project(home)
    forward = '{ type = "python", function = "mine:ends" }'
    config.write_text(config.read_text().replace('{ type = "point", field = "m" }', forward))
    (home / "pick.py").write_text("EVERY = 2\n")
    (home / "mine.py").write_text(
        f"import pick\nopen({str(mark)!r}, 'w').close()\ndef ends(m):\n    return m[::pick.EVERY]\n"
    )
    jaxinv.run(config, home / "run", overrides={"sampler.iterations": 200}, **QUIET)
    moved = (home / "run").rename(tmp_path / "moved")
    shutil.rmtree(home)
    mark.unlink()
    assert jaxinv.summary(moved)["draws"] == jaxinv.Result(moved).draws("m").shape[1] == 10
    assert not mark.exists()
    assert jaxinv.resume(moved, 400, **QUIET).draws("m").shape[1] == 20
    assert mark.exists()


def test_a_problem_with_a_lambda_resumes_when_given_again(tmp_path):
    def problem(observed):
        data = jaxinv.Data(jaxinv.Function(lambda a: a, 1), [observed], jaxinv.Noise(std=1))
        return jaxinv.Problem(None, {"a": jaxinv.Gaussian(mean=0, std=1)}, {"d": data})

    same = problem(1.0)
    jaxinv.run(same, tmp_path, sampler=jaxinv.Metropolis(iterations=100, thin=10), **QUIET)
    with pytest.raises(InputError, match="problem=problem"):
        jaxinv.resume(tmp_path, 200)
    with pytest.raises(InputError, match="not the problem"):
        jaxinv.resume(tmp_path, 200, problem=problem(2.0))
    assert jaxinv.resume(tmp_path, 200, problem=same, **QUIET).draws("a").shape == (8, 20)
