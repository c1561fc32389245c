"""How an object shows itself in a notebook, without knowing of the code that draws it."""

from collections.abc import Callable
from typing import Any

Bundle = dict[str, str]
"""The same thing as plain text and as HTML, by media type."""

_renderer: Callable[[Any], Bundle] | None = None


def set_renderer(renderer: Callable[[Any], Bundle]) -> None:
    """The package's `__init__` calls this, as it lies above both the objects and the report."""
    global _renderer
    _renderer = renderer


def rendered(shown: object) -> Bundle:
    assert _renderer is not None
    return _renderer(shown)
