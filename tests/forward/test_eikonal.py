import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv._core.errors import InputWarning, RowError
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.eikonal import Eikonal
from jaxinv._forward.sweeping.shots import oriented

AM13 = Grid(x=Axis(-1, 0.15, 47), z=Axis(0, 0.15, 87))
UNEQUAL = Grid(x=Axis(-1, 0.3, 24), z=Axis(0, 0.1, 60))
VOLUME = Grid(x=Axis(0, 0.2, 7), y=Axis(0, 0.15, 11), z=Axis(0, 0.25, 5))
SMALL = Grid(x=Axis(0.5, 1, 16), z=Axis(0.5, 1, 12))

LEFT, RIGHT = AM13.x.extent
TOP, BOTTOM = AM13.z.extent
INTERFACE = TOP + 40 * 0.15


@eqx.filter_jit
def _predict(forward, velocity):
    return forward({"v": velocity})


def times(forward, velocity):
    return np.asarray(_predict(forward, np.broadcast_to(np.float32(velocity), forward.grid.shape)))


def distances(forward):
    return np.linalg.norm(forward.sources - forward.receivers, axis=1)


def awkward_survey(grid):
    """Between the grid's corners, points on its outer faces, a node and points inside; and from
    each point inside to receivers less than a cell away."""
    low, high = np.array([axis.extent for axis in grid.axes.values()]).T[:, ::-1]
    steps, random = np.array(grid.steps[::-1]), np.random.default_rng(0)
    inside = random.uniform(low + steps, high - steps, (8, grid.ndim))
    on_faces = np.where(np.eye(grid.ndim, dtype=bool), [[low], [high]], inside[: grid.ndim])
    points = [low, high, low + 2 * steps, *on_faces.reshape(-1, grid.ndim), *inside]
    pairs = list(itertools.combinations(points, 2))
    for point, scale in itertools.product(inside, (0.05, 0.3, 0.7)):
        pairs.append((point, point + scale * steps * random.uniform(-1, 1, grid.ndim)))
    return Eikonal(grid, *zip(*pairs, strict=True), velocity="v")


def on_am13(sources, receivers):
    """Three pairs at a time, so that all share one compilation."""
    return Eikonal(AM13, [sources] * 3, receivers, velocity="v")


@pytest.fixture(scope="module", params=[AM13, UNEQUAL, VOLUME], ids=["am13", "unequal", "7x11x5"])
def awkward(request):
    return awkward_survey(request.param)


def test_a_uniform_medium_is_within_a_hundredth_of_a_percent(awkward):
    np.testing.assert_allclose(times(awkward, 0.145), distances(awkward) / 0.145, rtol=1e-4)


@pytest.mark.parametrize("per_cell", [0.002, 0.006, 0.0125, -0.005])
@pytest.mark.parametrize("axis", [0, -1], ids=["across", "down"])
def test_a_linear_gradient_is_within_three_tenths_of_a_percent(awkward, per_cell, axis):
    gradient = 0.12 * per_cell / max(awkward.grid.steps)

    def velocity(points):
        return 0.12 + gradient * points[..., axis]

    ends = velocity(awkward.sources) * velocity(awkward.receivers)
    exact = np.arccosh(1 + (gradient * distances(awkward)) ** 2 / (2 * ends)) / abs(gradient)
    found = times(awkward, velocity(awkward.grid.centres))
    # The true ray would leave the grid between two points near its fast side. Ours cannot.
    edge = (awkward.grid.z if axis else awkward.grid.x).extent[gradient > 0]
    sag = abs(gradient) * distances(awkward) ** 2 / (8 * np.sqrt(ends))
    room = np.maximum(*(abs(p[:, axis] - edge) for p in (awkward.sources, awkward.receivers)))
    within = room > 2 * sag
    assert within.mean() > 0.9
    np.testing.assert_allclose(found[within], exact[within], rtol=3e-3)


@pytest.mark.parametrize("contrast", [1.2, 2, 100])
@pytest.mark.parametrize("depth", [TOP, 0.0])
def test_a_fast_layer_one_cell_thick_along_the_edge_carries_the_wave(contrast, depth):
    forward = on_am13((LEFT, depth), [(RIGHT, depth), (2.0, depth), (4.0, TOP + 0.15)])
    velocity = np.where(AM13.centres[..., 1] < 0.1, contrast, 1.0)
    np.testing.assert_allclose(times(forward, velocity), distances(forward) / contrast, rtol=3e-3)


@pytest.mark.parametrize("contrast", [2, 100])
@pytest.mark.parametrize("height", [0.0, 0.01, 0.075, 1.0])
def test_head_waves_arrive_on_time(contrast, height):
    heights = np.array([0.0, 0.4, 1.0])
    forward = on_am13((-0.9, INTERFACE - height), [(5.9, INTERFACE - h) for h in heights])
    velocity = np.where(AM13.centres[..., 1] > INTERFACE, contrast, 1.0)
    exact = 6.8 / contrast + (height + heights) * np.sqrt(1 - contrast**-2.0)
    np.testing.assert_allclose(times(forward, velocity), exact, rtol=3e-3)


