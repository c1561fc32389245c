"""The sampler's state in Orbax checkpoints: `checkpoints/N`, where N is the iteration."""

import errno
import json
import logging
import os
import re
import shutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxinv._core.errors import FULL_DISK, InputError, warn
from jaxinv._io.write.outputs import write_json
from jaxinv._jax.stored_names import fitted_to, stored_names
from jaxinv._run.devices import Layout
from jaxinv._store import occupancy, own_files
from jaxinv._store.folder import SEAL, UNFINISHED, RunFolder, checkpoint_steps, read_json
from jaxinv._store.manifest import FORMAT_VERSION
from jaxinv._store.progress import Progress

_KEPT = 2  # so that one is left if the latest is damaged
_BOOKKEEPING = 64_000  # bytes that a checkpoint takes beside its arrays


class Checkpoints:
    """Every process calls these methods together, and each writes its own part of the state."""

    def __init__(self, run: RunFolder, layout: Layout) -> None:
        self.run, self.layout = run, layout

    @property
    def folder(self) -> Path:
        return self.run.home.resolve() / "checkpoints"

    def save(self, state: PyTree, progress: Progress) -> None:
        """With its first checkpoint, a run takes the place of any that it is to replace."""
        from orbax.checkpoint import v1 as ocp

        notes = {
            "format_version": FORMAT_VERSION,
            "progress": json.dumps(progress.to_json()),
            "paths": stored_names(state),
            "arrays": [[leaf.shape, leaf.dtype.name] for leaf in jax.tree.leaves(state)],
        }
        leaves = {str(index): leaf for index, leaf in enumerate(jax.tree.leaves(state))}
        scratch = self.folder / f"{progress.iteration}{own_files.SCRATCH}"
        # Orbax does not always fail cleanly, so it is spared a disk that is known to be full.
        disk = shutil.disk_usage(self.folder.parent)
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
        if self.layout.leads:
            self._keep(scratch, progress.iteration)

    def _keep(self, scratch: Path, step: int) -> None:
        """Orbax empties the folder that it writes in, so it is never given one that is in use."""
        files = [file for file in scratch.rglob("*") if file.is_file()]
        sums = {file.relative_to(scratch).as_posix(): _checksum(file) for file in files}
        write_json(scratch / UNFINISHED, sums)
        own_files.remove_checkpoint(target := self.folder / str(step))
        own_files.transfer(files, scratch / UNFINISHED, target / SEAL, Path.rename)
        shutil.rmtree(scratch)
        sound = [each for each in checkpoint_steps(self.folder) if each <= step][:_KEPT]
        for checkpoint in own_files.checkpoints_in(self.run.home):
            if int(checkpoint.name) not in sound:
                own_files.remove_checkpoint(checkpoint)
        occupancy.take_over(self.run)

    def restore(self, blank: Callable[[], PyTree]) -> tuple[PyTree, Progress] | None:
        """The latest sound checkpoint, in the structure of `blank()`; None if there is none."""
        for step in checkpoint_steps(self.folder):
            if not _is_intact(self.folder / str(step)):
                warn(
                    f"the checkpoint {self.folder / str(step)} is damaged. The run goes on from an "
                    "earlier point, and its saved draws are kept."
                )
                continue
            leaves, progress = self._load(step)
            wanted = fitted_to(blank(), leaves)
            paths, structure = stored_names(wanted), jax.tree.structure(wanted)
            if set(paths) != set(leaves):
                raise InputError(
                    f"the checkpoint {self.folder / str(step)} does not belong to this problem and "
                    "sampler. Restore the run folder, or start a new run."
                )
            return jax.tree.unflatten(structure, [leaves[path] for path in paths]), progress
        return None

    def _load(self, step: int) -> tuple[dict[str, np.ndarray], Progress]:
        from orbax.checkpoint import v1 as ocp

        notes: Any = ocp.metadata(self.folder / str(step)).custom_metadata
        blanks: Any = {str(index): np.empty(*array) for index, array in enumerate(notes["arrays"])}
        loaded: Any = ocp.load(self.folder / str(step), blanks)
        leaves = {path: np.asarray(loaded[str(index)]) for index, path in enumerate(notes["paths"])}
        return leaves, Progress.from_json(json.loads(notes["progress"]))


def _is_not_about_a_full_disk(record: logging.LogRecord) -> bool:
    """Each of Orbax's threads logs a traceback, some of them after the error has been raised."""
    return not any(os.strerror(code) in record.getMessage() for code in FULL_DISK)


def _checksum(file: Path) -> int:
    return zlib.crc32(file.read_bytes())


def _is_intact(checkpoint: Path) -> bool:
    try:
        sealed = read_json(checkpoint / SEAL)
        return all(_checksum(checkpoint / name) == sealed[name] for name in sealed)
    except (InputError, OSError):
        return False
