"""The files of a run folder that hold its state. Reading them runs no code.

    run.json       the manifest: what the arrays are
    progress.json  how far the run is; replaced whole after the draws that it counts are written
    draws/N.bin    one stream: rows of (chains, *shape) little-endian float32, only appended to
    fixed/*.npy    one array that does not grow

Files are numbered or hashed, never named by the user, so no name can reach outside the folder.
"""

import contextlib
import hashlib
import io
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, warn
from jaxinv._io.write.outputs import write_bytes, write_json
from jaxinv._store import upgrade
from jaxinv._store.guard import REPLACEMENT
from jaxinv._store.manifest import Manifest
from jaxinv._store.progress import Progress

DTYPE = np.dtype("<f4")
SEAL = "crc32.json"
"""A checkpoint's last file, which lists the others. Orbax has no checksum of an array's bytes."""
UNFINISHED = ".jaxinv-unfinished.json"
"""A manifest or a seal, while its files are being written or removed."""
_MALFORMED = (AttributeError, KeyError, TypeError, ValueError)


@dataclass(frozen=True)
class Stream:
    """Draws on disk, read in pieces so that memory does not grow with the run."""

    path: Path
    chains: int
    draws: int
    shape: tuple[int, ...]
    skipped: int = 0
    """The rows of the file that come before the first draw."""

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def row_bytes(self) -> int:
        return self.chains * self.cells * DTYPE.itemsize

    def read_draws(
        self, start: int = 0, stop: int | None = None
    ) -> Float[np.ndarray, "chain draw *shape"]:
        stop = self.draws if stop is None else min(stop, self.draws)
        count = (stop - start) * self.chains * self.cells
        rows = np.fromfile(self.path, DTYPE, count, offset=(self.skipped + start) * self.row_bytes)
        return rows.reshape(stop - start, self.chains, *self.shape).swapaxes(0, 1)

    def read_cells(self, start: int, stop: int) -> Float[np.ndarray, "chain draw cell"]:
        """Every draw of a range of the flattened cells."""
        stop = min(stop, self.cells)
        if stop - start == self.cells:
            return self.read_draws().reshape(self.chains, self.draws, self.cells)
        rows = np.empty((self.draws * self.chains, stop - start), DTYPE)
        with self.path.open("rb", buffering=0) as file:
            for index, row in enumerate(rows, self.skipped * self.chains):
                file.seek((index * self.cells + start) * DTYPE.itemsize)
                file.readinto(row.data)
        return rows.reshape(self.draws, self.chains, stop - start).swapaxes(0, 1)


