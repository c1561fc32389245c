"""The training image, and SNESIM, ENESIM and direct sampling on it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv._core.errors import InputError
from jaxinv._priors.multiple_point.direct_sampling import DirectSampling
from jaxinv._priors.multiple_point.enesim import ENESIM
from jaxinv._priors.multiple_point.patterns import PatternTable
from jaxinv._priors.multiple_point.snesim import SNESIM
from jaxinv._priors.sequential.loop import Event
from jaxinv._priors.sequential.path import nearest_offsets
from jaxinv._priors.training_image import prepare_image
from jaxinv._synthetic.images import lenses
from tests.priors.sequential.chains import copies, draws, grid_of, walk

GRID = grid_of(12, 14)
LENSES = lenses((80, 80), seed=1, proportion=0.35, length=9, width=4)
RANDOM = np.random.default_rng(0)
HOLED = np.where(
    RANDOM.random((23, 31)) < 0.1, np.nan, RANDOM.choice(3, (23, 31), p=[0.6, 0.3, 0.1])
)
SMALL = {"training_image": LENSES, "neighbours": 7, "multiple_grids": 1}


def counted(lags, facies, least):
    """Each facies' replicates in HOLED, by brute force, dropping the last lags while too few."""
    padded = np.pad(HOLED, 20, constant_values=np.nan)
    matching = ~np.isnan(HOLED)
    for (down, across), wanted in zip(lags, facies, strict=True):
        fewer = matching & (padded[20 + down :, 20 + across :][:23, :31] == wanted)
        if fewer.sum() < least:
            break
        matching = fewer
    return np.bincount(HOLED[matching].astype(int), minlength=3)


def test_pattern_table_counts_what_a_scan_of_the_image_counts():
    image, template = prepare_image(GRID, HOLED), nearest_offsets(np.array([5, 5]), 12)
    table = PatternTable([(image, n * template, np.flatnonzero(image.known)) for n in (1, 2)])
    counts = eqx.filter_jit(PatternTable.counts)
    for lattice in [0, 1] * 20:
        found, facies = RANDOM.random(12) < 0.6, RANDOM.choice(3, 12, p=[0.7, 0.2, 0.1])
        expected = counted(2**lattice * template[found], facies[found], 4).tolist()
        assert counts(table, np.array(lattice), found, facies, 4).tolist() == expected
        assert table.counts_on_host(lattice, found, facies, 4).tolist() == expected


def test_enesim_draws_in_proportion_to_the_replicates_in_the_image():
    prior = ENESIM(GRID, training_image=HOLED, neighbours=7, min_replicates=4)
    numbers = np.column_stack([(np.arange(1000) + 0.5) / 1000, RANDOM.random(1000)])

    @eqx.filter_jit
    def drawn(prior, event):
        return jax.lax.map(lambda row: prior.visit(event, row, jnp.int8(0), False)[0], numbers)

    for cell in prior.path.order[::20]:
        near, facies = prior.path.neighbours[cell], RANDOM.choice(2, 7, p=[0.8, 0.2])
        found = near < GRID.size
        lags = np.column_stack(np.divmod(near, 14)) - np.divmod(cell, 14)
        expected = counted(lags[found], facies[found], 4)
        shares = np.bincount(drawn(prior, Event(np.array(cell), near, found, facies)), minlength=3)
        assert shares / 1000 == pytest.approx(expected / expected.sum(), abs=0.002)


def test_a_chain_is_always_the_simulation_of_its_noise_and_honours_its_data():
    prior = SNESIM(
        GRID,
        **SMALL | {"multiple_grids": 3},
        values=[0.11, 0.13],
        hard_data=[[3, 5, 1], [9, 2, 0]],
        soft_data=[[3, 5, 1, 0], [12, 10, 0, 1]],
    )
    states, first = draws(prior, 20)
    states, last = walk(prior, states, 0.1, 40)
    assert np.mean(first != last) > 0.2
    assert last[:, [5, 2, 10], [3, 9, 12]] == pytest.approx(np.tile([0.13, 0.11, 0.13], (20, 1)))
    assert np.mean(last[:, 5, [2, 4]] > 0.12) > 0.6

    smooth = np.where(LENSES[:12, :14], 0.125, 0.115)
    started, near = walk(prior, copies(prior.state_near(jax.random.key(0), smooth, {}), 20), 0.1, 1)
    assert np.sum((near[0] > 0.12) != LENSES[:12, :14]) <= 3  # the data overrule it
    replay = eqx.filter_jit(lambda prior, state: prior.simulated(state, None, "fresh"))
    for state in (jax.tree.map(lambda leaf: leaf[0], each) for each in (states, started)):
        assert (replay(prior, state).field == state.field).all()


def test_target_proportions_are_met():
    prior = SNESIM(grid_of(32, 32), **SMALL | {"multiple_grids": 3}, proportions=[0.5, 0.5])
    assert draws(prior, 40)[1].mean() == pytest.approx(0.5, abs=0.03)


def test_frequency_matching_holds_plain_resimulation_to_the_image():
    misfits = []
    for weight in (1e-9, 1.0):
        prior = SNESIM(GRID, **SMALL, frequency_matching=0.5)
        judge, prior = (
            prior.matching,
            eqx.tree_at(lambda p: p.matching.weight, prior, np.array(weight)),
        )
        states, first = draws(prior, 16)
        states, last = walk(prior, states, 0.1, 300)
        assert np.mean(first != last) > 0.1
        misfits.append(jax.jit(jax.vmap(judge.misfit))(states.field).mean())
    assert misfits[1] < 0.7 * misfits[0]


