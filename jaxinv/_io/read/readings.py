"""Which files have been read; and, only while `check` asks, what was read from each."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

_MOST_LEVELS = 12  # different values, up to which each is counted

_READINGS: ContextVar[list[dict[str, Any]] | None] = ContextVar("readings", default=None)
_KEY: ContextVar[tuple[str, ...]] = ContextVar("key", default=())
_read: set[str] = set()
_written: set[str] = set()


def note_read(path: Path) -> None:
    _read.add(os.path.realpath(path))


def note_written(path: Path) -> None:
    _written.add(os.path.realpath(path))


def files_read() -> list[Path]:
    """By this process, less what it wrote itself: a script may export, read and export again."""
    return [Path(name) for name in _read - _written]


@contextmanager
def recorded() -> Iterator[list[dict[str, Any]]]:
    """The files that are read inside, each as JSON values: its `key`, its `file` and its facts."""
    readings: list[dict[str, Any]] = []
    token = _READINGS.set(readings)
    try:
        yield readings
    finally:
        _READINGS.reset(token)


@contextmanager
def read_for(*key: str) -> Iterator[None]:
    """Add to the dotted key under which the files that are read inside are recorded."""
    token = _KEY.set(_KEY.get() + key)
    try:
        yield
    finally:
        _KEY.reset(token)


def record(path: Path, facts: Callable[[], dict[str, Any]]) -> None:
    """`facts` is called only if a record is being kept, as it may sort a large image."""
    readings = _READINGS.get()
    if readings is not None:
        readings.append({"key": ".".join(_KEY.get()), "file": str(path), **facts()})


def spread_of(values: Float[np.ndarray, "*shape"]) -> dict[str, Any]:
    """The range of the known values and, if a few of them repeat, the count of each."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if not len(levels):
        return {}
    found: dict[str, Any] = {"min": float(levels[0]), "max": float(levels[-1])}
    found["different"] = len(levels)
    if 1 < len(levels) <= _MOST_LEVELS and counts.max() > 1:
        found |= {"levels": levels.tolist(), "counts": counts.tolist()}
    return found
