"""Files about to be written: whether they may be, and writing them whole or not at all."""

import json
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxinv._errors import InputError

PICTURES = (".png", ".pdf", ".svg")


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
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write, which then takes the place of `path` in one step, or not at all."""
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
