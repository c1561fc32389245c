"""The versions of the run folder's format. What is read from an earlier one is upgraded here.

1  A checkpoint is the sampler's whole state, with each array under the fields that lead to it.
   run.json may lack `token` and `labels`.
2  A checkpoint is the chains' models, under the user's names, and the sampler's tuning.
"""

import ast
import hashlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxinv._core.errors import InputError

FORMAT_VERSION = 2
RESULTS_VERSION = 1
"""That of summary.json, posterior.nc and sweep.json."""

# Where each sampler of Markov chains kept its models. An optimiser's best ones come last, and win.
_MODEL_IN_VERSION_1 = re.compile(
    r"(|\.models|\.best|\.points\.model|\.places\.model|\.chains\.reserve)"
    r"\.(states|values|predicted)\[(['\"].*?['\"])\].*"
)


def manifest(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The content of run.json as it would be written today."""
    version = content.get("format_version")
    if version == 1:
        token = hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]
        content = content | {"token": content.get("token") or token}
        return {"labels": {}, "started_from": None} | content
    if version != FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, and this jaxinv reads up to "
            f"{FORMAT_VERSION}. Upgrade jaxinv to open it; the folder was not changed."
        )
    return content


def checkpoint(
    notes: dict[str, Any], arrays: list[np.ndarray]
) -> tuple[dict[str, Any], list[np.ndarray]]:
    """A checkpoint's notes, and the arrays that they refer to by index."""
    if notes["format_version"] != 1:
        return notes, arrays
    stored = dict(zip(notes["paths"], arrays, strict=True))
    found = [match for path in stored if (match := _MODEL_IN_VERSION_1.fullmatch(path))]
    if ".anchor[0]" in stored or not found:  # particles or batches, and no chains
        return notes | {"models": None, "tuning": None}, []
    of_chains: Any = slice(None)
    if ".ladder.gaps" in stored:
        of_chains = 0  # the cold rung
    elif (shown := stored.get(".chains.shown")) is not None:
        of_chains = np.arange(len(shown)), shown
    models: dict[str, dict[str, Any]] = {"states": {}, "values": {}, "predicted": {}}
    found = [match for match in found if match[1] == found[-1][1]]
    for index, match in enumerate(found):
        part, name = match[2], ast.literal_eval(match[3])
        models[part][name] = [*models[part].get(name, []), index] if part == "states" else index
    kept = [stored[match[0]][of_chains] for match in found]
    return notes | {"models": models, "tuning": None}, kept
