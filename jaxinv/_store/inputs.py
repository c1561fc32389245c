"""A run folder's own copy of its problem, from which it is resumed wherever it is moved.

    inputs/problem.json  every object as its type and its constructor's arguments
    inputs/arrays/N.npy  the arrays among those arguments
    inputs/code/N/       the user's modules, if the problem names any
    inputs/original/     the problem file and the files that it names, for the record

Nothing is pickled. Only `restore` imports the user's modules.
"""

import contextlib
import io
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np

from jaxinv._core.component import Component, arguments, is_sparse
from jaxinv._core.errors import InputError, is_masked
from jaxinv._core.grid import Grid
from jaxinv._core.text import as_typed
from jaxinv._io.read.user_code import load_object, origin_of
from jaxinv._noise import Noise
from jaxinv._problem import Data, Problem
from jaxinv._registry import FORWARDS, PRIORS, SAMPLERS
from jaxinv._samplers.base import Sampler
from jaxinv._store.folder import RunFolder, digest, digest_of, read_json
from jaxinv._store.manifest import StoredInputs, grid_from_json, original_name

_FAMILIES = {"prior": PRIORS, "forward": FORWARDS, "sampler": SAMPLERS}
_PARTS = {"problem": Problem, "data": Data, "noise": Noise}
_CODE = {"code", "absent"}


class _Encoder:
    """Turns objects into JSON, and collects the files that go with it."""

    def __init__(self, run: Path) -> None:
        self.run = run
        self.files: dict[str, bytes] = {}
        self.originals: dict[str, str] = {}
        self.code_folders: list[str] = []

    def __call__(self, item: Any) -> Any:
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, Grid):
            return {"grid": item.to_json()}
        if isinstance(item, Mapping):
            return {"table": [[self(key), self(value)] for key, value in item.items()]}
        if isinstance(item, list | range):
            return [self(entry) for entry in item]
        if isinstance(item, tuple):
            return {"tuple": [self(entry) for entry in item]}
        if isinstance(item, Component) and (given := arguments(item)) is not None:
            if isinstance(item, Problem):  # the manifest has the labels, which may differ on resume
                given = {key: value for key, value in given.items() if key != "labels"}
            return {"class": self._class(type(item)), "arguments": self(given)}
        if is_sparse(item):
            rows = item.tocsr()
            return {"sparse": self([rows.data, rows.indices, rows.indptr, list(rows.shape)])}
        if eqx.is_array(item) or (hasattr(item, "__array__") and not callable(item)):
            if is_masked(item):  # what lies under the mask is no part of the problem
                masked = np.ma.asarray(item)
                return {"masked": [self(masked.filled(0)), self(np.ma.getmaskarray(masked))]}
            content = io.BytesIO()
            np.save(content, np.asarray(item), allow_pickle=False)
            name = f"arrays/{sum(file.startswith('arrays/') for file in self.files)}.npy"
            self.files[name] = content.getvalue()
            return {"array": name}
        return self._code(item)

    def keep_original(self, file: Path, name: str) -> None:
        self.files[name] = file.read_bytes()
        self.originals[_place(file, self.run)] = digest(self.files[name])

    def _class(self, cls: type) -> Any:
        for kind, family in _FAMILIES.items():
            if name := family.name_of(cls):
                return {"family": kind, "type": name}
        part = next((name for name, known in _PARTS.items() if known is cls), None)
        return {"part": part} if part else self._code(cls)

    def _code(self, item: Any) -> Any:
        origin = origin_of(item)
        if origin is None:
            return {"absent": getattr(item, "__name__", type(item).__name__)}
        copy = len(self.code_folders)
        self.code_folders.append(_relative(origin.folder or self.run, self.run))
        for file in origin.files if origin.folder else ():
            if origin.folder and file.is_file():
                self.keep_original(
                    file, f"code/{copy}/{file.relative_to(origin.folder).as_posix()}"
                )
        return {"code": origin.spec, "copy": copy}