class RunFolder:
    """A run as it stood when opened, whether finished or still going.

    Streams, by (group, name):
        ("posterior", prior), ("predicted", data set): as the sampler drew them.
        ("misfit", data set): χ² per datum in use.
        ("stats", "log_likelihood"): without its normalising constant, so near −n/2 for n data.
        ("stats", "acceptance"): since the previous draw, pooled over chains.
        ("warmup", "log_likelihood"), ("warmup", "iteration"): a trace of warm-up.

    Fixed arrays, by (group, name), each present only where it applies:
        ("prior", prior): independent prior draws, (draw, *shape). ("truth", prior).
        ("exact_mean" | "exact_std", prior): the posterior's, where the sampler knows them.
        ("observed" | "std" | "used" | "bias" | "sources" | "receivers" | "coverage", data set):
        `used` is a mask; `bias` is the modelling error's mean; sensors are rows of (x, y, z).
        ("lateness", data set): how much sooner its picks arrive with a wider `margin`.
        ("whitener", data set): of the data in use, if they have both statics and a covariance.
        ("lines" | "file", data set): under Student's t, each datum's line; the name of its file,
        and the word for a line of it.
        ("probe_…", name): what the user's own code gave at the start, for `resume` to compare.
    """

    def __init__(self, path: str | os.PathLike[str], *, newest: bool = False) -> None:
        """If a run has begun beside the one that it is to replace, that is the `newest`."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"expected a run folder's path, not a {type(path).__name__}.")
        self.path = Path(path).absolute()
        homes = [self.path, self.path / REPLACEMENT][:: -1 if newest else 1]
        home = next((home for home in homes if (home / "run.json").is_file()), None)
        if home is None:
            raise InputError(f"{path} holds no run. Give the folder that `jaxinv run --out` wrote.")
        self._as_opened = _content(home / "run.json")
        self.manifest, self.progress = read_manifest(home / "run.json"), _progress_of(home)
        self.grid, self.stream_keys = self.manifest.grid, list(self.manifest.streams)

    @classmethod
    def create(
        cls,
        home: Path,
        manifest: Manifest,
        fixed: Mapping[tuple[str, str], np.ndarray],
        inputs: Mapping[str, bytes] | None = None,
    ) -> "RunFolder":
        """Lay out a folder. The manifest takes its name last, so a folder that has it is whole."""
        home.mkdir(parents=True, exist_ok=True)
        write_json(home / UNFINISHED, manifest.to_json())
        files = {f"draws/{index}.bin": b"" for index in range(len(manifest.streams))}
        files |= {f"inputs/{name}": content for name, content in (inputs or {}).items()}
        for name, content in files.items():
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            write_bytes(home / name, content, durable=bool(content))
        for key, values in fixed.items():
            _save(fixed_path(home, *key), values)
        write_json(home / "progress.json", Progress().to_json())
        (home / UNFINISHED).replace(home / "run.json")
        return cls(home.parent if home.name == REPLACEMENT else home, newest=True)

    @property
    def home(self) -> Path:
        """Where its files are: in `path`, unless it has yet to replace the run that is there."""
        for home in (self.path, self.path / REPLACEMENT):
            if (content := _content(home / "run.json")) == self._as_opened:
                return home
            with contextlib.suppress(InputError):
                if content and read_manifest(home / "run.json").token == self.manifest.token:
                    self._as_opened = content  # it has been upgraded since
                    return home
        fate = "given to another run" if holds_run(self.path) else "moved or removed"
        raise InputError(
            f"{self.path} has been {fate} since this result was opened. Open the run that you "
            "want with jaxinv.Result(folder)."
        )

    @property
    def warmup(self) -> int:
        """The iterations that warm-up has, or is to have."""
        return self.manifest.plan.warmup + self.progress.extra_warmup

    def reopened(self) -> "RunFolder":
        """The same run, as far as it is now."""
        return RunFolder(self.path, newest=self.home != self.path)

    def upgrade(self) -> None:
        """Before this jaxinv writes in it, so that an earlier one refuses what it cannot read."""
        if read_json(file := self.home / "run.json")["format_version"] != upgrade.FORMAT_VERSION:
            write_json(file, self.manifest.to_json())

    def input_files(self) -> list[Path]:
        """The user's files where they stood when the run began, and its copies of them."""
        inputs = self.manifest.inputs
        copies = [self.home / "inputs" / name for name in inputs.kept_originals]
        return [*(self.path / name for name in inputs.originals), *copies]

    def stream(self, group: str, name: str) -> Stream:
        index = self.stream_keys.index((group, name))
        rows, skipped = self.progress.draws, self.progress.discarded
        if group == "warmup":
            rows, skipped = self.progress.warmup_draws, 0
        shape = self.manifest.streams[group, name]
        path = self.home / "draws" / f"{index}.bin"
        stream = Stream(path, self.manifest.plan.chains, rows, shape, skipped)
        if not path.is_file() or path.stat().st_size < (skipped + rows) * stream.row_bytes:
            raise InputError(f"{path} is missing or cut short. Copy the run folder again, whole.")
        return stream

    def fixed(self, group: str, name: str) -> np.ndarray | None:
        path = fixed_path(self.home, group, name)
        if not path.exists():
            return None
        try:
            return np.load(path, allow_pickle=False)
        except (OSError, ValueError, EOFError):
            raise InputError(f"{path} is damaged. Copy the run folder again, whole.") from None

    def required(self, group: str, name: str) -> np.ndarray:
        """A fixed array that every data set has."""
        values = self.fixed(group, name)
        if values is None:
            raise InputError(
                f"{self.path} lacks the {group} values of '{name}'. "
                "Copy the run folder again, whole."
            )
        return values

    def replace_fixed(self, group: str, name: str, values: np.ndarray) -> None:
        _save(fixed_path(self.home, group, name), values)

    def append(
        self,
        group: str,
        name: str,
        rows: Float[np.ndarray, "draw chain *shape"],
        at: int | None = None,
    ) -> None:
        """Write from the file's row `at`, by default after what `progress` counts, which stays."""
        stream = self.stream(group, name)
        with stream.path.open("r+b") as file:
            file.seek((stream.skipped + stream.draws if at is None else at) * stream.row_bytes)
            file.write(np.ascontiguousarray(rows, DTYPE).tobytes())

    def flush(self) -> None:
        """Make the draws survive a power cut, as they must before a checkpoint counts on them."""
        for key in self.stream_keys:
            with self.stream(*key).path.open("r+b") as file:
                os.fsync(file.fileno())

    def save_progress(self) -> None:
        write_json(self.home / "progress.json", self.progress.to_json(), durable=False)


def holds_run(path: Path) -> bool:
    return any((home / "run.json").exists() for home in (path, path / REPLACEMENT))


def read_manifest(file: Path) -> Manifest:
    content = upgrade.manifest(read_json(file), file.parent)
    try:
        return Manifest.from_json(content)
    except _MALFORMED as error:
        raise InputError(
            f"{file} is damaged ({error}). Copy the run folder again, whole."
        ) from None


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def digest_of(file: Path) -> str | None:
    return digest(file.read_bytes()) if file.is_file() else None


def _content(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except OSError:
        return None


def _progress_of(run: Path) -> Progress:
    """That of progress.json or, as a power cut can empty it, that of the latest checkpoint."""
    file, progress = run / "progress.json", Progress()
    with contextlib.suppress(*_MALFORMED):
        if content := read_json(file):
            return Progress.from_json(content)
    for step in checkpoint_steps(run / "checkpoints"):
        with contextlib.suppress(*_MALFORMED):  # Orbax keeps the notes on a checkpoint as JSON
            notes = read_json(run / "checkpoints" / str(step) / "_CHECKPOINT_METADATA")
            progress = Progress.from_json(json.loads(notes["custom_metadata"]["progress"]))
            break
    if file.exists():
        point = "at its latest checkpoint" if progress.iteration else "at its start"
        warn(f"{file} is damaged, so the run is taken to be {point}. Resuming it mends the file.")
    return progress


def checkpoint_steps(checkpoints: Path) -> list[int]:
    """Latest first. A checkpoint without its seal was never finished."""
    names = [seal.parent.name for seal in checkpoints.glob(f"*/{SEAL}")]
    return sorted((int(name) for name in names if name.isdigit()), reverse=True)


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path} is missing or damaged. Copy the run folder again, whole.")
    return content


def _save(path: Path, values: np.ndarray) -> None:
    content = io.BytesIO()  # given a file, NumPy does not say why a write failed
    np.save(content, values, allow_pickle=False)
    path.parent.mkdir(exist_ok=True)
    write_bytes(path, content.getbuffer())


def fixed_path(run: Path, group: str, name: str) -> Path:
    return run / "fixed" / f"{group}-{digest(name.encode())[:12]}.npy"