@pytest.mark.parametrize("below", [100, 0.01])
def test_waves_cross_a_contrast_of_100_by_snells_law(below):
    source, receivers = np.array([0.5, 3.0]), np.array([(0.5, 9.0), (2.2, 8.3), (5.0, 12.0)])
    crossing = np.stack(np.broadcast_arrays(np.linspace(LEFT, RIGHT, 20_000), INTERFACE), -1)
    down = np.linalg.norm(crossing - source, axis=-1)
    exact = (down + np.linalg.norm(crossing - receivers[:, None], axis=-1) / below).min(axis=1)
    velocity = np.where(AM13.centres[..., 1] > INTERFACE, below, 1.0)
    np.testing.assert_allclose(times(on_am13(source, receivers), velocity), exact, rtol=3e-3)


def test_times_are_continuous_in_the_model():
    forward = awkward_survey(AM13)
    start, direction = 0.005 * np.random.default_rng(0).normal(size=(2, *AM13.shape))
    path = np.array([times(forward, 0.145 + start + 2e-3 * i * direction) for i in range(40)])
    assert abs(np.diff(path, 2, axis=0)).max() < 2e-3  # ns


def test_a_survey_shot_from_both_sides_is_solved_from_its_few_shots():
    from_left = [(shot, 100 + k) for shot in range(0, 40, 4) for k in range(40)]
    from_right = [(100 + shot, k) for shot in range(0, 40, 4) for k in range(40)]
    for pairs, count in ((from_left, 10), (np.flip(from_left), 10), (from_left + from_right, 20)):
        origin, target = oriented(np.array(pairs))
        assert len(set(origin)) == count
        np.testing.assert_array_equal(np.sort([origin, target], axis=0).T, np.sort(pairs))


def test_paths_go_round_a_valley_and_not_through_its_air():
    floor = np.array([8.0, 4.0])
    grid = Grid(x=Axis(0.05, 0.1, 160), z=Axis(0.05, 0.1, 60), surface=[(0, 0), floor, (16, 0)])
    sensors = np.array([(x, 4 - abs(x - 8) / 2) for x in (1.09, 6.0, 10.0, 14.93)])
    forward = Eikonal(grid, sensors[[0, 0, 0]], sensors[1:], velocity="v")
    via_floor = np.linalg.norm(sensors[0] - floor) + np.linalg.norm(sensors[2:] - floor, axis=1)
    found = times(forward, np.where(grid.air, 1000, 1))
    np.testing.assert_allclose(found, [distances(forward)[0], *via_floor], rtol=0.02)


def test_sensors_that_no_ground_joins_are_refused():
    gorge = Grid(x=SMALL.x, z=SMALL.z, surface=[(4, 0), (7, 20), (9, 20), (12, 0)])
    with pytest.raises(RowError, match=r"datum 1: .*no path"):
        Eikonal(gorge, [(1, 1)], [(15, 1)], velocity="v")


def test_sweeps_that_do_not_converge_give_nan_and_a_warning():
    forward = Eikonal(SMALL, [(1.3, 1.2)], [(15, 11)], velocity="v", max_iterations=1)
    with pytest.warns(InputWarning, match="did not converge"):
        assert np.isnan(forward({"v": 1.0})).all()


@pytest.mark.parametrize("grid", [SMALL, VOLUME], ids=["2-D", "3-D"])
def test_gradients_match_finite_differences_at_high_contrast(grid):
    random = np.random.default_rng(0)
    low, high = np.array([axis.extent for axis in grid.axes.values()]).T[:, ::-1]
    count = 40 if grid is SMALL else 8  # two tiles of sources, and one
    sources, receivers = random.uniform(low, high, (2, count, grid.ndim))
    forward = Eikonal(grid, sources, receivers, slowness="s", tolerance=1e-12)
    weights, direction = random.normal(size=count), random.normal(size=grid.shape)

    with jax.enable_x64():
        misfit = jax.jit(jax.value_and_grad(lambda x: forward({"s": jnp.exp(x)}) @ weights))
        for roughness in (0.05, 1.0):
            model = roughness * random.normal(size=grid.shape)
            change = misfit(model + 1e-7 * direction)[0] - misfit(model - 1e-7 * direction)[0]
            np.testing.assert_allclose(np.vdot(misfit(model)[1], direction), change / 2e-7, 1e-5)


def test_a_ring_of_sensors_sees_a_mirrored_model_as_mirrored(monkeypatch):
    grid = Grid(x=Axis(-3, 1, 7), y=Axis(-3, 1, 7))
    angles, (first, second) = 2 * np.pi * np.arange(6) / 6, np.triu_indices(6, 1)
    sensors = 2.7 * np.column_stack([np.cos(angles), np.sin(angles)])
    rough = np.random.default_rng(0).uniform(0.5, 3, grid.shape)

    def asymmetry():
        solver, times = Eikonal(grid, sensors[first], sensors[second], velocity="v"), []
        for model in (rough, rough[::-1]):
            table = np.zeros((6, 6))
            table[first, second] = solver({"v": model})
            times.append(table + table.T)
        return np.abs(times[0] - times[1][-np.arange(6)][:, -np.arange(6)]).max()

    assert asymmetry() < 1e-3
    monkeypatch.setattr("jaxinv._forward.sweeping.shots._MOST_SENSORS", 2)  # one way alone
    assert asymmetry() > 0.03
