"""Whatever a command does in a folder, and wherever it is stopped, the user's files stay whole."""

import errno
import itertools
import os
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxinv as ji
from jaxinv._commands import run as run_command
from jaxinv._run import setup
from jaxinv._store import occupancy, own_files
from jaxinv._store.folder import RunFolder
from tests.full_disk import room_for
from tests.released.cases import HERE

QUIET = {"progress": False, "report": False}
PROBLEM = """
[grid]
x = { start = 0.5, step = 1, count = 4 }
[prior.m]
type = "gaussian"
mean = 0
std = 1
per_cell = true
[prior.factor]
type = "uniform"
low = 1
high = 2
[data.d]
file = "d.csv"
forward = { type = "point", field = "m" }
noise = { scale = "factor" }
[sampler]
type = "metropolis"
chains = 2
warmup = 0
iterations = 20
[labels]
title = "Site"
"""
HOPELESS = {"prior.factor.low": -2, "prior.factor.high": -1}
FOLDERS = ["", "inputs", "inputs/original", "inputs/arrays", "inputs/code/0", "draws", "fixed"]
FOLDERS += ["checkpoints", "checkpoints/7/state", "checkpoints/20", "checkpoints/40/more"]
NAMES = ["picks.csv", "99.bin", "99.npy", "prior-mine.npy", ".lock", ".a.1.partial.csv", "1400.txt"]


def project(folder):
    (folder / "d.csv").write_text("x,value,std\n0.5,1,0.1\n2.5,-1,0.1\n")
    (folder / "problem.toml").write_text(PROBLEM)
    return folder


def files_of(folder):
    files = filter(Path.is_file, folder.rglob("*"))
    return {file.relative_to(folder): file.read_bytes() for file in files}


def scatter(folder, chance):
    """Put new files in every folder that there is, and in some that a run would make."""
    places = {*filter(Path.is_dir, folder.rglob("*")), *(folder / name for name in FOLDERS)}
    mine = {}
    for place in sorted(places):
        place.mkdir(parents=True, exist_ok=True)
        if not (file := place / chance.choice(NAMES)).exists():
            file.write_bytes(content := chance.randbytes(20))
            mine[file.relative_to(folder)] = content
    return mine


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = project(tmp_path_factory.mktemp("finished"))
    ji.run(folder, folder / "run", **QUIET)
    return folder


@pytest.fixture
def site(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "site"))
    return tmp_path / "site"


def fails(folder, patch):
    with pytest.raises(ji.InputError, match="no physical starting model"):
        ji.run(folder, folder, overrides=HOPELESS, overwrite=True, **QUIET)


def fills_the_disk(folder, patch):
    with pytest.raises(ji.InputError, match="Make room"), room_for(2000):
        ji.run(folder, folder, overwrite=True, **QUIET)


def overwrites(folder, patch):
    ji.run(folder, folder, overwrite=True, checkpoint_seconds=0, **QUIET)


def hands_over(folder, patch):
    second = ji.Metropolis(chains=2, warmup=0, iterations=20, seed=9), "a second choice"
    patch.setattr(run_command, "second_choice", lambda *_: second)
    patch.setattr(run_command, "in_separate_modes", lambda _: True)
    assert ji.run(folder, folder, overwrite=True, **QUIET).summary["reason"] == second[1]


def resumes(folder, patch):
    if (folder / "run.json").exists():
        total = RunFolder(folder).progress.iterations + 20
        assert ji.resume(folder, total, **QUIET).summary["iterations"] == total


@pytest.mark.parametrize("seed", range(2))
def test_a_users_files_all_over_a_folder_outlast_any_commands(seed, tmp_path, monkeypatch):
    chance, mine = random.Random(seed), files_of(project(tmp_path))
    commands = [fails, fails, fills_the_disk, overwrites, hands_over, resumes]
    for command in chance.sample(commands, len(commands)):
        mine |= scatter(tmp_path, chance)
        with monkeypatch.context() as patch:
            command(tmp_path, patch)
        assert mine.items() <= files_of(tmp_path).items(), command.__name__
    own_files.remove_run(tmp_path)
    assert files_of(tmp_path) == mine, "it also knows every file that it wrote"


def before_each_step(look, patch):
    """Call `look` wherever a kill would leave other names in a folder. Orbax writes elsewhere."""
    is_looking = []

    def watched(step):
        def take(*arguments, **options):
            if not is_looking:
                is_looking.append(True)
                look()
                is_looking.clear()
            return step(*arguments, **options)

        return take

    for owner, name in [(Path, "replace"), (Path, "rename"), (Path, "unlink"), (os, "link")]:
        patch.setattr(owner, name, watched(getattr(owner, name)))


