"""Measure this machine's GPU beside its CPU, on made-up surveys, in under nine minutes.

    python scripts/measure_device.py [CASE ...] [--out build/device] [--minutes 8.5]

It needs Linux and jaxinv's dependencies, but no network, no data and no install of jaxinv itself.
With no card it rehearses: the CPU runs a card's code on small problems, and no figure is a card's.
The exit status is 1 if a row failed or was wrong.

A row of rates gives the work a second once the pace is steady, at few and at many chains, with and
without kernels. It is right if the chains' data are those that the CPU predicts, and no kernel was
left out. A row of whole runs gives the seconds to "converged". It is right if the mean is the exact
one or the CPU's, and the truth is as far off as the spread says. Each goes into table.md and
rows.jsonl as it ends, the most telling first, as a host with few cores may not finish all.
"""

import argparse
import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from device import table
from device.cases import CASES, jobs_of
from device.schedule import run_all

SCRIPTS = Path(__file__).resolve().parent


def main() -> int:
    began, parser = time.monotonic(), argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--out", type=Path, default=SCRIPTS.parent / "build" / "device")
    parser.add_argument("--minutes", type=float, help="after which it stops; with a card, 8.5")
    options = parser.parse_args()
    if unknown := set(options.cases) - CASES.keys():
        parser.error(f"there is no case named {', '.join(unknown)}")
    os.environ["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(SCRIPTS), str(SCRIPTS.parent), os.environ.get("PYTHONPATH")])
    )
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # several processes share the card
    command = [sys.executable, "-m", "device.job"]
    asked = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False, timeout=120)
    if asked.returncode:
        return 2
    machine = json.loads(asked.stdout.splitlines()[-1])
    out = options.out / time.strftime("%Y%m%d-%H%M%S")
    out.mkdir(parents=True)
    print(table.heading(machine), f"\nWriting to {out}\n", flush=True)

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that its processes are ended
    jobs, rows = jobs_of(options.cases or list(CASES), machine["card"] is None), []
    minutes = options.minutes or (8.5 if machine["card"] else math.inf)
    for row in run_all(jobs, command, out, deadline=began + 60 * minutes):
        rows.append(row)
        with (out / "rows.jsonl").open("a", encoding="utf-8") as lines:
            print(json.dumps(row), file=lines)
        (out / "table.md").write_text(table.page(machine, rows), "utf-8")
        print(f"{time.monotonic() - began:4.0f} s  {table.line(row, rows)}", flush=True)
    print("\n" + table.page(machine, rows))
    return int(any(table.fault(row, rows) for row in rows))


if __name__ == "__main__":
    sys.exit(main())
