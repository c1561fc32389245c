"""Runs a command, prints its result, and turns whatever goes wrong into a line and a status."""

import importlib
import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from jaxinv._cli.options import parser

_NOT_PASSED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_MODULES = {"resume": "run"}  # commands that are not in a module of their own name


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # not every console can show χ² or a user's names
            stream.reconfigure(errors="replace")
    options = vars(parser().parse_args(argv))
    try:
        return _guarded(options)
    except KeyboardInterrupt as stop:
        print(f"\n{str(stop) or 'Interrupted.'}", file=sys.stderr, flush=True)
        if getattr(stop, "is_still_computing", False):  # which Python would wait for as it exits
            os._exit(_INTERRUPTED)
        return _INTERRUPTED


def _guarded(options: dict[str, Any]) -> int:
    from jaxinv._core.errors import InputError, InputWarning  # here, as --help needs no NumPy

    try:
        with _plain_warnings(InputWarning):
            text, status = _execute(**options)
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _refuse(f"{place}{error.strerror or error}.")
    except MemoryError:
        return _refuse("this machine's memory ran out. Use larger cells, or fewer chains or draws.")
    try:
        print(text, flush=True)
    except OSError as error:
        _silence(sys.stdout)
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has all that it wants
            return _refuse(f"could not write the output: {error.strerror}.")
    return status


def _execute(command: str, as_json: bool = False, **options: Any) -> tuple[str, int]:
    module = importlib.import_module(f"jaxinv._commands.{_MODULES.get(command, command)}")
    result = getattr(module, command)(**options)
    status = _NOT_PASSED if command == "doctor" and not result["passed"] else 0
    if as_json:
        return json.dumps(result, indent=2), status
    if command in ("run", "resume"):
        return _ending(result), status
    return module.describe(result) if hasattr(module, "describe") else str(result), status


def _ending(result: Any) -> str:
    import jax

    from jaxinv._results.summary_text import describe

    if jax.process_index():  # of several processes, the first speaks
        return ""
    return f"{describe(result.summary)}\n\nReport: {result.path / 'report.html'}"


def _refuse(message: str) -> int:
    try:
        print(f"error: {message}", file=sys.stderr, flush=True)
    except OSError:  # it goes to a log on the disk that is full
        _silence(sys.stderr)
    return _BAD_INPUT


def _silence(stream: TextIO) -> None:
    """Or Python would try again as it exits, complain, and change the status."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def _plain_warnings(ours: type[Warning]) -> Iterator[None]:
    """Show each of our warnings once, as one line, with no file and line of our source."""
    shown: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        line = " ".join(map(str.strip, str(message).splitlines()))
        if not issubclass(category, ours):
            usual(message, category, *more, **named)
        elif line not in shown:
            shown.add(line)
            print(f"warning: {line}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ours)
        warnings.showwarning = show
        yield
