"""A problem file with a black and white palette keeps its meaning, or is stopped."""

import numpy as np
import pytest
from PIL import Image

import jaxinv
from jaxinv._core.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

INDICES = np.uint8(np.indices((24, 24))[0] % 6 < 2)
VALUES, HARD = "values = [3, 5]\n", "hard_data = [[0, 0, 1], [1, 3, 0]]\n"
PROBLEM = """
[grid]
x = { start = 0, step = 1, count = 5 }
z = { start = 0, step = 1, count = 5 }
[prior.m]
type = "enesim"
training_image = "a.png"
"""


def save(path, indices, greys):
    picture = Image.fromarray(indices)
    picture.putpalette(np.repeat(np.uint8(greys), 3).tobytes())
    picture.save(path)
    return path


def prior_of(folder, greys, keys):
    save(folder / "a.png", INDICES, greys)
    (folder / "problem.toml").write_text(PROBLEM + keys)
    return jaxinv.load(folder / "problem.toml").problem.priors["m"]


@pytest.mark.parametrize("values", ["", VALUES])
@pytest.mark.parametrize("hard", ["", HARD])
def test_black_then_white_are_the_codes_0_and_1(tmp_path, values, hard):
    prior = prior_of(tmp_path, [0, 255], values + hard)
    assert prior.categories == ((3, 5) if values else (0, 1))
    assert prior.facies.marginal == pytest.approx([2 / 3, 1 / 3])
    assert prior.hard_values.tolist() == ([1, 0] if hard else [])


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ("", "Give values, from dark to light"),
        (VALUES + HARD, "Code hard_data by grey level"),
        ("values = [0, 1]\n" + HARD, "Code hard_data by grey level"),
    ],
)
def test_white_then_black_stops_a_problem_that_counts_on_the_indices(tmp_path, keys, cure):
    with pytest.raises(InputError, match=f"index 0 is grey 255.*{cure}"):
        prior_of(tmp_path, [255, 0], keys)


def test_white_then_black_gives_black_the_first_value_and_says_so(tmp_path):
    with pytest.warns(InputWarning, match="darkest first"):
        prior = prior_of(tmp_path, [255, 0], VALUES + "hard_data = [[0, 0, 0], [1, 3, 255]]")
    assert prior.facies.marginal == pytest.approx([1 / 3, 2 / 3])
    assert prior.hard_values.tolist() == [0, 1]


def test_many_indices_are_a_field_only_if_the_greys_are_evenly_spaced(tmp_path):
    indices = np.uint8(np.random.default_rng(0).integers(0, 60, (30, 30)))
    even, uneven = np.linspace(0, 255, 60).round(), np.arange(60) + np.arange(60) ** 2 // 20
    for greys, read in ((even, indices), (uneven, uneven[indices])):
        file = save(tmp_path / "a.png", indices, greys)
        np.testing.assert_array_equal(jaxinv.read_image(file), read)
