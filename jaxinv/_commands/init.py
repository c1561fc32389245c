"""`jaxinv init`."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxinv._config.examples.projects import EXAMPLES, example_files
from jaxinv._config.first_guess.reading import read_survey
from jaxinv._config.first_guess.text import HEADING, propose
from jaxinv._core.errors import InputError, choice
from jaxinv._core.text import as_typed
from jaxinv._io.read.text import split_part
from jaxinv._io.write.outputs import writing
from jaxinv._run.devices import prepare_jax
from jaxinv._store.guard import require_outside_runs


def init(
    folder: str | os.PathLike[str],
    *,
    example: str | None = None,
    picks: str | os.PathLike[str] | None = None,
    columns: Mapping[str, int | str] | None = None,
    elevation: bool | None = None,
    cell: float | None = None,
    survey: str | None = None,
    offset: float | None = None,
    sources: str | os.PathLike[str] | None = None,
    receivers: str | os.PathLike[str] | None = None,
    time_unit: str | None = None,
    layers: int | None = None,
) -> Path:
    """Write a working project, from an example or from your picks. Nothing is overwritten.

    Args:
        folder: The folder for the project.
        example: `"crosshole"` (the default), `"channels"`, `"refraction"` or `"bedrock"`. Their
            data are made up.
        picks: A file of your own traveltimes, which is copied into the project.
        columns: Which column of `picks` is which, if its header does not tell.
        elevation: Whether z in `picks` points up. By default the header decides.
        cell: The size of the grid's cells. By default they are as large as the noise allows.
        survey: `"surface"`, `"crosshole"`, `"vsp"`, `"downhole"` or `"plan"`. By default the
            sensors' places decide.
        offset: The distance from the shot to the borehole, if `picks` has only depths and times.
        sources: A table of the sources' stations and positions, if `picks` names stations.
        receivers: The same for the receivers.
        time_unit: The unit of the times in `picks`, such as `"ms"`, if it states none or a wrong
            one.
        layers: For a surface survey, the number of layers, such as 2 for soil on rock. Their
            interfaces lie at `depth_1` and so on. By default the ground is smooth.

    Returns:
        The path of the problem file.

    Example:
        >>> jaxinv.init("site").as_posix()
        'site/problem.toml'
    """
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the project.")
    _require_free(folder / "problem.toml")
    prepare_jax()  # once JAX has computed, a `run` that follows could not claim every core
    if picks is None:
        options = columns, elevation, cell, layers, survey, offset, sources, receivers, time_unit
        if any(option is not None for option in options):
            raise InputError("every option but --example is for your picks. Add --picks.")
        files = example_files(choice("example", example or "crosshole", EXAMPLES))
    elif example is not None:
        raise InputError("give either --example or --picks, and not both.")
    else:
        tables = {"file": picks, "sources": sources, "receivers": receivers}
        paths = {key: Path(path) for key, path in tables.items() if path is not None}
        keys = {
            "columns": columns,
            "elevation": elevation,
            "offset": offset,
            "time_unit": time_unit,
        }
        found, keys = read_survey(
            picks, survey, keys | {"sources": sources, "receivers": receivers}
        )
        files = _copies(paths.values())
        names = {key: path.name for key, path in paths.items()}
        files["problem.toml"] = propose(found, names | keys | names, cell, layers).encode()
    _write_new(folder, files)
    return folder / "problem.toml"


def describe(problem: Path) -> str:
    file, out = as_typed(problem), as_typed(problem.parent / "run")
    heading, taken = problem.read_text(encoding="utf-8").partition("\n")[0], ""
    if heading.startswith(HEADING):
        taken = (
            f"Took the picks for {heading.removeprefix(HEADING)} If they are not, give --survey.\n"
        )
    return f"{taken}Wrote {problem}. Next:\n  jaxinv check {file}\n  jaxinv run {file} --out {out}"


def _copies(paths: Iterable[Path]) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for file, _ in map(split_part, paths):
        if files.setdefault(file.name, content := file.read_bytes()) != content:
            raise InputError(f"two different files are called {file.name}. Rename one.")
    return files


def _require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists, and nothing is overwritten. Use another folder.")
    require_outside_runs(path)


def _write_new(folder: Path, files: Mapping[str, bytes]) -> None:
    """All of them or none. One that is already there, byte for byte, is left as it is."""
    new = {
        folder / name: content
        for name, content in files.items()
        if not ((folder / name).is_file() and (folder / name).read_bytes() == content)
    }
    for path in new:
        _require_free(path)
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    try:
        for path, content in new.items():
            with writing(path), path.open("xb") as file:
                written.append(path)
                file.write(content)
    except BaseException:
        for path in written:
            path.unlink()
        raise
