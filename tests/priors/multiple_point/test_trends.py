"""Proportions and orientations that vary over the grid."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxinv as ji

GRID = ji.Grid(x=ji.Axis(0.5, 1, 40), z=ji.Axis(0.5, 1, 40))
LENSES = ji.lenses((90, 90), seed=1, proportion=0.3, length=12, width=4)


def snesim(**keys):
    return ji.SNESIM(GRID, training_image=LENSES, neighbours=20, multiple_grids=3, **keys)


@eqx.filter_jit
def draws(prior, count):
    keys = jax.random.split(jax.random.key(0), count)
    return jax.lax.map(lambda key: prior.value(prior.draw(key)), keys)


def test_proportions_follow_a_trend_with_depth():
    fields = draws(snesim(proportions={"top": [0.9, 0.1], "bottom": [0.45, 0.55]}), 60)
    by_quarter = np.reshape(fields, (60, 4, -1)).mean(axis=(0, 2))
    np.testing.assert_allclose(by_quarter, 0.1 + 0.45 * np.arange(0.5, 4) / 4, atol=0.05)


def test_structures_turn_with_a_map_and_the_trees_give_the_scans_draws():
    prior = snesim(rotation=np.tile(np.repeat([0, 90], 20), (40, 1)))
    fields = np.asarray(draws(prior, 10))

    def upright(part):
        return np.abs(np.diff(part, axis=2)).mean() / np.abs(np.diff(part, axis=1)).mean()

    assert upright(fields[..., :16]) < 0.6 and upright(fields[..., 24:]) > 1 / 0.6
    np.testing.assert_array_equal(draws(prior.with_trees(), 10), fields)


def test_maps_are_read_from_files(tmp_path):
    np.save(tmp_path / "image.npy", LENSES)
    np.save(tmp_path / "sand.npy", np.tile(np.repeat([0, 0.4], 20), (40, 1)))
    np.savetxt(tmp_path / "dip.csv", np.full(GRID.shape, 20), delimiter=",")
    (tmp_path / "problem.toml").write_text(
        "[grid]\nx = { start = 0.5, step = 1, count = 40 }\n"
        "z = { start = 0.5, step = 1, count = 40 }\n"
        '[prior.rock]\ntype = "snesim"\ntraining_image = "image.npy"\nneighbours = 12\n'
        'proportions = "sand.npy"\nrotation = "dip.csv"\n'
    )
    ji.check(tmp_path, plot=tmp_path / "check.png")
    fields = ji.draw(tmp_path, 20)["rock"]
    assert fields[..., :20].mean() < 0.01 and fields[..., 20:].mean() == pytest.approx(
        0.4, abs=0.07
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"proportions": {"top": [0.5, 0.5]}}, "both of the keys"),
        ({"proportions": {"top": 0.2, "bottom": 1.4}}, r"at \(0.5, 26.5\)"),
        ({"proportions": np.full((3, 4), 0.5)}, "2 shares in each cell"),
        ({"rotation": {"top": [0, 1], "bottom": [2, 3]}}, "one angle"),
        ({"rotation": np.zeros((3, 4))}, "the grid's shape"),
    ],
)
def test_a_trend_that_makes_no_sense_is_refused(keys, words):
    with pytest.raises(ji.InputError, match=words):
        snesim(**keys)
