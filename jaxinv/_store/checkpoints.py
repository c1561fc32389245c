"""Orbax checkpoints, in `checkpoints/N`, where N is the iteration.

The chains' models are the durable part of one, and any later jaxinv reads them. The sampler's
tuning gives the same draws as a run that was never stopped, but only to the code that wrote it.
Every process calls these functions together.
"""

import errno
import json
import logging
import os
import re
import shutil
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree, PyTreeDef, Shaped

from jaxinv._core.errors import FULL_DISK, InputError, warn
from jaxinv._io.write.outputs import write_json
from jaxinv._store import own_files, tuning, upgrade
from jaxinv._store.folder import SEAL, UNFINISHED, RunFolder, checkpoint_steps, read_json
from jaxinv._store.progress import Progress

_KEPT = 2  # so that one is left if the latest is damaged
_BOOKKEEPING = 64_000  # bytes that a checkpoint takes beside its arrays


class ChainModels(NamedTuple):
    """Where the chains stand, under the user's names. The fields' names are keys on disk."""

    states: dict[str, list[Shaped[np.ndarray, "chains ..."]]]
    """The arrays of each prior's state, as far as the sampler keeps them."""
    values: dict[str, Float[np.ndarray, "chains ..."]]
    predicted: dict[str, Float[np.ndarray, "chains data"]]


@dataclass(frozen=True)
class Checkpoint:
    progress: Progress
    models: ChainModels | None = None
    """None if the sampler has no chains."""
    outline: Any = None
    arrays: list[np.ndarray] = field(default_factory=list)

    def state(self, priors: Mapping[str, PyTreeDef]) -> PyTree:
        """The sampler's state, or None. Raises LookupError if it is of no use to this code."""
        if self.progress.code != tuning.this_code():
            raise LookupError(self.progress.code)
        return tuning.rebuilt(self.outline, priors, self.arrays)


def save(
    run: RunFolder,
    progress: Progress,
    models: ChainModels | None,
    state: PyTree,
    priors: Mapping[str, PyTreeDef],
) -> None:
    """All arrays are on the host. One that is in both `models` and `state` is stored once."""
    from orbax.checkpoint import v1 as ocp

    arrays = {id(array): array for array in jax.tree.leaves((models, state))}
    indices = {identity: index for index, identity in enumerate(arrays)}

    def index_of(array: np.ndarray) -> int:
        return indices[id(array)]

    leaves = {str(index): np.asarray(array) for index, array in enumerate(arrays.values())}
    notes = {
        "format_version": upgrade.FORMAT_VERSION,
        "progress": json.dumps(progress.to_json()),
        "models": models and jax.tree.map(index_of, models._asdict()),
        "tuning": tuning.outline(state, priors, index_of),
        "arrays": [[leaf.shape, leaf.dtype.name] for leaf in leaves.values()],
    }
    scratch = _folder(run) / f"{progress.iteration}{own_files.SCRATCH}"
    # Orbax does not always fail cleanly, so it is spared a disk that is known to be full.
    disk = shutil.disk_usage(run.home)
    if disk.free < _BOOKKEEPING + sum(leaf.nbytes for leaf in leaves.values()) < disk.total:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    logging.getLogger("absl").addFilter(_is_not_about_a_full_disk)
    try:
        ocp.save(scratch, leaves, overwrite=True, custom_metadata=notes)  # type: ignore[arg-type]
    except ValueError as error:  # how TensorStore reports a full disk
        found = re.search(r"os_error_code='(\d+)'", str(error))
        if found:
            raise OSError(int(found[1]), os.strerror(int(found[1]))) from None
        raise OSError(str(error).partition("[")[0].strip()) from error
    if jax.process_index() == 0:
        _keep(run, scratch, progress.iteration)


def latest(run: RunFolder) -> Checkpoint | None:
    """The latest that is sound."""
    for step in checkpoint_steps(_folder(run)):
        if _is_intact(folder := _folder(run) / str(step)):
            return _load(folder)
        warn(
            f"the checkpoint {folder} is damaged. An earlier point of the run is used, and its "
            "saved draws are kept."
        )
    return None


def _folder(run: RunFolder) -> Path:
    return run.home.resolve() / "checkpoints"


def _keep(run: RunFolder, scratch: Path, step: int) -> None:
    """Orbax empties the folder that it writes in, so it is never given one that is in use."""
    files = [file for file in scratch.rglob("*") if file.is_file()]
    sums = {file.relative_to(scratch).as_posix(): zlib.crc32(file.read_bytes()) for file in files}
    write_json(scratch / UNFINISHED, sums)
    own_files.remove_checkpoint(target := scratch.with_name(str(step)))
    own_files.transfer(files, scratch / UNFINISHED, target / SEAL, Path.rename)
    shutil.rmtree(scratch)
    sound = [each for each in checkpoint_steps(scratch.parent) if each <= step][:_KEPT]
    for checkpoint in own_files.checkpoints_in(run.home):
        if int(checkpoint.name) not in sound:
            own_files.remove_checkpoint(checkpoint)


def _load(folder: Path) -> Checkpoint:
    from orbax.checkpoint import v1 as ocp

    notes: Any = ocp.metadata(folder).custom_metadata
    blanks: Any = {str(index): np.empty(*array) for index, array in enumerate(notes["arrays"])}
    loaded: Any = ocp.load(folder, blanks)
    notes, arrays = upgrade.checkpoint(notes, [np.asarray(loaded[key]) for key in blanks])
    models = notes["models"] and ChainModels(**jax.tree.map(arrays.__getitem__, notes["models"]))
    return Checkpoint(
        Progress.from_json(json.loads(notes["progress"])), models, notes["tuning"], arrays
    )


def _is_not_about_a_full_disk(record: logging.LogRecord) -> bool:
    """Each of Orbax's threads logs a traceback, some of them after the error has been raised."""
    return not any(os.strerror(code) in record.getMessage() for code in FULL_DISK)


def _is_intact(checkpoint: Path) -> bool:
    try:
        sums = read_json(checkpoint / SEAL)
        return all(zlib.crc32((checkpoint / name).read_bytes()) == sums[name] for name in sums)
    except (InputError, OSError):
        return False
