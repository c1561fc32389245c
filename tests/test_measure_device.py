"""A row of scripts/measure_device.py that hangs, crashes or is wrong costs only itself."""

import sys
import time
from pathlib import Path

import pytest

ROW = """
import json, pathlib, sys, time
case, folder = json.loads(sys.argv[1])[0], pathlib.Path(sys.argv[2])
assert case != "guided"
(folder / "ready").touch()
while not (folder / "go").exists() or case == "snesim":
    time.sleep(0.01)
(folder / "row.json").write_text(json.dumps({"rate": 5, "noises_off": case == "graph-cut"}))
(folder / "ready").unlink()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it pins and suspends processes")
def test_the_other_rows_are_measured(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    from device import cases, schedule, table

    monkeypatch.setattr(schedule, "MOST_TIMED_RATE", 2)
    monkeypatch.setattr(schedule, "_slots", lambda slots=schedule._slots: several(*slots()))

    def several(for_cpu, _):
        return for_cpu, [list(for_cpu[0]) for _ in range(3)]

    names = ["snesim", "guided", "graph-cut", "eikonal", "3-d"]
    jobs = [cases.Job(name, cases.KERNELS, 8, True) for name in names]
    command = [sys.executable, "-S", "-c", ROW]
    rows = list(schedule.run_all(jobs, command, tmp_path, time.monotonic() + 120))
    faults = {row["case"]: table.fault(row, rows) for row in rows}
    assert "stopped after 2 s" in faults["snesim"] and "status 1" in faults["guided"]
    assert "off the CPU's" in faults["graph-cut"] and faults["eikonal"] is faults["3-d"] is None
    (late,) = schedule.run_all(jobs[:1], command, tmp_path, time.monotonic())
    assert "no time was left" in table.line(late, rows)