def to_store(
    run: Path, problem: Problem, sampler: Sampler, files: Iterable[Path]
) -> tuple[StoredInputs, dict[str, bytes]]:
    """What the manifest keeps in order to notice changes, and the files of `inputs/`."""
    encode = _Encoder(run)
    recipe = {"problem": encode(problem), "sampler": encode(sampler)}
    encode.files["problem.json"] = json.dumps(recipe).encode()
    needed = {name: digest(content) for name, content in encode.files.items()}
    for file in {_place(file, run): file for file in files}.values():
        earlier = [name for name in encode.files if name not in needed]
        encode.keep_original(file, original_name(file.name, earlier))
    return StoredInputs(needed, encode.originals, encode.code_folders), encode.files


def restore(
    folder: RunFolder, problem: Problem | None = None, in_place: bool = False
) -> tuple[Problem, Sampler]:
    """The problem and sampler as they were at the start. `problem` stands in for the stored one.

    The user's modules are imported `in_place`, where they stood, or else from the folder's copies.
    """
    inputs, kept, recipe = folder.home / "inputs", folder.manifest.inputs, _checked_recipe(folder)
    if problem is not None:
        _require_same_recipe(folder, problem, recipe["problem"])
        return problem, _Decoder(inputs)(recipe["sampler"])
    decode = _Decoder(inputs, [folder.path / name for name in kept.code_folders] * in_place)
    return decode(recipe["problem"]), decode(recipe["sampler"])


def changed_files(folder: RunFolder) -> list[Path]:
    """Those of the user's that are still there, with another content."""
    before = {folder.path / name: was for name, was in folder.manifest.inputs.originals.items()}
    return [file for file, was in before.items() if digest_of(file) not in (None, was)]


def modules(folder: RunFolder) -> list[Path]:
    """Where the user's modules stood."""
    return [folder.path / name for name in folder.manifest.inputs.originals if name.endswith(".py")]