def test_three_dimensions_keep_the_images_layering():
    layers = np.broadcast_to((np.arange(12) // 2 % 3)[:, None, None], (12, 7, 7))
    values = draws(SNESIM(grid_of(6, 5, 4), training_image=layers, neighbours=26), 4)[1]
    down, *across = (np.mean(np.diff(values, axis=axis) != 0) for axis in (1, 2, 3))
    assert max(across) < down / 2


@pytest.mark.parametrize(
    ("kind", "shape", "keys"),
    [(DirectSampling, (60, 60), {"scan_fraction": 0.05}), (ENESIM, (16, 60_000), {})],
)
def test_a_short_scan_always_sees_the_image(kind, shape, keys):
    """In upright stripes, a cell that background surrounds is background, wherever the scan is."""
    stripes = np.broadcast_to(np.arange(shape[1]) // 10 % 2, shape)
    prior = kind(GRID, training_image=stripes, neighbours=12, multiple_grids=2, **keys)
    cell = prior.path.order[-1]
    near = prior.path.neighbours[cell]
    event = Event(jnp.asarray(cell), near, near < GRID.size, np.zeros(12, np.int8))
    numbers = np.column_stack([np.full(200, 0.999), (np.arange(200) + 0.5) / 200])

    @eqx.filter_jit
    def drawn(prior):
        return jax.lax.map(lambda row: prior.visit(event, row, jnp.int8(0), False)[0], numbers)

    assert not drawn(prior).any()


def test_plain_direct_sampling_copies_a_continuous_image_and_changes_only_the_box():
    image = np.sin(np.arange(40) / 3)[:, None] + 0.01 * RANDOM.random((40, 40))
    image[RANDOM.random(image.shape) < 0.1] = np.nan
    prior = DirectSampling(
        GRID, training_image=image, neighbours=7, scan_fraction=1, resimulation="plain"
    )
    states, first = draws(prior, 8)
    assert prior.categories is None
    assert np.isin(first, image.astype(states.field.dtype)).all()
    assert np.diff(first, axis=2).std() < 0.6 * np.diff(first, axis=1).std()
    changed = (walk(prior, states, 0.25, 1)[1] != first).any(axis=0)
    assert (changed.any(axis=1).sum(), changed.any(axis=0).sum()) == (6, 7)


def test_a_chain_on_a_continuous_image_stays_the_draw_of_its_random_numbers():
    """That, with numbers redrawn from their own distribution, is what keeps the prior."""
    image = np.sin(np.arange(40) / 3)[:, None] + 0.3 * np.random.default_rng(1).random((40, 40))
    prior = DirectSampling(GRID, training_image=image, neighbours=7)
    start = prior.draw(jax.random.key(0))
    moved = start
    for seed in range(1, 6):
        moved = prior.perturb(jax.random.key(seed), moved, 0.05)
    again = prior.simulated(moved._replace(field=prior.with_hard_data()), None, "fresh")
    assert 0 < np.mean(moved.field != start.field) < 1
    np.testing.assert_array_equal(moved.field, again.field)


def test_rotation_turns_the_second_axis_towards_x_and_scaling_enlarges():
    image = np.array([[0, 1, 2], [0, 0, np.nan]])
    assert prepare_image(GRID, image, rotation=90).cells.tolist() == [[2, -1], [1, 0], [0, 0]]
    assert prepare_image(GRID, image, scaling=[2, 1]).cells[0].tolist() == [0, 0, 1, 1, 2, 2]
    stripes = np.tile(np.arange(40) // 4 % 2, (40, 1))  # along z
    turned = prepare_image(GRID, stripes, rotation=45).cells[20:36, 20:36]
    assert np.mean(turned[1:, 1:] != turned[:-1, :-1]) < 0.05


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        (SNESIM, {"training_image": RANDOM.random((30, 30))}, "continuous.*direct_sampling"),
        (ENESIM, {"training_image": RANDOM.random((30, 30))}, "continuous"),
        (SNESIM, {"values": [1, 2, 3]}, "3 numbers, but training_image has 2 facies"),
        (SNESIM, {"hard_data": [[0, 0, 2]]}, "the facies 2, which the prior lacks"),
        (SNESIM, {"training_image": np.eye(6)}, "smaller than the template"),
        (DirectSampling, {"training_image": np.eye(4)}, "smaller than the template"),
        (SNESIM, {"multiple_grids": 6}, "lower multiple_grids"),
        (SNESIM, {"training_image": np.zeros((20, 20))}, "fewer than two"),
        (SNESIM, {"training_image": RANDOM.integers(2, size=(9, 9, 9))}, "is 3-D"),
        (SNESIM, {"training_image": "channels.tiff"}, "must be an array"),
        (SNESIM, {"proportions": [0.5, 0.6]}, "must sum to 1"),
        (SNESIM, {"scaling": 0}, "above 0"),
        (SNESIM, {"rotation": [1, 2, 3]}, "one angle"),
        (SNESIM, {"soft_data": [[0, 0, 1]]}, "2 probabilities"),
        (SNESIM, {"resimulation": "exact", "frequency_matching": 1}, "does not drift"),
        (
            DirectSampling,
            {"training_image": RANDOM.random((30, 30)), "frequency_matching": 1},
            "for facies",
        ),
    ],
)
def test_impossible_settings_are_refused(kind, keys, message):
    with pytest.raises(InputError, match=message):
        kind(GRID, **{"training_image": LENSES} | keys)
