"""Measure jaxinv beside its peers, and write the table of docs/method/performance.md.

    pip install -e ".[benchmark]"
    python scripts/benchmark.py [NAME ...] [--write]

Each benchmark has a process of its own. On a CPU it gets one core, unless it is about using
several. jaxinv runs on whatever device JAX finds, so this works unchanged on a GPU.
"""

import argparse
import importlib
import json
import math
import os
import re
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[1] / "docs/method/performance.md"
ONE_CORE = ("metropolis", "eikonal", "informed", "linear", "scaling", "fields")
ONE_CORE += ("snesim", "channels", "graph_cut", "far_from_gaussian")
ALL_CORES = ("command", "cores", "refraction")
HEADER = "| task | jaxinv | remarks |\n|---|---|---|"


def measure(name: str) -> None:
    """In the child process: print the rows as one line of JSON."""
    if name in ONE_CORE and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    rows = importlib.import_module(f"benchmarks.{name}").run()
    print(json.dumps([asdict(row) for row in rows], default=float))


def figure(value: float | None) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def standing(row: dict[str, Any]) -> str:
    if not (row["theirs"] and row["ours"]) or math.isnan(ratio := row["theirs"] / row["ours"]):
        return ""
    lead = 1 / ratio if row["higher_is_better"] else ratio
    words = f"{figure(lead)}× ahead of" if lead >= 1 else f"{figure(1 / lead)}× behind"
    return f"{words} {row['peer']} ({figure(row['theirs'])})"


def table_of(rows: list[dict[str, Any]]) -> str:
    """One line for each of jaxinv's figures, with all of its peers."""
    remarks: dict[str, list[str]] = {}
    for row in rows:
        ours = f"{row['task']} | {figure(row['ours'])} {row['unit']}"
        remarks.setdefault(ours, []).extend(filter(None, [standing(row), row["note"]]))
    lines = (f"| {ours} | {'; '.join(said)} |" for ours, said in remarks.items())
    return "\n".join([HEADER, *lines])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(ALL_CORES + ONE_CORE))
    parser.add_argument("--write", action="store_true", help="replace the manual's tables")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        measure(options.child)
        return 0
    if unknown := set(options.names) - {*ALL_CORES, *ONE_CORE}:
        parser.error(f"there is no benchmark named {', '.join(unknown)}")
    failed = 0
    for name in options.names or ALL_CORES + ONE_CORE:
        command = [sys.executable, __file__, "--child", name]
        child = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        if child.returncode:
            print(f"{name} failed.", file=sys.stderr)
            failed = 1
            continue
        table = table_of(json.loads(child.stdout.splitlines()[-1]))
        print(f"\n{name}\n\n{table}", flush=True)
        if options.write:
            before, after = re.split(
                rf"<!-- {name} -->.*?<!-- end -->", PAGE.read_text("utf-8"), flags=re.DOTALL
            )
            PAGE.write_text(f"{before}<!-- {name} -->\n{table}\n<!-- end -->{after}", "utf-8")
    return failed


if __name__ == "__main__":
    sys.exit(main())
