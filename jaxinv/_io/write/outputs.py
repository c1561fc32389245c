"""Files about to be written: whether they may be, and writing them whole or not at all."""

import io
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from jaxinv._errors import InputError, WriteError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".pdf", ".svg")
_PARTIAL = re.compile(r"\.(?P<stem>.+)\.(?P<process>\d{1,9})\.partial(?P<suffix>\.\w+)")


def output_file(
    name: str | os.PathLike[str], suffixes: Collection[str], inputs: Collection[Path] = ()
) -> Path:
    """Refuse, before the work is done, a path that cannot or must not be written."""
    path = Path(name)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name.")
    if path.exists() and any(path.samefile(file) for file in inputs):
        raise InputError(f"{path} is one of the problem's own files. Choose another name.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Use another folder."
        ) from None
    return path


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a path to write, which then takes the place of `path` in one step, or not at all.

    Unless it is `durable`, a power cut may leave the file empty.
    """
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        with writing(path):
            for left, found in _partial_files(path.parent):
                same = found["stem"] + found["suffix"] == path.name
                if same and not psutil.pid_exists(int(found["process"])):
                    _remove(left)
            yield partial
            if durable:
                with partial.open("r+b") as file:
                    os.fsync(file.fileno())
            partial.replace(path)
    finally:
        _remove(partial)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure to write `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from None


def clear_partial_files(folder: Path) -> None:
    """Remove what killed processes left half written in a folder that is now this one's alone."""
    for left, _ in _partial_files(folder):
        _remove(left)


def write_json(path: Path, content: Mapping[str, Any], *, durable: bool = True) -> None:
    with replacing(path, durable=durable) as partial:
        partial.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def write_picture(path: Path, figure: "Figure", dpi: float) -> None:
    content = io.BytesIO()  # the writers of some formats cannot clean up after a failed write
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=dpi)
    with replacing(path) as partial:
        partial.write_bytes(content.getbuffer())


def _partial_files(folder: Path) -> list[tuple[Path, re.Match[str]]]:
    return [(file, found) for file in folder.glob(".*") if (found := _PARTIAL.fullmatch(file.name))]


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()
