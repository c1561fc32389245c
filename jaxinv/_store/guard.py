"""Whether a file may be written. Every command asks here, before it does its work."""

import contextlib
import filecmp
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from jaxinv._core.errors import InputError
from jaxinv._io.read.readings import files_read
from jaxinv._io.write.outputs import writing

RESULTS = ("posterior.nc", "summary.json", "report.html")
RUN_FILES = ("run.json", "progress.json", *RESULTS)
RUN_FOLDERS = ("draws", "fixed", "inputs", "checkpoints")
REPLACEMENT = ".jaxinv-replacement"
"""Where a new run stays, inside the folder of the one that it replaces, until it has saved."""

VERSIONED = re.compile(rb'\A\{\s*"format_version": ')
"""What the JSON of a run begins with."""
PAGE_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
PAGE = re.compile(re.escape(PAGE_POLICY.encode()))
"""A page of jaxinv's is known by its content security policy."""
_HEAD_BYTES = 2000


def output_file(
    name: str | os.PathLike[str], suffixes: Collection[str], inputs: Iterable[Path] = ()
) -> Path:
    """Refuse a path that cannot or must not be written, and make its folder.

    Besides `inputs`, every file that this process has read as one is safe.
    """
    path = Path(name)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in {' or '.join(suffixes)}.")
    with writing(path):
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise InputError(f"{path} is a folder. Give a file's name.")
        if target.is_file() and _is_input(target, inputs):
            raise InputError(
                f"{path} is one of the problem's own files, or was read as an input. Choose "
                "another name."
            )
        require_outside_runs(path)
        path.parent.mkdir(parents=True, exist_ok=True)
    return path


def require_outside_runs(path: Path) -> None:
    """Refuse the place of a run's own file, however it is spelt, and if it is yet to be written."""
    for whole in (Path(os.path.realpath(path)), Path(os.path.abspath(path))):  # noqa: PTH100
        for part in (whole, *whole.parents):
            reserved = part.name.lower() in (*RUN_FILES, *RUN_FOLDERS, REPLACEMENT)
            if reserved and begins_with(part.with_name("run.json"), VERSIONED):
                raise InputError(
                    f"{path} cannot be written, as {part} is the run's own. Choose another place."
                )


def derived_file(path: Path, mark: re.Pattern[bytes]) -> Path:
    """A file whose name the user did not choose. It replaces only one that has jaxinv's `mark`."""
    require_free([] if begins_with(path, mark) else [path])
    return path


def require_free(paths: Iterable[Path]) -> None:
    for path in filter(os.path.lexists, paths):
        raise InputError(
            f"this would overwrite {path}, which jaxinv cannot tell to be its own. Move that file, "
            "or choose another folder."
        )


def begins_with(path: Path, mark: re.Pattern[bytes]) -> bool:
    """Whether `mark` is among a file's first bytes."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return bool(mark.search(file.read(_HEAD_BYTES)))
    return False


def _is_input(target: Path, inputs: Iterable[Path]) -> bool:
    """`inputs` are compared by content, since a run that has moved has only its copies."""
    return any(target.samefile(file) for file in filter(os.path.isfile, files_read())) or any(
        filecmp.cmp(target, file, shallow=False) for file in filter(os.path.isfile, inputs)
    )
