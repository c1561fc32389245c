"""Opening a user's file: its limits, and its text."""

import difflib
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxinv._core.errors import InputError, UnknownNameError, require_memory, size_text
from jaxinv._io.read.readings import note_read

MAX_TEXT_BYTES = 500_000_000
MAX_ARRAY_BYTES = 8_000_000_000
"""The limit on one array as float64, however well its file is compressed."""

_TEXT_OVERHEAD = 12  # bytes of memory per byte of text, while its lines and cells are strings
# Among all code pages, the few letters of a table would be guessed wrongly.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_PADDING = "\0\x1a"  # the second is the end-of-file mark of DOS
_WITH_PART = re.compile(r"(.+?\.\w+):(.+)")


def split_part(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx:Sheet2`, `data.mat:Ct` or `log.csv:vp` as the file and the name of its part."""
    found = _WITH_PART.fullmatch(path.name)
    return (
        (path.with_name(found[1]), found[2])
        if found and not os.path.lexists(path)
        else (path, None)
    )


def require_file(path: Path) -> int:
    """The file's size. Refuses a folder, a device or a file that is not there."""
    try:
        if path.is_file():
            note_read(path)
            return path.stat().st_size
        if path.exists():
            raise InputError(f"{path} is a folder or a device. Give a file.")
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    near = difflib.get_close_matches(path.name, beside, n=1, cutoff=0.75)
    cure = f"Did you mean '{near[0]}'?" if near else "Check its name and folder."
    raise UnknownNameError(f"{path} does not exist.", cure)


def require_text_size(path: Path, size: int) -> None:
    cure = "Split it, or save large arrays as .npy."
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} holds {size_text(size)} of text, above the limit of "
            f"{size_text(MAX_TEXT_BYTES)}; reading it would need about "
            f"{size_text(_TEXT_OVERHEAD * size)} of memory. {cure}"
        )
    require_memory(f"reading {path}", _TEXT_OVERHEAD * size, cure)


def require_array_size(path: Path, count: int) -> None:
    """Call this with the size that a file's header states, before anything is unpacked."""
    if 8 * count > MAX_ARRAY_BYTES:
        raise InputError(
            f"{path} holds {count:,} numbers, which would need {size_text(8 * count)} of memory; "
            f"the limit is {size_text(MAX_ARRAY_BYTES)}. Crop or coarsen it."
        )
    require_memory(f"reading {path}", 8 * count, "Crop or coarsen it.")


def unpacked_size(path: Path) -> int:
    """The bytes in a zip archive. `zipfile` never gives more of a member than its stated size."""
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Around another library's reader, which may raise anything at all on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path} cannot be read as {kind} ({detail}). Save it again.") from None


def read_bytes(path: Path, most: int) -> bytes:
    require_file(path)
    try:
        with path.open("rb") as stream:
            return stream.read(most)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_text(path: Path, most: int | None = None) -> str:
    """The text, or about `most` bytes of it, with every line ending as a line feed."""
    import chardet

    if most is None:
        require_text_size(path, most := require_file(path))
    content = read_bytes(path, most + 1)  # so that chardet allows for a letter that `most` cuts
    judged = min(most, len(content.rstrip(_PADDING.encode()))) or 1
    encoding = chardet.detect(content, max_bytes=judged, include_encodings=_ENCODINGS)["encoding"]
    # Digits and separators are the same in every code page, so an unknown letter moves no number.
    if not encoding or "\0" in (text := content.decode(encoding, "replace").rstrip(_PADDING)):
        raise InputError(
            f"{path} is not a text file in a known encoding. Check that it is the right file, and "
            "save it as plain text in UTF-8."
        )
    if not text.isascii():
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", text)
        text = re.sub("[\u00a0\u2009\u202f]", " ", text)
    return re.sub(r"\r(?:\r?\n)?", "\n", text)  # \r\r\n is a Windows line end converted twice