def refuse_links(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize("command", [overwrites, hands_over, fails])
def test_a_kill_at_any_step_leaves_a_whole_run_and_the_users_files(command, tmp_path, monkeypatch):
    folder = shutil.copytree(HERE / "version-1" / "metropolis-gaussian", tmp_path / "run")
    stored, old = files_of(folder), ji.Result(folder).draws("m")
    mine = dict(files_of(project(folder)).items() - stored.items())
    mine |= scatter(folder, random.Random(0))
    tokens, killed = [RunFolder(folder).manifest.token], tmp_path / "killed"

    def look():
        tokens.append(RunFolder(folder).manifest.token)
        draws = ji.Result(folder).draws("m")
        assert tokens[-1] != tokens[0] or np.array_equal(draws, old)
        if len(tokens) % 19 == 0:  # what the next command would make of it
            with occupancy.locked(shutil.copytree(folder, killed)):
                np.testing.assert_array_equal(ji.Result(killed).draws("m"), draws)
                assert list(killed.glob("checkpoints/*/crc32.json"))
                own_files.remove_run(killed)
            assert files_of(killed) == mine
            shutil.rmtree(killed)

    with monkeypatch.context() as patch:
        if command is overwrites:
            patch.setattr(os, "link", refuse_links)
        before_each_step(look, patch)
        command(folder, patch)
    assert len(list(itertools.groupby(tokens))) == {fails: 1, overwrites: 2, hands_over: 3}[command]


def test_a_killed_overwrite_leaves_the_old_run_and_resume_says_so(site):
    before, loaded = ji.Result("run").draws("m"), ji.load(".", HOPELESS)
    setup.create_folder(site / "run", loaded.problem, loaded.sampler, None, [])
    with pytest.warns(ji.InputWarning, match="the earlier run"):
        np.testing.assert_array_equal(ji.resume("run", **QUIET).draws("m"), before)
    assert not list(site.glob("run/.*"))


def test_a_failed_overwrite_changes_nothing(site):
    before = files_of(site)
    with pytest.raises(ji.InputError, match="no physical starting model"):
        ji.run(".", "run", overrides=HOPELESS, overwrite=True, **QUIET)
    with pytest.raises(ji.InputError, match="run that was there is kept"), room_for(2000):
        ji.run(".", "run", overwrite=True, **QUIET)
    with pytest.raises(ji.InputError, match=r"would delete .*original"):
        ji.run("run/inputs/original", "run", overwrite=True, **QUIET)
    assert files_of(site) == before


@pytest.mark.parametrize(
    "name", ["report.html", "summary.json", "posterior.nc", "inputs/original/problem.toml"]
)
def test_a_file_that_has_taken_a_name_of_the_runs_is_the_users(site, name):
    (site / "run" / name).write_text("mine")
    with pytest.raises(ji.InputError, match=f"would overwrite .*{Path(name).name}"):
        ji.run(".", "run", overwrite=True, **QUIET)
    if "/" not in name:
        with pytest.raises(ji.InputError, match="would overwrite"):
            ji.resume("run", progress=False)
    assert (site / "run" / name).read_text() == "mine"


@pytest.mark.parametrize(
    "out",
    [
        *("d.csv", "new/../d.csv", "soft.csv", "hard.csv", "here/d.csv", "legend.csv"),
        *("run/inputs/original/d.csv", "kept/d.csv", "run/draws/new.csv", "RUN/../run/fixed/a.csv"),
    ],
)
def test_an_export_spares_inputs_and_runs_however_they_are_spelt(site, out):
    Path("soft.csv").symlink_to("d.csv")
    Path("hard.csv").hardlink_to("d.csv")
    Path("here").symlink_to(".")
    Path("kept").symlink_to("run/inputs/original")
    Path("legend.csv.json").write_text('{"title": "mine"}')
    before = files_of(site)
    with pytest.raises(ji.InputError, match=r"own files|the run's own|would overwrite"):
        ji.export("run", out)
    assert files_of(site) == before


def test_inputs_are_known_after_a_move_an_edit_or_a_read_from_python(site):
    (site / "far").mkdir()
    moved = shutil.copytree("run", site / "far" / "run")
    with pytest.raises(ji.InputError, match="own files"):
        ji.export(moved, "d.csv")
    Path("d.csv").write_text("x,value,std\n0.5,3,0.1\n")
    Path("other.csv").write_text("1\n2\n")
    ji.read_array("other.csv")
    for out in ("d.csv", "other.csv"):
        with pytest.raises(ji.InputError, match="own files"):
            ji.export("run", out)
    for _ in range(2):  # what it wrote itself, it may write again
        assert ji.export("run", "run/cells.csv").with_suffix(".csv.json").exists()


def test_no_command_writes_into_a_run(site):
    before = files_of(site)
    for command in [
        lambda: ji.draw(".", 1, "run/posterior.nc"),
        lambda: ji.draw(".", 1, plot="run/fixed/a.png"),
        lambda: ji.check(".", plot="run/inputs/a.png"),
        lambda: ji.fit(np.arange(50.0), plot="run/draws/a.png"),
        lambda: ji.Result("run").movie("m", "run/checkpoints/a.gif"),
        lambda: ji.init("run/inputs"),
        lambda: ji.run(".", "run/draws"),
        lambda: ji.sweep(".", "run/fixed", {"sampler.seed": [1]}),
    ]:
        with pytest.raises(ji.InputError, match="the run's own"):
            command()
    assert files_of(site) == before


@pytest.mark.parametrize("code", [errno.EACCES, errno.EROFS])
def test_a_read_only_folder_is_not_told_to_make_room(site, code, monkeypatch):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "mkdir", refuse)
    for command in [
        lambda: ji.run(".", "new"),
        lambda: ji.resume("run"),
        lambda: ji.export("run", "a.csv"),
        lambda: ji.sweep(".", "new", {"sampler.seed": [1]}),
    ]:
        with pytest.raises(ji.InputError, match="Make the folder writable"):
            command()
