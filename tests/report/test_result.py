from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from jaxinv._core.domain import Domain
from jaxinv._core.errors import InputError
from jaxinv._core.grid import Axis, Grid
from jaxinv._core.labels import Labels
from jaxinv._report.figures.diagnostics import noise_level
from jaxinv._report.figures.fields import plot_draws
from jaxinv._report.result import Result
from jaxinv._results import pieces
from tests.made_runs import SECTION, made_run, normal

V = 1000 + normal(4, 50, 3, 5)
FACIES = np.where(normal(4, 50, 3, 5, seed=1) > 0.3, 0.13, 0.11).astype(np.float32)
LEVEL = normal(4, 50, seed=2)


@pytest.fixture
def result(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_VALUES", 430)
    monkeypatch.setattr(pieces, "SLAB_VALUES", 800)
    draws = {"v": V, "facies": FACIES, "level": LEVEL}
    return Result(made_run(tmp_path, draws, categories={"facies": [0.13, 0.11]}).path)


def test_statistics_read_in_pieces_equal_those_of_all_draws(result):
    pooled = V.reshape(200, 3, 5).astype(float)
    np.testing.assert_array_equal(result.draws("v"), V)
    np.testing.assert_allclose(result.mean("v"), pooled.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(result.std("v"), pooled.std(axis=0, ddof=1), rtol=1e-9)
    quantiles = np.quantile(pooled, [0.1, 0.9], axis=0)
    np.testing.assert_allclose(result.quantile("v", [0.1, 0.9]), quantiles, rtol=1e-6)
    np.testing.assert_array_equal(result.probability_above("v", 1001), (pooled > 1001).mean(axis=0))
    assert result.quantile("level", 0.5) == pytest.approx(np.median(LEVEL))
    assert isinstance(result.mean("level"), float)


def test_exact_moments_are_preferred_to_those_of_the_draws(tmp_path):
    fixed = {("exact_mean", "v"): np.full((3, 5), 7.0), ("exact_std", "v"): np.full((3, 5), 2.0)}
    result = Result(made_run(tmp_path, {"v": V}, data=["v"], fixed=fixed).path)
    assert (result.mean("v") == 7).all() and (result.std("v") == 2).all()


def test_facies_are_counted_though_float32_rounds_their_values(result):
    shares = result.facies_probabilities("facies")
    assert list(shares) == [0.11, 0.13]
    np.testing.assert_allclose(shares[0.13], (FACIES > 0.12).mean(axis=(0, 1)))
    np.testing.assert_array_equal(result.probability_above("facies", 0.11), shares[0.13])
    assert set(result.quantile("facies", np.linspace(0, 1, 999)).flat) == set(FACIES.flat)


def test_apply_pairs_the_priors_of_each_draw(result):
    found = result.apply(lambda v, level: v[0, :2] * level, "v", "level")
    np.testing.assert_allclose(found, V[:, :, 0, :2] * LEVEL[..., None])


def test_observed_values_come_back_by_name(result):
    np.testing.assert_allclose(result.observed("picks"), np.linspace(30, 60, 200), rtol=1e-6)


def test_realisations_are_distinct_draws_from_every_chain(result):
    found = result.realisations("level", 10)
    assert len(set(found)) == 10 and np.isin(LEVEL, found).sum(axis=1).tolist() == [3, 3, 2, 2]
    assert sorted(result.realisations("level", 999)) == sorted(LEVEL.flat)


def test_the_best_draw_is_that_of_the_least_misfit(result):
    squares = ((result.predicted("picks") - np.linspace(30, 60, 200)) ** 2).sum(axis=2)
    np.testing.assert_array_equal(result.best("v"), V.reshape(200, 3, 5)[squares.argmin()])


def test_points_connect_across_faces_but_not_corners_or_air(tmp_path):
    draws = np.zeros((1, 4, 3, 5))
    draws[0, :, 1:, 0] = draws[0, :, 1:, 4] = 1
    draws[0, 0, 2] = draws[0, 1, 0] = 1  # a channel at depth, and one along the top
    draws[0, 2, 0, 1:4] = 1  # which here touches at corners alone
    ends = (10, 1.5), (18, 1.5)
    result = Result(made_run(tmp_path, {"v": draws}, categories={"v": [0, 1]}).path)
    assert result.probability_connected("v", *ends, facies=1) == 0.5
    assert result.probability_connected("v", *ends, above=0.5) == 0.5
    assert result.probability_connected("v", *ends, below=0.5) == 0
    grid = Grid(x=SECTION.x, z=SECTION.z, surface=[(0, 1), (30, 1)])
    buried = Result(made_run(tmp_path / "buried", {"v": draws}, grid).path)
    assert buried.probability_connected("v", *ends, above=0.5) == 0.25
    np.testing.assert_array_equal(np.isnan(buried.mean("v")), grid.air)
    np.testing.assert_array_equal(buried.plot().axes[0].images[0].get_array().mask, grid.air)


def test_maps_have_depth_down_and_are_to_scale(result):
    figure = result.plot("maps", "v")
    figure.canvas.draw()
    axes = figure.axes[0]
    assert (axes.get_xlim(), axes.get_ylim()) == ((9, 19), (3, 0))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "depth z")
    assert axes.bbox.height / axes.bbox.width == pytest.approx(0.3)
    pixels, image = np.asarray(figure.canvas.buffer_rgba()), axes.images[0]
    across, up = axes.transData.transform((16, 0.5)).astype(int)
    expected = image.to_rgba(result.mean("v"), bytes=True)[0, 3]
    np.testing.assert_allclose(pixels[-up, across], expected, atol=3)


def test_prior_and_posterior_realisations_share_a_colour_scale(result):
    images = [axes.images[0] for axes in result.plot("realisations").axes if axes.images]
    ((low, high),) = {image.get_clim() for image in images}
    assert len(images) == 6 and low < 0 and high > 1000


def test_slices_pass_through_the_chosen_point(tmp_path):
    grid = Grid(x=Axis(0, 1, 5), y=Axis(10, 1, 4), z=Axis(20, 1, 3))
    result = Result(made_run(tmp_path, {"v": normal(2, 5, 3, 4, 5)}, grid).path)
    figure, mean = result.plot(at=(4, 11, 20)), result.mean("v")
    shown = [axes for axes in figure.axes if axes.get_title("left") == "Mean"]
    for axes, plane in zip(shown, (mean[:, 1], mean[:, :, 4], mean[0]), strict=True):
        np.testing.assert_array_equal(axes.images[0].get_array(), plane)
    assert [a.get_xlabel() for a in shown] == ["x, at y = 11", "y, at x = 4", "x, at z = 20"]
    assert [axes.yaxis_inverted() for axes in shown] == [True, True, False]


@pytest.mark.parametrize("norm", [1.0, 2.0, 4.0])
def test_the_level_of_the_noise_is_that_of_simulated_noise(tmp_path, norm):
    from scipy.stats import gennorm

    folder = made_run(tmp_path, {"scale": np.full((1, 4), 3.0)})
    folder.manifest.data["picks"] = replace(folder.manifest.data["picks"], norm=norm, scale="scale")
    noise = gennorm.rvs(norm, scale=norm ** (1 / norm), size=(2000, 200), random_state=0)
    levels = -(np.abs(noise) ** norm).sum(axis=1) / norm - 200 * np.log(3)
    level, scatter = noise_level(folder)
    assert level == pytest.approx(levels.mean(), abs=4 * levels.std() / np.sqrt(2000))
    assert scatter == pytest.approx(levels.std(), rel=4 / np.sqrt(4000))


@pytest.mark.parametrize("grid", [SECTION, Grid(x=SECTION.x)], ids=["map", "curve"])
def test_a_movie_has_a_new_realisation_in_each_frame(tmp_path, grid):
    result = Result(made_run(tmp_path, {"v": normal(2, 5, *grid.shape)}, grid).path)
    with Image.open(result.movie("v", tmp_path / "v.gif", frames=3, fps=5)) as movie:
        assert (movie.n_frames, movie.info["duration"]) == (3, 200)  # equal frames would merge


def test_prior_draws_are_plotted_as_maps_or_else_as_histograms():
    domains = {"v": Domain.of(SECTION), "level": Domain()}
    maps = plot_draws(SECTION, {"v": V[0, :2], "level": LEVEL[0, :2]}, domains, Labels())
    assert [axes.get_title("left") for axes in maps.axes if axes.images] == ["v 1", "v 2"]
    (histogram,) = plot_draws(None, {"level": LEVEL[0]}, domains, Labels()).axes
    assert histogram.get_xlabel() == "level" and histogram.patches


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda r: r.mean("levl"), "Did you mean 'level'"),
        (lambda r: r.predicted("pick"), "Did you mean 'picks'"),
        (lambda r: r.observed("pick"), "Did you mean 'picks'"),
        (lambda r: r.quantile("v", 95), "between 0 and 1"),
        (lambda r: r.facies_probabilities("v"), "continuous"),
        (lambda r: r.probability_connected("facies", (10, 1), (18, 1), facies=1), "no facies 1"),
        (lambda r: r.probability_connected("v", (10, 1), (18, 1)), "either facies"),
        (lambda r: r.probability_connected("v", (10, 1), (18, 9), above=0), "below the grid"),
        (lambda r: r.probability_connected("level", (10, 1), (18, 1), above=0), "scalar"),
        (lambda r: r.plot("map"), "Did you mean 'maps'"),
        (lambda r: r.plot("tempering"), "no tempering"),
        (lambda r: r.movie("v", r.path / "v.mp4"), ".gif"),
    ],
)
def test_a_bad_question_gets_a_plain_answer(result, ask, words):
    with pytest.raises(InputError, match=words):
        ask(result)


def test_there_are_no_statistics_of_an_optimiser_or_of_no_draws(tmp_path):
    with pytest.raises(InputError, match="not a posterior"):
        Result(made_run(tmp_path, {"v": V}, kind="optimiser").path).std("v")
    with pytest.raises(InputError, match="no draws yet"):
        Result(made_run(tmp_path, {"v": V[:, :0]}).path).mean("v")
