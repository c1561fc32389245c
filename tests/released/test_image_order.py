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


@pytest.mark.parametrize("loaded_again", [False, True])
def test_its_run_keeps_both_priors_though_the_problem_file_now_means_others(tmp_path, loaded_again):
    shutil.unpack_archive(HERE / "version-1/projects/images-in-file-order.zip", tmp_path)
    run, problem = tmp_path / "run", jaxinv.load(tmp_path).problem
    # A run draws from its priors again if these are missing, which shows what they are now.
    prior_draws = {file: np.load(file) for file in run.glob("fixed/prior-*.npy")}
    for file in prior_draws:
        file.unlink()

    result = jaxinv.resume(run, 40, problem=problem if loaded_again else None, **QUIET)
    assert len(prior_draws) == 2
    for file, draws in prior_draws.items():
        np.testing.assert_array_equal(np.load(file), draws)
    today = jaxinv.draw(problem, 2)
    for name, axis in (("picture", -2), ("gslib", -3)):
        assert (slope(result.draws(name)[:, 6:], axis), slope(today[name], axis)) == (-1, 1)
