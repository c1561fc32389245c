"""Taking a folder for a run: its lock, and replacing the run that is in it.

A new run begins in `REPLACEMENT`, beside the old one, and is dropped if it ends there. At its
first checkpoint the old one is removed, and its files are linked into place. Meanwhile `RunFolder`
opens it where it began, so the folder holds a whole run at every instant.
"""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import filelock

from jaxinv._core.errors import InputError
from jaxinv._core.text import as_typed
from jaxinv._io.write.outputs import replacing
from jaxinv._store import own_files
from jaxinv._store.folder import RunFolder, checkpoint_steps, holds_run, read_manifest
from jaxinv._store.guard import REPLACEMENT, require_free, require_outside_runs
from jaxinv._store.manifest import Manifest

_LOCK = ".jaxinv.lock"


def require_available(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder for the run.")
    if not holds_run(path):
        return require_outside_runs(path)
    if not overwrite:
        raise InputError(
            f"{path} already holds a run. Continue it with `jaxinv resume {as_typed(path)}`, "
            "replace it with --overwrite (in Python, overwrite=True), or choose another folder."
        )
    try:
        RunFolder(path)
    except InputError as error:
        raise InputError(f"only a run that jaxinv can open is overwritten. {error}") from None
    return None


def home_for(path: Path, manifest: Manifest) -> Path:
    """Where a new run is to be laid out. Refuses one that would cost the user a file."""
    _require_harmless(path, manifest)
    home = path / REPLACEMENT if holds_run(path) else path
    require_free(own_files.in_the_way(home, manifest))
    return home


def take_over(folder: RunFolder) -> None:
    """If a run has begun beside the one that it replaces, put it in that one's place."""
    if folder.home != folder.path:
        _require_harmless(folder.path, folder.manifest)
        own_files.remove_run(folder.path)
        _tidy(folder.path)


@contextlib.contextmanager
def removed_if_fruitless(folder: RunFolder) -> Iterator[None]:
    """Remove a new run that fails before it has saved an iteration, unless it can be resumed."""
    try:
        yield
    except OSError:
        raise
    except Exception:
        if not any(checkpoint_steps(folder.home / "checkpoints")) and not folder.progress.draws:
            own_files.remove_run(folder.home)
        raise


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes out. The system frees the lock if this one dies."""
    path.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path / _LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another process is running in {path}. Wait for it or stop it; `jaxinv summary "
            f"{as_typed(path)}` shows how far it is."
        ) from None
    try:
        _tidy(path)
        yield
    finally:
        with contextlib.suppress(OSError, InputError):  # whoever comes next tries again
            _tidy(path)
        with contextlib.suppress(OSError):
            (path / _LOCK).unlink()
        lock.release()


def _require_harmless(path: Path, manifest: Manifest) -> None:
    old = []
    if (path / "run.json").exists():
        old = [path / "run.json", *own_files.of_run(path, read_manifest(path / "run.json"))]
    needed = {(path.resolve() / name).resolve() for name in manifest.inputs.originals}
    for file in old:
        if file.resolve() in needed:
            raise InputError(f"overwriting {path} would delete {file}. Copy that elsewhere first.")
    require_free(file for file in own_files.in_the_way(path, manifest) if file not in old)


def _tidy(path: Path) -> None:
    """Finish a replacement that has removed the old run, and drop any other."""
    own_files.remove_remains(path)
    beside = path / REPLACEMENT
    if not (path / "run.json").exists() and (record := beside / "run.json").exists():
        # Seals go first, so that each file that has arrived is known as the run's.
        files = reversed(own_files.of_run(beside, read_manifest(record)))
        own_files.transfer(files, record, path / "run.json", _link)
    own_files.remove_run(beside)
    with contextlib.suppress(OSError):
        beside.rmdir()


def _link(file: Path, place: Path) -> None:
    try:
        os.link(file, place)
    except OSError:  # memory sticks and many network drives have no links
        with replacing(place) as partial:
            shutil.copyfile(file, partial)
