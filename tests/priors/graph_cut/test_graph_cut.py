import os
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from jaxinv._core.errors import InputError, InputWarning
from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.graph_cut.prior import GraphCut
from jaxinv._priors.graph_cut.seams import label, patch_between, patch_of_components
from jaxinv._synthetic.images import channels

pytestmark = pytest.mark.optimised

GRID = Grid(x=Axis(0, 1, 20), z=Axis(0, 1, 28))
CHANNELS = channels((300, 300), width=4)
KEY = jax.random.key(0)


def smooth(shape):
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2, mode="wrap")


@eqx.filter_jit
def _walk(prior, keys, step, moves):
    def chain(key):
        first = prior.draw(jax.random.fold_in(key, moves))
        move = lambda i, state: prior.perturb(jax.random.fold_in(key, i), state, step)  # noqa: E731
        return prior.value(first), prior.value(jax.lax.fori_loop(0, moves, move, first))

    return jax.vmap(chain)(keys)


def walk(prior, step, moves, chains=48):
    """The first and last models of many chains."""
    keys = jax.random.split(KEY, chains)
    return map(np.asarray, _walk(prior, keys, jnp.array(float(step)), jnp.array(moves)))


def draws(prior, count=200):
    return np.asarray(jax.vmap(lambda k: prior.value(prior.draw(k)))(jax.random.split(KEY, count)))


def bodies(model):
    return ndimage.label(model > 0.12)[1]


def edges(models, axis):
    return np.abs(np.diff(models, axis=axis)).mean()


def test_draws_are_windows_the_right_way_round_and_all_occur():
    image = np.arange(42).reshape(6, 7) + 0.5
    found = draws(GraphCut(Grid(x=Axis(0, 1, 3), z=Axis(0, 1, 4)), training_image=image))
    windows = sliding_window_view(image, (4, 3)).reshape(-1, 4, 3)
    assert np.array_equal(np.unique(found, axis=0), windows)


def test_larger_steps_change_more_and_hardly_any_move_is_idle():
    prior = GraphCut(GRID, training_image=CHANNELS, values=[0.11, 0.13])
    changed = [np.not_equal(*walk(prior, step, 1)).mean((1, 2)) for step in (0, 0.02, 0.2, 0.9)]
    assert not changed[0].any()
    assert 2 * changed[1].mean() < changed[2].mean() < changed[3].mean() / 2
    assert np.mean(np.array(changed[1:]) > 0) > 0.95


def test_long_chains_keep_the_proportion_and_unbroken_channels():
    first, last = walk(GraphCut(GRID, training_image=CHANNELS, values=[0.11, 0.13]), 0.1, 150)
    assert np.mean(first != last) > 0.3  # 0.4 between independent draws
    shares = (last > 0.12).mean(axis=(1, 2))
    # Taking the best match without the Metropolis–Hastings step fails the first. Pasting any
    # window, unmatched, fails the second.
    assert shares.mean() == pytest.approx(0.28, abs=3 * shares.std() / np.sqrt(len(shares)))
    gained = np.array(
        [bodies(after) - bodies(before) for before, after in zip(first, last, strict=True)]
    )
    assert gained.mean() == pytest.approx(0, abs=3 * gained.std() / np.sqrt(len(gained)))


def test_tuning_stops_at_boxes_known_to_keep_channels_unless_told_otherwise():
    grid = Grid(x=Axis(0, 1, 50), z=Axis(0, 1, 110))
    assert 0.049 < GraphCut(grid, training_image=CHANNELS).tuning.min_step <= 0.05
    for given in ({"max_step": 0.01}, {"step": 0.01, "adapt": False}):
        assert GraphCut(grid, training_image=CHANNELS, perturbation=given).tuning.step == 0.01


def test_one_published_move_keeps_the_proportion_by_symmetry():
    prior = GraphCut(GRID, training_image=CHANNELS, perturbation={"type": "components"})
    first, last = walk(prior, 0.5, 1, chains=1000)
    assert 0.03 < np.mean(first != last) < 0.2
    change = (last - first).mean(axis=(1, 2))
    assert change.mean() == pytest.approx(0, abs=3.5 * change.std() / np.sqrt(len(change)))


def test_hard_data_hold_in_draws_and_chains_and_shape_their_surroundings():
    log = CHANNELS[40:68, 100]
    rows = [[10, depth, facies] for depth, facies in enumerate(log)]
    prior = GraphCut(GRID, training_image=CHANNELS, hard_data=rows)
    first, last = walk(prior, 0.1, 60, chains=16)
    assert np.mean(first != last) > 0.1
    for models in (first, last):
        assert (models[:, :, 10] == log).all()
        # Values merely written into the model would differ from those beside them 40% of the time.
        assert edges(models[:, :, 9:12], -1) < 0.12


def test_continuous_3d_chains_keep_the_variance_smoothness_and_hard_datum():
    grid = Grid(x=Axis(0, 1, 9), y=Axis(0, 1, 8), z=Axis(0, 1, 6))
    image = smooth((40, 40, 40))
    prior = GraphCut(grid, training_image=image, hard_data=[[1, 2, 3, 0.01]])
    first, last = walk(prior, 0.3, 12)
    assert prior.categories is None
    assert np.allclose(last[:, 3, 2, 1], 0.01)
    assert np.mean(first != last) > 0.8
    assert last.std() == pytest.approx(image.std(), rel=0.2)
    assert edges(last, -1) < 1.5 * edges(image, -1)  # 2.9 times between unrelated cells


