"""A problem file as tables, which knows where each key is and which files it has named."""

import copy
import datetime
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxinv._core.errors import InputError, UnknownNameError
from jaxinv._io.read.text import read_text, require_file, split_part
from jaxinv._io.read.units import first_length, symbol

Key = tuple[str, ...]

_SEARCHED_CHARACTERS = 2000  # of a message, for the key that it speaks of
_KEY_CHARACTERS = 500  # of a line, within which its key must end
_DEEPEST = 32  # tables within tables
_DOTTED = r"""(?:[\w\-. \t]|"[^"\n]*"|'[^'\n]*')+"""
_HEADER = re.compile(rf"\s*\[({_DOTTED})\]\s*(?:#.*)?")
_ASSIGNMENT = re.compile(rf"({_DOTTED})=")
_SYNTAX_CURES = (
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r'"[^"]*\\', "In a path, write / for each backslash."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*-?(\.\d|\d+\.(?!\d))", "Put a digit on each side of the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z]", "Put text in quotes."),
    (r"\{[^}]*$", "Keep a { … } table on one line."),
)


class Document:
    def __init__(self, path: Path | None, overrides: Mapping[str, Any] | None = None) -> None:
        """Read a problem file. With no `path`, the document holds the overrides alone."""
        text = "" if path is None else read_text(path)
        self.path = path
        self.folder = Path() if path is None else path.parent
        self.files = [] if path is None else [path.absolute()]
        self.tables = _parse(path, text)
        self._lines = text.split("\n")
        self._lengths: dict[str, Path] = {}
        self._overridden: list[Key] = []
        for dotted, value in (overrides or {}).items():
            self._override(dotted, value)
        for key, value in _leaves(self.tables):
            if isinstance(value, datetime.date | datetime.time):
                raise self.error(key, "dates and times have no meaning here. Put text in quotes.")
            if isinstance(value, int) and abs(value) >= 2**63:
                raise self.error(key, "this number is too large.")

    def table(self, *key: str) -> dict[str, Any]:
        """A copy of the table at `key`; empty if there is none."""
        found: Any = self.tables
        for depth, part in enumerate(key, start=1):
            found = found.get(part, {})
            if not isinstance(found, dict):
                named = depth < 3 and key[0] in ("prior", "derived", "data")
                form = f"[{key[0]}.NAME] above its keys" if named else f"{part} = {{ key = ... }}"
                message = f"this must be a table, not {found!r:.60}. Write {form}."
                raise self.error(key[:depth], message)
        return dict(found)

    def file(self, name: Any) -> Path:
        """Where a file that the problem names is. It is remembered as one of the inputs."""
        if not isinstance(name, str | Path) or not str(name):
            raise InputError(f'a file is named in quotes, as in "picks.csv", not {name!r:.60}.')
        if re.search(r"[\x00-\x1f]", str(name)):
            raise InputError(f"{name!r} is not a path. Write / for each backslash.")
        with suppress(RuntimeError):  # ~name, where there is no such user
            name = Path(name).expanduser()
        path = self.folder / str(name).replace("\\", "/")
        require_file(split_part(path)[0])
        self.files.append(split_part(path)[0].absolute())
        return path

    @property
    def length(self) -> str | None:
        """The unit that lengths are converted to, if `[labels]` has one that is known."""
        return first_length([symbol(str(self.table("labels").get("length")))])

    def unit(self, name: Any) -> str | None:
        """Likewise for the values of a prior or a derived name."""
        return symbol(str(self.table("labels", "units").get(str(name))))

    def require_one_length(self, path: Path, unit: str | None) -> None:
        """`unit` is that of the coordinates that were read from this file, if it states one."""
        if unit is not None:
            self._lengths.setdefault(unit, path)
        if len(self._lengths) > 1:
            first, second = (f"{file} is in {unit}" for unit, file in self._lengths.items())
            raise InputError(
                f'{first}, but {second}. Give the unit of the grid, as in length = "m" under '
                "[labels], and both are converted to it."
            )

    @contextmanager
    def at(self, *key: str) -> Iterator[None]:
        """Put the file, the line and `key` in front of any InputError raised inside."""
        try:
            yield
        except _PlacedError:
            raise
        except UnknownNameError as error:
            raise self.error(key, error.cause, error.suggestion) from None
        except InputError as error:
            raise self.error(key, str(error)) from None

    def error(self, key: Key, message: str, suggestion: str = "") -> InputError:
        """The line is that of the first key under `key` that the message speaks of.

        The key is looked for in the words, since a user's own class raises nothing but words.
        """
        about = self._subject(key, message)
        place = [] if self.path is None else [str(self.path)]
        if any(about[: len(given)] == given for given in self._overridden):
            place.append("as overridden")
        elif line := self._line_of(about):
            place.append(f"line {line}")
        parts = (", ".join(place), ".".join(key), f"{message} {suggestion}".strip())
        return _PlacedError(": ".join(part for part in parts if part))

    def _subject(self, key: Key, message: str) -> Key:
        table: Any = self.tables
        for part in key:
            table = table.get(part) if isinstance(table, dict) else None
        # A path may spell a key by chance.
        words = message[:_SEARCHED_CHARACTERS].replace(f"{self.folder}/", "")
        for word in re.findall(r"[\w-]+", words):
            if isinstance(table, dict) and word in table:
                key, table = (*key, word), table[word]
        return key

    def _line_of(self, key: Key) -> int | None:
        """The line of the key, or of the nearest table that holds it."""
        found: dict[Key, int] = {}
        table: Key = ()
        for number, line in enumerate(self._lines, start=1):
            if header := _HEADER.fullmatch(line[:_KEY_CHARACTERS]):
                table = here = _split_key(header[1])
            elif assignment := _ASSIGNMENT.match(line[:_KEY_CHARACTERS]):
                here = table + _split_key(assignment[1])
            else:
                continue
            for depth in range(1, len(here) + 1):
                found.setdefault(here[:depth], number)
        return next((found[key[:n]] for n in range(len(key), 0, -1) if key[:n] in found), None)

    def _override(self, dotted: str, value: Any) -> None:
        key = _split_key(dotted)
        if not key:
            raise InputError(f"{dotted!r} is not a key. Write one such as sampler.seed.")
        table = self.tables
        for part in key[:-1]:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"{dotted} cannot be set, since {part} is not a table.")
        table[key[-1]] = copy.deepcopy(value)
        self._overridden.append(key)


class _PlacedError(InputError):
    """Its message already begins with the problem file."""


def _parse(path: Path | None, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply.") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if not found:
            raise InputError(f"{path}: this is not valid TOML: {error}.") from None
        line = text.split("\n")[int(found[2]) - 1].strip()[:200]
        cure = next((cure for fault, cure in _SYNTAX_CURES if re.search(fault, line)), "")
        message = f"{path}, line {found[2]}: `{line}` is not valid TOML ({found[1]}). {cure}"
        raise InputError(message.strip()) from None


def _split_key(dotted: str) -> Key:
    """Empty if it is no key. Quotes keep a dot inside a name."""
    try:
        return next(_leaves(tomllib.loads(f"{dotted} = 0")))[0]
    except (ValueError, StopIteration):
        return ()


def _leaves(item: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    if len(key) > _DEEPEST:
        raise InputError(f"{'.'.join(key[:3])}: tables are nested too deeply.")
    if isinstance(item, dict):
        for name, entry in item.items():
            yield from _leaves(entry, (*key, name))
    elif isinstance(item, list):
        for entry in item:
            yield from _leaves(entry, key)
    else:
        yield key, item
