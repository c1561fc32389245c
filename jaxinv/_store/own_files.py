"""Which files of a folder a run wrote itself. No other file is ever removed or replaced.

A run's files follow from its manifest, and a checkpoint's from its seal. Such a *record* is there
before the first of its files and after the last. Until they are whole it has the name
`UNFINISHED`, so what a kill leaves is never taken for a run, and is still known to be jaxinv's.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

import h5py

from jaxinv._core.errors import InputError
from jaxinv._io.write.outputs import partial_files
from jaxinv._store.folder import (
    SEAL,
    UNFINISHED,
    RunFolder,
    digest_of,
    fixed_path,
    read_json,
    read_manifest,
)
from jaxinv._store.guard import (
    PAGE,
    RESULTS,
    RUN_FILES,
    VERSIONED,
    begins_with,
    require_free,
)
from jaxinv._store.manifest import Manifest

SCRATCH = ".jaxinv-tmp"
"""Ends the name of the folder in which Orbax writes a checkpoint."""
_ORBAX_FILES = ("_CHECKPOINT_METADATA", "orbax.checkpoint", "commit_success.txt", "state/**/*")


def of_run(home: Path, manifest: Manifest) -> list[Path]:
    """Those that are there, less the manifest. A seal comes after the files that it lists."""
    found = [home / name for name in RESULTS if _is_result(home / name)]
    found += [home / "progress.json", *_streams(home, manifest)]
    found += [file for file in home.glob("fixed/*") if _is_fixed(file, manifest)]
    found += [file for file, digest in _inputs(home, manifest).items() if digest_of(file) == digest]
    for checkpoint in checkpoints_in(home):
        found += of_checkpoint(checkpoint)
    return [file for file in found if file.is_file()]


def in_the_way(home: Path, manifest: Manifest) -> list[Path]:
    """Whatever lies where a new run would write, or would be taken for its own."""
    files = [*(home / name for name in RUN_FILES), *_streams(home, manifest)]
    files += _inputs(home, manifest)
    folders = {home / part for file in files for part in file.relative_to(home).parents}
    folders |= {home / "fixed", home / "checkpoints"}
    places = [*files, *(folder for folder in sorted(folders) if not folder.is_dir())]
    return [*filter(os.path.lexists, places), *of_run(home, manifest)]


def checkpoints_in(home: Path) -> list[Path]:
    return [folder for folder in home.glob("checkpoints/*") if folder.name.isdecimal()]


def of_checkpoint(folder: Path) -> list[Path]:
    """Its seal comes last. A folder without one is not jaxinv's."""
    seals = [seal for seal in (folder / SEAL, folder / UNFINISHED) if seal.is_file()]
    if not seals:
        return []
    present = [file for file in folder.rglob("*") if file.is_file()]
    try:
        listed = {folder / name for name in read_json(seals[0])}
    except InputError:
        listed = {file for pattern in _ORBAX_FILES for file in folder.glob(pattern)}
    return [*(file for file in present if file in listed), *seals]


def result_file(folder: RunFolder, name: str) -> Path:
    """Where one of the `RESULTS` goes, unless a file of the user's has taken its name."""
    path = folder.home / name
    require_free([] if _is_result(path) else [path])
    return path


def remove_run(home: Path) -> None:
    """From the first step on, the folder holds no run."""
    with contextlib.suppress(FileNotFoundError):
        (home / "run.json").replace(home / UNFINISHED)
    remove_remains(home)


def remove_checkpoint(folder: Path) -> None:
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        (folder / SEAL).replace(folder / UNFINISHED)
    _remove(of_checkpoint(folder), folder.parent.parent)


def remove_remains(home: Path) -> None:
    """Remove what a kill or a full disk left half written or half removed."""
    _remove(partial_files(home, lambda file: file.name == UNFINISHED), home)
    if (home / UNFINISHED).exists():
        manifest = read_manifest(home / UNFINISHED)
        _remove_scraps(home, manifest)
        _remove([*of_run(home, manifest), home / UNFINISHED], home)
    elif (home / "run.json").exists():
        _remove_scraps(home, read_manifest(home / "run.json"))


def transfer(
    files: Iterable[Path], record: Path, new_record: Path, put: Callable[[Path, Path], object]
) -> None:
    """`put` a record's files in another folder, where they count once all are there."""
    target = new_record.parent
    places = {file: target / file.relative_to(record.parent) for file in files}
    require_free([*places.values(), new_record])
    for file, place in ({record: target / UNFINISHED} | places).items():
        place.parent.mkdir(parents=True, exist_ok=True)
        put(file, place)
    (target / UNFINISHED).replace(new_record)


def _remove_scraps(home: Path, manifest: Manifest) -> None:
    checkpoints = checkpoints_in(home)
    named = {*(home / name for name in RUN_FILES), *_streams(home, manifest)}
    named |= {*_inputs(home, manifest), *(folder / SEAL for folder in checkpoints)}
    for folder in {file.parent for file in named} | {home / "fixed"}:
        scraps = partial_files(folder, lambda file: file in named or _is_fixed(file, manifest))
        _remove(scraps, home)
    for scratch in home.glob(f"checkpoints/*{SCRATCH}*"):
        shutil.rmtree(scratch, ignore_errors=True)
    for checkpoint in checkpoints:
        if (checkpoint / UNFINISHED).exists():
            remove_checkpoint(checkpoint)
    with contextlib.suppress(OSError):
        (home / "checkpoints").rmdir()


def _remove(files: Iterable[Path], home: Path) -> None:
    """And the folders under `home` that they leave empty."""
    for file in files:
        file.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            for folder in file.relative_to(home).parents[:-1]:
                (home / folder).rmdir()


def _streams(home: Path, manifest: Manifest) -> list[Path]:
    return [home / "draws" / f"{index}.bin" for index in range(len(manifest.streams))]


def _is_fixed(file: Path, manifest: Manifest) -> bool:
    group, names = file.name.partition("-")[0], ("", *manifest.priors, *manifest.data)
    return any(file == fixed_path(file.parent.parent, group, name) for name in names)


def _inputs(home: Path, manifest: Manifest) -> dict[Path, str]:
    """The digest of each copy. One that the user has edited is the user's."""
    stored = manifest.inputs.copies | manifest.inputs.kept_originals
    inside = {name: digest for name, digest in stored.items() if not re.search(r"^/|\.\./", name)}
    return {home / "inputs" / name: digest for name, digest in inside.items()}


def _is_result(path: Path) -> bool:
    """A run may end without its results, or never end, so their names alone say nothing."""
    if path.suffix != ".nc":
        return begins_with(path, PAGE if path.suffix == ".html" else VERSIONED)
    with contextlib.suppress(OSError), path.open("rb") as file, h5py.File(file) as content:
        return content.attrs.get("inference_library") in ("jaxinv", b"jaxinv")
    return False
