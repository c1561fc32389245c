"""The first release used a picture on a map, and a 3-D GSLIB image, in the order of their files."""

import shutil

import numpy as np
import pytest

import jaxinv
from tests.released.cases import HERE, QUIET


def slope(draws, axis):
    """1 if the stripes climb along `axis` with x, and −1 if they fall."""
    draws = np.moveaxis(draws, axis, -2)
    climbs = (draws[..., 1:, 1:] == draws[..., :-1, :-1]).mean()
    return np.sign(climbs - (draws[..., 1:, :-1] == draws[..., :-1, 1:]).mean())


def test_its_run_keeps_both_priors_though_the_problem_file_now_means_others(tmp_path):
    shutil.unpack_archive(HERE / "version-1/projects/images-in-file-order.zip", tmp_path)
    run, problem = tmp_path / "run", jaxinv.load(tmp_path).problem
    with pytest.raises(jaxinv.InputError, match=r"not the problem.*--start-from"):
        jaxinv.resume(run, 40, problem=problem, **QUIET)
    result, today = jaxinv.resume(run, 40, **QUIET), jaxinv.draw(problem, 2)
    for name, axis in (("picture", -2), ("gslib", -3)):
        assert (slope(result.draws(name)[:, 6:], axis), slope(today[name], axis)) == (-1, 1)
