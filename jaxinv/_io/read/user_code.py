"""Importing the user's own functions and classes, named as "module:name". This runs their code."""

import functools
import importlib
import sys
import traceback
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from jaxinv._core.errors import InputError, UnknownNameError, suggest


class Origin(NamedTuple):
    """How to import an object again."""

    spec: str
    folder: Path | None
    """Where its module lies; None if that is installed."""
    files: tuple[Path, ...]
    """The source files in use under `folder`."""


_loaded: dict[int, tuple[Any, Origin]] = {}
_local_modules: set[str] = set()


def load_object(spec: str, folder: Path) -> Any:
    """The object that `spec` names, looked for in `folder` first and then among installed code."""
    module_name, _, name = str(spec).partition(":")
    if not all(part.isidentifier() for part in (*module_name.split("."), *name.split("."))):
        raise InputError(f'{spec!r} does not name code. Write "module:name", without ".py".')
    folder = Path(folder).resolve()
    top = module_name.partition(".")[0]
    local = (folder / f"{top}.py").is_file() or (folder / top).is_dir()
    try:
        module = (
            _import_from(folder, module_name) if local else importlib.import_module(module_name)
        )
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in (top, module_name):
            raise InputError(
                f"there is no module '{module_name}'. Put {top}.py in {folder}, or install it."
            ) from None
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = (
            "" if isinstance(error, SyntaxError) else f" ({frame.filename}, line {frame.lineno})"
        )
        raise InputError(f"importing '{module_name}' failed: {error!r}{place}.") from None
    try:
        found = functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [known for known in vars(module) if not known.startswith("_")]
        raise UnknownNameError(f"'{module_name}' has no '{name}'.", suggest(name, public)) from None
    files = {Path(module.__file__ or ""), *_modules_under(folder).values()} if local else set()
    _loaded[id(found)] = found, Origin(spec, folder if local else None, tuple(sorted(files)))
    return found


def origin_of(code: Any) -> Origin | None:
    """None for what cannot be imported again: a lambda, or something defined in a script."""
    if id(code) in _loaded:
        return _loaded[id(code)][1]
    module_name, name = getattr(code, "__module__", "__main__"), getattr(code, "__qualname__", "")
    module = sys.modules.get(module_name)
    if module_name == "__main__" or getattr(module, name, None) is not code:
        return None
    file = _local_file(module)
    if file is None:
        return Origin(f"{module_name}:{name}", None, ())
    folder = file.parents[module_name.count(".") + (file.stem == "__init__")]
    return Origin(f"{module_name}:{name}", folder, tuple(_modules_under(folder).values()))


class _FromSource(SourceFileLoader):
    """Python's cached bytecode misses an edit that keeps a file's length and its second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _SourcesUnder(NamedTuple):
    """Finds the user's modules under a folder, to be loaded from their source."""

    folder: Path

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        file = _local_source(spec and spec.origin)
        if spec is None or file is None or not file.is_relative_to(self.folder):
            return None
        spec.loader = _FromSource(name, str(file))
        return spec


def _import_from(folder: Path, name: str) -> ModuleType:
    """Import afresh, since another problem may have had modules of the same names."""
    top = name.partition(".")[0]
    imported = _local_modules | {known for known in sys.modules if known.partition(".")[0] == top}
    hidden = {known: sys.modules.pop(known) for known in imported if known in sys.modules}
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder := _SourcesUnder(folder))
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    finally:
        sys.path.remove(str(folder))
        sys.meta_path.remove(finder)
        # A user's `random.py` must not replace the library's module of that name.
        theirs = {known: module for known, module in hidden.items() if known not in _local_modules}
        sys.modules.update(theirs)
        _local_modules.update(_modules_under(folder).keys() - before - theirs.keys())


def _local_file(module: ModuleType | None) -> Path | None:
    return _local_source(getattr(module, "__dict__", {}).get("__file__"))


def _local_source(name: object) -> Path | None:
    """A module's file, unless it is part of Python, of jaxinv or of an installed package."""
    if not isinstance(name, str) or not name.endswith(".py"):
        return None
    file = Path(name).absolute()
    installed = {"site-packages", "dist-packages"} & set(file.parts)
    ours = file.is_relative_to(Path(__file__).parents[2])  # jaxinv/
    return (
        None if installed or ours or file.is_relative_to(Path(traceback.__file__).parent) else file
    )


def _modules_under(folder: Path) -> dict[str, Path]:
    """Less the script that is running, which `multiprocessing` gives a second name."""
    script = sys.modules.get("__main__")
    files = {
        name: _local_file(each) for name, each in list(sys.modules.items()) if each is not script
    }
    return {
        name: file
        for name, file in files.items()
        if file and file.is_relative_to(folder) and file.is_file()
    }
