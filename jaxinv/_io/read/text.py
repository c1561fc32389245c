"""Opening a user's file: its limits, and the one decoder of text."""

import codecs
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
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WITH_PART = re.compile(r"(.+?\.\w+):(.+)")
_SAMPLE_BYTES = 400
_UTF16_ZEROS = 0.4  # share of those bytes; Latin text in UTF-16 has 0.5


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


def read_text(path: Path) -> str:
    require_text_size(path, require_file(path))
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    return decode(content, path)


def decode(content: bytes, path: Path) -> str:
    """Text in any usual encoding, with every line ending as a line feed."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not valid {encoding.upper()}. Save it as UTF-8.") from None
        # Digits and separators are the same in every code page, so a wrong guess moves no number.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Check its extension, or save it as CSV.")
    if not text.isascii():
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", text)
        text = re.sub("[\u00a0\u2009\u202f]", " ", text)
    return re.sub(
        r"\r\r?\n|\r", "\n", text
    )  # \r\r\n is a Windows line end that was converted twice


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:_SAMPLE_BYTES]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > _UTF16_ZEROS * len(start) and not start[low::2].count(0):
            return encoding
    return "utf-8"
