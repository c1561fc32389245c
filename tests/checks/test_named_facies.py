"""Hard data for named facies mean one thing, whatever the codes of the training image."""

import numpy as np
import pytest

import jaxinv as ji
from jaxinv._commands.loading import load_afresh
from tests.arrows import problem_file

GRID = ji.Grid(x=ji.Axis(0.5, 1, 8), z=ji.Axis(0.5, 1, 8))
STRIPES = np.indices((30, 30)).sum(axis=0) // 3 % 3
NAMES = ["clay", "silt", "sand"]


def facies_of(folder, codes, given, kind="snesim", values=NAMES):
    np.save(folder / "image.npy", np.take(codes, STRIPES))
    rows = (f"{x + 0.5},0.5,{facies}\n" for x, facies in enumerate(given))
    (folder / "log.csv").write_text("x,z,rock\n" + "".join(rows))
    tables = [f'[prior.{name}]\ntype = "gaussian"\nmean = 1\nstd = 1' for name in NAMES]
    tables += [f'[prior.v]\ntype = "{kind}"\ntraining_image = "image.npy"\nvalues = {values}']
    config = problem_file(folder, GRID, *tables, 'hard_data = "log.csv"')
    priors = load_afresh(config).problem.priors
    return np.ravel(priors.get("v_facies", priors.get("v")).hard_values)[: len(given)].tolist()


@pytest.mark.parametrize("kind", ["snesim", "enesim", "direct_sampling", "graph_cut"])
def test_numbers_that_are_also_other_codes_are_refused_and_names_are_the_cure(tmp_path, kind):
    with pytest.raises(ji.InputError, match=r"prior\.v: 1 in hard_data may be 'silt'.* or 'clay'"):
        facies_of(tmp_path, [1, 2, 3], [1, 2], kind)
    assert facies_of(tmp_path, [1, 2, 3], ["silt", "sand"], kind) == [1, 2]


@pytest.mark.parametrize(
    ("codes", "given", "meant"),
    [
        ([0, 1, 2], [1, 2], [1, 2]),
        ([1, 2, 3], [0, 2], [0, 2]),
        ([1, 2, 3], [1, 3], [0, 2]),
        ([0, 1, 255], [0, 1], [0, 1]),
        ([1, 2, 3], ["clay", "silt"], [0, 1]),
    ],
)
def test_facies_with_one_reading_are_taken(tmp_path, codes, given, meant):
    assert facies_of(tmp_path, codes, given) == meant


def test_with_numbers_for_values_hard_data_are_codes(tmp_path):
    assert facies_of(tmp_path, [1, 2, 3], [1, 2], values=[0, 1, 2]) == [0, 1]
