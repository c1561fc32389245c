"""A sweep's folder.

sweep.json  the settings of each run ever asked for, in the order of their folders
runs/N/     ordinary run folders
sweep.csv, sweep.html  the comparison of the runs last asked for
"""

from pathlib import Path
from typing import Any

from jaxinv._core.errors import InputError
from jaxinv._io.write.outputs import write_json
from jaxinv._store.folder import read_json
from jaxinv._store.guard import require_outside_runs
from jaxinv._store.upgrade import RESULTS_VERSION


def read_settings(path: Path) -> list[dict[str, Any]]:
    """Those of each run. Refuses a folder where a sweep would overwrite files."""
    if not (path / "sweep.json").exists():
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Give a folder for the sweep.")
        require_outside_runs(path)
        for name in ("run.json", "runs", "sweep.csv", "sweep.html"):
            if (path / name).exists():
                raise InputError(f"{path} holds {name}, but no sweep. Choose another folder.")
        return []
    content = read_json(path / "sweep.json")
    if content.get("format_version") != RESULTS_VERSION or not isinstance(
        content.get("runs"), list
    ):
        raise InputError(f"{path / 'sweep.json'} is damaged, or from a newer jaxinv.")
    return content["runs"]


def write_settings(path: Path, settings: list[dict[str, Any]]) -> None:
    write_json(path / "sweep.json", {"format_version": RESULTS_VERSION, "runs": settings})


def run_folder(path: Path, index: int) -> Path:
    return path / "runs" / f"{index + 1:03}"
