"""Running each row in a process of its own, so that one that hangs or crashes costs only itself.

Most of a row's time is compilation, so many compile at once, each on its own cores. When one is
ready to be timed, it makes the file `ready` and waits for `go`. The card's other processes are
suspended until it has removed `ready`. A CPU's row has its cores to itself throughout.
"""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from device.cases import CASES, CPU, Job

MOST_SETTING_UP = 200.0  # seconds, as are the next
MOST_TIMED_RATE, MOST_TIMED_RUN = 20.0, 90.0  # on the card, for which all its other rows wait
_MOST_ON_CARD, _CORES_PER_CPU_ROW = 8, 8  # the latter of the host's, of which the row gets two
_POLL = 0.05


class Process:
    def __init__(
        self, job: Job, command: list[str], cores: list[int], out: Path, scratch: str
    ) -> None:
        self.job, self.cores = job, cores
        self.folder = out / "-".join(map(str, job[:3]))
        self.folder.mkdir()
        with (self.folder / "log.txt").open("w") as log:
            self.process = subprocess.Popen(
                [*command, json.dumps(job), str(self.folder), f"{scratch}/{self.folder.name}"],
                stdout=log,
                stderr=log,
                preexec_fn=lambda: os.sched_setaffinity(0, cores),
                process_group=0,
            )
        self.seconds = {"setting up": 0.0, "timed": 0.0, "ending": 0.0}
        self.is_suspended, self.late = False, None

    @property
    def phase(self) -> str:
        if (self.folder / "ready").exists():
            return "timed" if (self.folder / "go").exists() else "waiting"
        return "ending" if (self.folder / "go").exists() else "setting up"

    def count(self, seconds: float) -> None:
        """Add to its time, and end it if that is up."""
        if self.is_suspended or (phase := self.phase) == "waiting":
            return
        self.seconds[phase] += seconds
        timed = MOST_TIMED_RATE if CASES[self.job.case].chains else MOST_TIMED_RUN
        most = timed if phase == "timed" and self.job.code != CPU else MOST_SETTING_UP
        if self.seconds[phase] > most:
            self.end(f"stopped after {most:.0f} s, {phase}")

    def suspend(self, wanted: bool) -> None:
        if wanted != self.is_suspended:
            self._send(signal.SIGSTOP if wanted else signal.SIGCONT)
        self.is_suspended = wanted

    def end(self, why: str) -> None:
        self.late = self.late or why
        self._send(signal.SIGKILL)

    def row(self) -> dict[str, Any]:
        found = self.job._asdict() | {"set_up_seconds": self.seconds["setting up"]}
        with contextlib.suppress(FileNotFoundError):
            found |= json.loads((self.folder / "row.json").read_text("utf-8"))
        if self.late or self.process.returncode:
            crash = f"ended with status {self.process.returncode}"
            found["failure"] = f"{self.late or crash}; see {self.folder.name}/log.txt"
        return found

    def _send(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)


def run_all(jobs: list[Job], command: list[str], out: Path, deadline: float) -> Iterator[dict]:
    """Each job's row, as it ends. `deadline` is by `time.monotonic`."""
    waiting, running, last = list(jobs), list[Process](), time.monotonic()
    (for_cpu, for_card), scratch = _slots(), tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    try:
        while (waiting or running) and last < deadline:
            for slot, cores in enumerate(for_cpu + for_card):
                is_cpus = slot < len(for_cpu)
                if not any(each.cores is cores for each in running):
                    own = [job for job in waiting if (job.code == CPU) == is_cpus]
                    for job in (own or waiting * is_cpus)[:1]:
                        waiting.remove(job)
                        running.append(Process(job, command, cores, out, scratch.name))
            _give_turns(running)
            time.sleep(_POLL)
            passed, last = time.monotonic() - last, time.monotonic()
            for each in list(running):
                each.count(passed)
                if each.process.poll() is not None:
                    running.remove(each)
                    yield each.row()
    finally:
        for each in running:
            each.end("no time was left")
        scratch.cleanup()
    yield from (each.row() for each in running)
    yield from (job._asdict() | {"failure": "no time was left"} for job in waiting)


def _slots() -> tuple[list[list[int]], list[list[int]]]:
    """The cores of each CPU's row, and of each card's. The former take a card's when free."""
    cores = sorted(os.sched_getaffinity(0))
    width, count = (2 if len(cores) > 3 else 1), max(1, len(cores) // _CORES_PER_CPU_ROW)
    rest = cores[width * count :]
    on_card = min(len(rest), _MOST_ON_CARD)
    for_cpu = [cores[width * slot : width * (slot + 1)] for slot in range(count)]
    return for_cpu, [rest[slot::on_card] for slot in range(on_card)]


def _give_turns(running: list[Process]) -> None:
    on_card = [each for each in running if each.job.code != CPU]
    turns = [each for phase in ("timed", "waiting") for each in on_card if each.phase == phase][:1]
    for each in on_card:
        each.suspend(bool(turns) and each not in turns)
    for each in running:
        if each.phase == "waiting" and (each in turns or each not in on_card):
            (each.folder / "go").touch()
