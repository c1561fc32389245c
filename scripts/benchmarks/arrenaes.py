"""The Arrenæs survey AM13, for benchmarks and validation. Source: docs/how-to/examples.md."""

import math
import os
from pathlib import Path
from typing import Any

import jaxinv
from benchmarks.measure import Row

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("JAXINV_DATA") or ROOT.parent / "shared" / "data")
AM13 = DATA / "arrenaes" / "AM13_data.eas"
CONFIG = ROOT / "examples" / "arrenaes" / "am13.toml"


def settings(forward: str = "straight_ray", refine: float = 1) -> dict[str, Any]:
    """Overrides of CONFIG. `refine` divides the size of a cell."""
    step = 0.15 / refine
    return {
        "data.am13.file": str(AM13),
        "data.am13.noise": {},  # independent, as the peers and the exact reference have it
        "data.am13.forward.type": forward,
        "grid.x": {"start": -1.075 + step / 2, "step": step, "count": round(47 * refine)},
        "grid.z": {"start": -0.075 + step / 2, "step": step, "count": round(87 * refine)},
    }


def am13(forward: str = "straight_ray", refine: float = 1) -> jaxinv.Problem:
    return jaxinv.load(CONFIG, settings(forward, refine)).problem


def absent(task: str) -> list[Row]:
    return [Row(task, "", math.nan, note="AM13 is absent; set JAXINV_DATA")]
