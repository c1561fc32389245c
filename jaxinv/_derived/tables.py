"""From the user's `[derived.NAME]` tables to objects."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxinv._core.component import arguments, is_built_in
from jaxinv._core.errors import InputError, at, refuse_unknown
from jaxinv._core.grid import Grid
from jaxinv._derived.base import Derived
from jaxinv._derived.by_facies import ByFacies
from jaxinv._derived.expression import Expression
from jaxinv._derived.layers import Layers
from jaxinv._derived.sharpened import SharpFacies
from jaxinv._priors.base import Prior
from jaxinv._priors.capabilities import CutFromScores

Tables = dict[str, dict[str, Any]]

# The keys of each kind. The first names the kind, and all but the optional ones are needed.
_KEYS = {
    "expression": ("expression",),
    "layers": ("layers", "thicknesses", "mixing", "transition"),
    "facies": ("facies", "values"),
    "sharpened": ("sharpened",),
}
_OPTIONAL = ("mixing", "transition")


def kind_of(table: Mapping[str, Any]) -> str:
    """Of a checked table."""
    return next(kind for kind in _KEYS if kind in table)


def checked_tables(given: Any) -> Tables:
    """Text stands for a table with that `expression`."""
    if not isinstance(given, Mapping):
        raise InputError('derived must give tables by name: {"v": {"expression": "1 / s"}}.')
    tables = {}
    for name, table in given.items():
        with at(f"derived.{name}"):
            tables[name] = _checked({"expression": table} if isinstance(table, str) else table)
    return tables


def with_facies_apart(priors: Mapping[str, Prior], tables: Tables) -> tuple[dict, Tables]:
    """Split each prior whose `values` hold names, and which therefore draws facies 0, 1, 2…

    It becomes the prior NAME_facies, and NAME is derived from that. So the facies are stored and
    judged apart from their values, and gradients reach those.
    """
    priors, tables = dict(priors), dict(tables)
    for name, prior in list(priors.items()):
        values = (arguments(prior) or {}).get("values") if is_built_in(type(prior)) else None
        if not isinstance(values, list | tuple) or not any(isinstance(v, str) for v in values):
            continue
        if {"facies": name, "values": list(values)} in tables.values():
            continue  # it was split for an earlier problem
        for taken in {f"{name}_facies"} & {*priors, *tables} | {name} & {*tables}:
            raise InputError(
                f"prior.{name}: its values hold names, so it is stored as '{name}' and "
                f"'{name}_facies'. Give the other '{taken}' another name."
            )
        priors[f"{name}_facies"] = priors.pop(name)
        tables[name] = {"facies": f"{name}_facies", "values": list(values)}
    return priors, with_sharp_facies(priors, tables)


def with_sharp_facies(priors: Mapping[str, Prior], tables: Tables) -> Tables:
    """Add NAME_facies for each prior whose cells blend their facies."""
    tables = dict(tables)
    for name, prior in priors.items():
        if isinstance(prior, CutFromScores) and not prior.categories:
            table, stored = {"sharpened": name}, f"{name}_facies"
            if stored in priors or tables.setdefault(stored, table) != table:
                raise InputError(
                    f"prior.{name}: it has a transition, so its facies are stored as '{stored}'. "
                    f"Give the other '{stored}' another name."
                )
    return tables


def with_mixing(tables: Tables, velocities: Collection[str], slownesses: Collection[str]) -> Tables:
    """Settle how all layers mix, given the names that traveltime models read as each."""
    found = {*velocities, *(name for name in tables if "velocity" in name.lower())} - {*slownesses}
    pending = list(found)
    while pending:  # what a velocity is put together from is a velocity
        table = tables.get(pending.pop(), {})
        parts = table.get("layers", table.get("values"))
        for part in parts if isinstance(parts, list) else ():
            if isinstance(part, str) and part not in found:
                found.add(part)
                pending.append(part)
    return {
        name: {"mixing": "harmonic" if name in found else "arithmetic"} | table
        if "layers" in table
        else table
        for name, table in tables.items()
    }


def built(
    table: Mapping[str, Any], grid: Grid | None, priors: Mapping[str, Prior], names: Collection[str]
) -> Derived:
    if "expression" in table:
        return Expression(grid, names, **table)
    if "sharpened" in table:
        return SharpFacies(priors, **table)
    return Layers(grid, **table) if "layers" in table else ByFacies(priors, **table)


def _checked(table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f'write a table such as {{"expression": "1 / s"}}, not {table!r:.60}.')
    refuse_unknown(table, [key for keys in _KEYS.values() for key in keys])
    kinds = [kind for kind, keys in _KEYS.items() if table.keys() & set(keys)]
    if len(kinds) != 1:
        raise InputError(
            "give exactly one of: expression; layers and thicknesses; or facies and values."
        )
    for key in _KEYS[kinds[0]]:
        if key not in table and key not in _OPTIONAL:
            raise InputError(f"the key '{key}' is missing. Add it.")
    return {key: _plain(value) for key, value in table.items()}


def _plain(value: Any) -> Any:
    """As JSON would give it back, since a run's manifest keeps the table."""
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value.tolist() if hasattr(value, "tolist") else value