def arrays_then_and_now(
    folder: RunFolder, problem: Problem
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Those that the run began with, and those of a problem."""
    encode, copies = _Encoder(folder.path), folder.manifest.inputs.copies
    encode(problem)
    then = [folder.home / "inputs" / name for name in copies if name.startswith("arrays/")]
    now = [io.BytesIO(file) for name, file in encode.files.items() if name.startswith("arrays/")]
    return list(map(np.load, then)), list(map(np.load, now))


def same_priors(folder: RunFolder, problem: Problem) -> set[str]:
    """The priors that are built from the same arguments as the run's of that name."""
    encode, given = _Encoder(folder.path), arguments(problem) or {}
    stored = _comparable(_checked_recipe(folder)["problem"], folder.manifest.inputs.copies)
    then = dict(_argument(stored, "priors").get("table", []))
    now = {name: encode(prior) for name, prior in given.get("priors", {}).items()}
    digests = {name: digest(content) for name, content in encode.files.items()}
    same = {name for name in now if _comparable(now[name], digests) == then.get(name)}
    differ = now.keys() - same  # the problem adds priors of its own, and names facies apart
    return {name for name in problem.priors if not {name, name.removesuffix("_facies")} & differ}


def built_in_problem(folder: RunFolder) -> Problem | None:
    """The problem as it was at the start; None if it is now refused, or has the user's code."""
    recipe = _checked_recipe(folder)
    with contextlib.suppress(InputError):
        if not _has_code(recipe["problem"]):
            return _Decoder(folder.home / "inputs")(recipe["problem"])
    return None


def stored_noise(folder: RunFolder, name: str) -> Noise | None:
    """That of a data set, with no code run. None if the user's own classes hide it."""
    data = dict(_argument(_checked_recipe(folder)["problem"], "data").get("table", []))
    item = _argument(data.get(name, {}), "noise")
    return None if not item or _has_code(item) else _Decoder(folder.home / "inputs")(item)


def stored_seed(folder: RunFolder) -> int:
    return _argument(_checked_recipe(folder)["sampler"], "seed") or 0


def _checked_recipe(folder: RunFolder) -> dict[str, Any]:
    inputs = folder.home / "inputs"
    for name, before in folder.manifest.inputs.copies.items():
        if digest_of(inputs / name) != before:
            raise InputError(
                f"{inputs / name} is missing or has changed since the run began, so new draws "
                "would not match the saved ones. Put it back, or start a new run."
            )
    return read_json(inputs / "problem.json")


def _argument(item: Any, key: str) -> Any:
    """That of an object in a recipe; empty if it has none, or is the user's own."""
    stated = item.get("arguments", {}) if isinstance(item, dict) else {}
    return dict(stated.get("table", [])).get(key) or {}


def _has_code(item: Any) -> bool:
    if isinstance(item, dict):
        return bool(item.keys() & _CODE) or _has_code(list(item.values()))
    return isinstance(item, list) and any(map(_has_code, item))


def _require_same_recipe(folder: RunFolder, problem: Problem, recipe: Any) -> None:
    """The user's code may have any name, place and text. It is judged by what it gives."""
    encode, kept = _Encoder(folder.path), folder.manifest.inputs.copies
    now = encode(problem)
    digests = {name: digest(content) for name, content in encode.files.items()}
    if _comparable(now, digests) != _comparable(recipe, kept):
        raise InputError(
            f"this is not the problem that {folder.path} began with: its grid, priors, data or "
            f"noise differ. Build it as it was. {start_from_advice(folder)}"
        )


def start_from_advice(folder: RunFolder) -> str:
    return (
        "To go on with the change, start a new run from this one's models: `jaxinv run PROBLEM "
        f"--out NEW --start-from {as_typed(folder.path)}`."
    )


def _comparable(item: Any, digests: Mapping[str, str]) -> Any:
    """A recipe as JSON holds it, with no names of code, and with its arrays' digests."""
    match item:
        case {"array": name}:
            return digests[name]
        case dict() if item.keys() & _CODE:
            return "code"
        case dict():
            return {key: _comparable(value, digests) for key, value in item.items()}
        case list() | tuple():
            return [_comparable(entry, digests) for entry in item]
    return "nan" if item != item else item


class _Decoder:
    def __init__(self, inputs: Path, code_folders: Sequence[Path] = ()) -> None:
        self.inputs, self.code_folders = inputs, code_folders

    def __call__(self, item: Any) -> Any:
        match item:
            case list():
                return [self(entry) for entry in item]
            case {"tuple": entries}:
                return tuple(self(entries))
            case {"grid": grid}:
                return grid_from_json(grid)
            case {"table": pairs}:
                return {self(key): self(value) for key, value in pairs}
            case {"array": name}:
                return np.load(self.inputs / name, allow_pickle=False)
            case {"masked": [values, mask]}:
                return np.ma.MaskedArray(self(values), self(mask))
            case {"sparse": [*parts, shape]}:
                from scipy.sparse import csr_array

                return csr_array(tuple(self(parts)), shape=tuple(shape))
            case {"family": kind, "type": name}:
                return _FAMILIES[kind][name]
            case {"part": name}:
                return _PARTS[name]
            case {"class": cls, "arguments": given}:
                return self(cls)(**self(given))
            case {"code": spec, "copy": copy}:
                if self.code_folders:
                    return load_object(spec, self.code_folders[copy])
                return load_object(spec, self.inputs / "code" / str(copy))
            case {"absent": name}:
                raise InputError(
                    f"the problem uses '{name}', which was defined in a script and so is not in "
                    "the run folder. Resume from Python: jaxinv.resume(folder, problem=problem)."
                )
        return item


def _relative(path: Path, run: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), run.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _place(file: Path, run: Path) -> str:
    """A link keeps its own name, which is that of its copy."""
    return Path(_relative(file.parent, run), file.name).as_posix()
