"""Store each case of tests/released/cases.py that is not stored yet, for the tests to resume.

    python scripts/store_runs.py           # into version-N/
    python scripts/store_runs.py COMMIT    # in a release: every case, into version-N/COMMIT/

An archive holds the run folder, and what this jaxinv read from it. None is ever replaced.
"""

import contextlib
import importlib
import json
import shutil
import signal
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._store.upgrade import FORMAT_VERSION

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.released.cases import CASES, HERE, QUIET, draws_of


@contextlib.contextmanager
def interrupted_at_first_checkpoint(run: Path) -> Iterator[None]:
    over = threading.Event()

    def watch() -> None:
        while not over.wait(0.001):
            if (run / "checkpoints").exists():
                return signal.raise_signal(signal.SIGINT)
        return None

    threading.Thread(target=watch).start()
    try:
        yield
    except KeyboardInterrupt:
        return
    finally:
        over.set()
    sys.exit("The run ended before it could be interrupted. Make it longer.")


def remove_path_from_checkpoints(run: Path) -> None:
    """Orbax notes where it wrote each checkpoint, and reads only whether that note is there."""
    for note in run.glob("checkpoints/*/commit_success.txt"):
        note.write_text("Checkpoint commit was successful\n")
        seal = note.with_name("crc32.json")
        checksums = json.loads(seal.read_text()) | {note.name: zlib.crc32(note.read_bytes())}
        seal.write_text(json.dumps(checksums))


def store(name: str, archive: Path) -> None:
    """Works in the current directory, so that the run names no path of this machine."""
    case, run = CASES[name], Path(name, "run")
    problem, sampler = case.build(importlib.import_module("own_code"))
    with interrupted_at_first_checkpoint(run) if case.interrupted else contextlib.nullcontext():
        jaxinv.run(problem, run, sampler=sampler, devices=1, checkpoint_seconds=0, **QUIET)
    np.savez(run.with_name("draws.npz"), **draws_of(run))
    run.with_name("summary.json").write_text(json.dumps(jaxinv.summary(run)))
    remove_path_from_checkpoints(run)
    (run / ".lock").unlink(missing_ok=True)
    shutil.make_archive(str(archive.with_suffix("")), "zip", name)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        sys.path.insert(0, str(Path(shutil.copy(HERE / "own_code.py", scratch)).parent))
        for name in CASES:
            archive = HERE.joinpath(f"version-{FORMAT_VERSION}", *sys.argv[1:2], f"{name}.zip")
            places = archive.parent if sys.argv[1:] else HERE
            if not any(places.rglob(archive.name)):
                store(name, archive)
                print(f"Stored {archive.relative_to(HERE)}", flush=True)


if __name__ == "__main__":
    main()
