"""What figures and exports call things. Once a problem is built, they have no bearing on it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from jaxinv._core.errors import InputError, at, flag, known_name, refuse_unknown

_LONGEST_TITLE, _LONGEST_UNIT = 200, 30


@dataclass(frozen=True)
class Labels:
    title: str = ""
    length: str = ""
    """The unit of the grid's axes."""
    units: tuple[tuple[str, str], ...] = ()
    """Each a prior, a derived value or a data set, and its unit."""
    elevation: bool = False
    """Whether figures show −z."""

    @classmethod
    def from_table(cls, table: Any, names: Collection[str] | None = None) -> "Labels":
        """`names` are those that may have a unit; by default, any."""
        if not isinstance(table, Mapping):
            raise InputError(f'expected a table such as {{ title = "Line 1" }}, not {table!r:.60}.')
        refuse_unknown(table, ("title", "length", "units", "elevation"))
        units = table.get("units", {})
        if not isinstance(units, Mapping):
            raise InputError('units must be a table such as { velocity = "m/s", picks = "s" }.')
        with at("units"):
            for name, unit in units.items():
                known_name("name", name, units if names is None else names)
                _text(name, unit, _LONGEST_UNIT)
        return cls(
            _text("title", table.get("title", ""), _LONGEST_TITLE),
            _text("length", table.get("length", ""), _LONGEST_UNIT),
            tuple(sorted(units.items())),
            flag("elevation", table.get("elevation", False)),
        )

    def to_table(self) -> dict[str, Any]:
        """Without the keys that say nothing."""
        table = vars(self) | {"units": dict(self.units)}
        return {key: value for key, value in table.items() if value}

    def unit(self, name: str) -> str:
        return dict(self.units).get(name, "")

    def of(self, name: str, text: str | None = None) -> str:
        """`text`, or else the name, with that name's unit."""
        return _with_unit(name if text is None else text, self.unit(name))

    def of_length(self, text: str) -> str:
        return _with_unit(text, self.length)

    def of_axis(self, name: str) -> str:
        vertical = "elevation" if self.elevation else "depth z"
        return self.of_length(vertical if name == "z" else name)

    def position(self, axis: str, value: float) -> str:
        """Such as "x = 4", or "elevation 612"."""
        if axis == "z" and self.elevation:
            return f"elevation {0 - value:.10g}"
        return f"{axis} = {value:.10g}"


def _text(key: str, value: Any, longest: int) -> str:
    if not isinstance(value, str) or len(value) > longest or not value.isprintable():
        raise InputError(
            f"{key} must be one line of text in quotes, of at most {longest} characters, not "
            f"{value!r:.60}."
        )
    return value


def _with_unit(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text
