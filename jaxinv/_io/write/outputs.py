"""Writing files whole or not at all."""

import io
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from jaxinv._core.errors import WriteError
from jaxinv._io.read.readings import note_written

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".pdf", ".svg")
_PARTIAL = re.compile(r"\.(?P<stem>.+)\.(?P<process>\d{1,9})\.partial(?P<suffix>(\.[^.]+)?)")


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a path to write, which then takes the place of `path` in one step, or not at all.

    Unless it is `durable`, a power cut may leave the file empty.
    """
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        with writing(path):
            for left, process in partial_files(path.parent, lambda file: file == path).items():
                if not psutil.pid_exists(process):
                    _remove(left)
            yield partial
            if durable:
                with partial.open("r+b") as file:
                    os.fsync(file.fileno())
            partial.replace(path)
        note_written(path)
    finally:
        _remove(partial)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure to write `path`."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from None


def partial_files(folder: Path, is_wanted: Callable[[Path], bool]) -> dict[Path, int]:
    """What `replacing` has half written of some files in a folder, and the process that did."""
    found = ((file, _PARTIAL.fullmatch(file.name)) for file in folder.glob(".*"))
    return {
        file: int(parts["process"])
        for file, parts in found
        if parts and is_wanted(folder / (parts["stem"] + parts["suffix"]))
    }


def write_bytes(path: Path, content: bytes | memoryview, *, durable: bool = True) -> None:
    with replacing(path, durable=durable) as partial:
        partial.write_bytes(content)


def write_json(path: Path, content: Mapping[str, Any], *, durable: bool = True) -> None:
    write_bytes(path, f"{json.dumps(content, indent=1)}\n".encode(), durable=durable)


def write_picture(path: Path, figure: "Figure", dpi: float) -> None:
    content = io.BytesIO()  # the writers of some formats cannot clean up after a failed write
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=dpi)
    write_bytes(path, content.getbuffer())


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()
