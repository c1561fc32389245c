"""Slabs are the stream's cells, whether they are read by seeking or from a copy."""

import tempfile

import numpy as np
import pytest

from jaxinv._results import pieces
from tests.made_runs import made_run, normal


def no_room(**_):
    raise OSError(28, "No space left on device")


@pytest.mark.parametrize("has_room", [True, False])
@pytest.mark.parametrize("values", [20, 90, 200])
def test_slabs_put_together_are_the_draws(tmp_path, monkeypatch, values, has_room):
    draws = normal(3, 7, 3, 5)
    stream = made_run(tmp_path, {"v": draws}).stream("posterior", "v")
    monkeypatch.setattr(pieces, "SLAB_VALUES", values)
    if not has_room:
        monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    found = np.full((3, 7, 15), np.nan)
    for cells, slab in pieces.slabs(stream):
        found[..., cells] = slab
    np.testing.assert_array_equal(found, draws.reshape(3, 7, 15))