def test_seam_follows_the_cells_where_the_images_agree():
    distance = np.abs(np.indices((15, 15)) - 7).max(axis=0)
    patch = np.asarray(patch_between(~np.isin(distance, (4, 5)) * 1.0, distance < 2, distance > 6))
    assert patch[distance < 4].all()
    assert not patch[distance > 5].any()


def test_published_patch_holds_one_body_of_difference_or_else_the_whole_window():
    cut = jax.jit(jax.vmap(patch_of_components, in_axes=(0, None, None)))
    keys, one = jax.random.split(KEY, 16), np.zeros((16, 20))
    one[2:6, 2:6] = 1
    assert np.all(cut(keys, one, 0.5))
    two = one.copy()
    two[9:13, 10:18] = 1
    assert set(np.sum(cut(keys, two, 0.5) * two, axis=(1, 2)).tolist()) == {16, 32}
    assert set(np.sum(cut(keys, two, 0.06) * two, axis=(1, 2)).tolist()) == {16}


@pytest.mark.parametrize("shape", [(25, 30), (7, 8, 9)])
def test_bodies_are_those_of_scipy(shape):
    masks = np.random.default_rng(0).random((20, *shape)) < 1.1 / len(shape)
    for mask, found in zip(masks, np.asarray(jax.jit(jax.vmap(label))(masks)), strict=True):
        expected, count = ndimage.label(mask)
        assert len(set(zip(found[mask], expected[mask], strict=True))) == count
        assert len(np.unique(found[mask])) == count


def test_windows_with_missing_cells_are_left_out():
    image = np.arange(100 * 100).reshape(100, 100) + 0.5
    image[:, 45:50] = np.nan
    found = draws(GraphCut(GRID, training_image=image))
    assert (np.diff(found, axis=-1) == 1).all()
    assert {*(found[:, 0, 0] % 100 < 45)} == {True, False}


def test_scattered_missing_cells_are_filled_aloud():
    holes = np.random.default_rng(0).random(CHANNELS.shape) < 0.05
    with pytest.warns(InputWarning, match="nearest known cell"):
        prior = GraphCut(GRID, training_image=np.where(holes, np.nan, CHANNELS))
    assert np.mean(prior.windows.image != CHANNELS) < 0.01


def test_image_hardly_larger_than_the_grid_warns():
    with pytest.warns(InputWarning, match="much alike"):
        GraphCut(GRID, training_image=CHANNELS[:30, :22])


def test_starting_model_takes_the_nearest_facies():
    prior = GraphCut(GRID, training_image=CHANNELS, values=[0.13, 0.11])
    start = np.where(CHANNELS[:28, :20], 0.11, 0.13)
    assert np.allclose(prior.value(prior.state_near(KEY, start + 0.004, {})), start)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"training_image": CHANNELS[:20]}, "smaller than the grid"),
        ({"training_image": np.where(np.arange(300) % 2, np.nan, CHANNELS)}, "lacks 50%"),
        ({"values": [1, 2, 3]}, "2 facies"),
        ({"hard_data": [[1, 1, 5]]}, "facies 5"),
        ({"overlap": 0}, "overlap"),
        ({"perturbation": {"type": "pcn"}}, "box, components"),
    ],
)
def test_impossible_setting_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        GraphCut(GRID, **{"training_image": CHANNELS} | keys)


SHARDED = """
import os
if hasattr(os, "sched_setaffinity"):  # fewer cores than devices is where a callback can hang
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jax
from jax.sharding import PartitionSpec
from tests.priors.graph_cut.test_graph_cut import CHANNELS, KEY, Axis, GraphCut, Grid

prior = GraphCut(Grid(x=Axis(0, 1, 90), z=Axis(0, 1, 90)), training_image=CHANNELS)
keys = jax.random.split(KEY, 8)
move = lambda key: lambda i, state: prior.perturb(jax.random.fold_in(key, i), state, 0.05)
walk = jax.vmap(lambda key: jax.lax.fori_loop(0, 10, move(key), prior.draw(key)))
mesh, split = jax.sharding.Mesh(jax.devices(), ("lanes",)), PartitionSpec("lanes")
sharded = jax.shard_map(walk, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
assert mesh.size == 2 and (jax.jit(sharded)(keys) == jax.jit(walk)(keys)).all()
"""


def test_two_devices_on_one_core_give_the_same_chains(pytestconfig):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", SHARDED]
    subprocess.run(command, env=environment, cwd=pytestconfig.rootpath, check=True, timeout=600)


@pytest.mark.parametrize("type", ["box", "components"])
def test_accelerators_need_no_callback(type):
    prior = GraphCut(
        GRID, training_image=CHANNELS, hard_data=[[1, 1, 1]], perturbation={"type": type}
    )
    move = jax.jit(jax.vmap(lambda key: prior.perturb(key, prior.draw(key), 0.1)))
    exported = jax.export.export(move, platforms=["cuda", "tpu"])(jax.random.split(KEY, 2))
    assert "_python_" not in exported.mlir_module()
