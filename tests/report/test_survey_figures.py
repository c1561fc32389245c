"""The figures that need sensors, units or the prior's spread."""

import numpy as np
import pytest

from jaxinv._core.grid import Axis, Grid
from jaxinv._report import page
from jaxinv._report.figures.mixing import autocorrelation
from jaxinv._report.figures.variograms import semivariances
from jaxinv._report.result import Result
from jaxinv._results.narrowing import std_ratio
from jaxinv._results.sensors import Sensors
from tests.made_runs import autoregressive, made_run, normal

LINE = Grid(x=Axis(1, 2, 50), z=Axis(-599.5, 1, 8), surface=[(0, -599), (100, -597)])
BLOCK = Grid(x=Axis(0.5, 1, 8), y=Axis(0.5, 1, 8), z=Axis(0.5, 1, 10))
LABELS = {"title": "<North>", "length": "m", "units": {"v": "m/s", "picks": "s"}, "elevation": True}


def sensors(sources, receivers):
    """Every source with every receiver, which must make 200 pairs."""
    return {
        ("sources", "picks"): np.repeat(sources, len(receivers), axis=0),
        ("receivers", "picks"): np.tile(receivers, (len(sources), 1)),
    }


def on_the_line(count):
    along = np.linspace(2, 98, count)
    return np.column_stack([along, along / 50 - 599])


def down_a_hole(x, y, count):
    return np.column_stack([np.full(count, x), np.full(count, y), np.linspace(1, 9, count)])


@pytest.fixture
def line(tmp_path):
    """Log-normal ground that is known at the top, and left to the prior at the bottom."""
    log_std = np.linspace(0.05, 0.4, 8)[:, None]
    draws = np.geomspace(300, 4000, 8)[:, None] * np.exp(log_std * normal(4, 200, 8, 50))
    fixed = sensors(on_the_line(5), on_the_line(40))
    fixed["prior_log_std", "v"] = np.full(LINE.shape, 0.4)
    return made_run(tmp_path, {"v": draws}, LINE, fixed=fixed, labels=LABELS)


def test_a_long_section_fills_the_width_and_reads_in_elevation_and_units(line):
    figure = Result(line.path).plot()
    figure.canvas.draw()
    axes = figure.axes[0]
    assert axes.bbox.width > 0.8 * figure.bbox.width and axes.bbox.height > 0.19 * axes.bbox.width
    assert (axes.get_title("left"), axes.get_ylabel()) == ("Mean (m/s)", "elevation (m)")
    assert axes.get_xlabel() == "x (m), vertical exaggeration 3"
    ticks = {tick.get_text(): tick.get_position()[1] for tick in axes.get_yticklabels()}
    assert ticks["596"] == -596 and axes.yaxis_inverted()
    assert [len(dots.get_xdata()) for dots in axes.lines[-2:]] == [5, 40]


def test_the_mean_fades_where_the_logarithm_is_as_uncertain_as_in_the_prior(line):
    ratio = std_ratio(line, "v")
    np.testing.assert_allclose(ratio.mean(axis=1), np.linspace(0.05, 0.4, 8) / 0.4, rtol=0.02)
    image = Result(line.path).plot().axes[0].images[0]
    assert (image.get_alpha()[3] == 1).all() and image.get_alpha()[-1].mean() < 0.3
    assert image.norm(np.sqrt(np.prod(image.get_clim()))) == pytest.approx(0.5)


def test_few_prior_draws_still_give_the_ratio(tmp_path):
    folder = made_run(tmp_path, {"v": normal(4, 100, 8, 50, seed=3)}, LINE)  # the prior's std is 2
    assert np.abs(std_ratio(folder, "v") - 0.5).max() < 0.12


def test_a_profile_is_the_column_at_the_chosen_place(line):
    result = Result(line.path)
    (axes,) = result.plot("profiles", at=[31]).axes
    np.testing.assert_allclose(axes.lines[0].get_xdata()[::2], result.mean("v")[:, 15], rtol=1e-5)
    assert axes.get_title("left") == "x = 31" and len(result.plot("profiles").axes) == 3


def test_a_shot_shows_its_own_picks_and_their_predictions(line):
    result = Result(line.path)
    (axes,) = result.plot("shots", at=[49]).axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), result.observed("picks")[80:120])
    curves = np.concatenate(axes.collections[0].get_segments())
    predicted = result.predicted("picks").mean(axis=(0, 1), dtype=float)
    np.testing.assert_allclose(curves[:, 1], predicted[80:120], rtol=1e-5)


def test_one_late_shot_stands_out_by_source_and_not_by_receiver(tmp_path):
    fixed = sensors(on_the_line(5), on_the_line(40))
    fixed["observed", "picks"] = np.linspace(30, 60, 200) + 3 * (np.arange(200) // 40 == 1)
    folder = made_run(tmp_path, {"v": normal(2, 50, 8, 50)}, LINE, fixed=fixed)
    by_source, by_receiver, _ = (a.lines[1] for a in Result(folder.path).plot("patterns").axes)
    np.testing.assert_allclose(by_source.get_ydata(), [0, 3, 0, 0, 0], atol=0.05)
    np.testing.assert_allclose(by_receiver.get_ydata(), 0.6, atol=0.1)


def test_sections_in_three_dimensions_run_between_the_boreholes(tmp_path):
    fixed = sensors(down_a_hole(1.5, 1.5, 10), down_a_hole(6.5, 6.5, 20))
    x, y, _ = np.moveaxis(BLOCK.centres, -1, 0)
    folder = made_run(tmp_path, {"v": (10 * x + y) * np.ones((2, 4, 1, 1, 1))}, BLOCK, fixed=fixed)
    assert Sensors(folder).boreholes == [(1.5, 1.5), (6.5, 6.5)]
    axes = Result(folder.path).plot().axes[0]
    assert np.unique(axes.images[0].get_array()).tolist() == (11 * np.arange(1.5, 7)).tolist()
    assert axes.get_xlim() == pytest.approx((0, 5 * np.sqrt(2)))
    assert axes.get_xlabel() == "distance, (1.5, 1.5) to (6.5, 6.5)"


def test_a_line_on_the_surface_has_no_boreholes(line):
    assert Sensors(line).boreholes == []


def test_pairs_show_the_most_correlated_scalars_first(tmp_path):
    a, b = normal(4, 300), normal(4, 300, seed=1)
    result = Result(made_run(tmp_path, {"a": a, "b": b, "c": -2 * b}).path)
    first = result.plot("pairs").axes[0]
    assert (first.get_xlabel(), first.get_ylabel()) == ("b", "c")
    assert first.get_title("left") == "Correlation −1.00"


def test_autocorrelation_and_semivariance_are_those_of_an_autoregression():
    draws, lags = autoregressive(0.8, 40, 1000, 1), np.array([1, 3, 10])
    np.testing.assert_allclose(autocorrelation(draws)[lags, 0], 0.8**lags, atol=0.04)
    draws[:, 500:520] = np.nan
    np.testing.assert_allclose(semivariances(draws, 1, lags).mean(axis=1), 1 - 0.8**lags, rtol=0.06)


def test_r_hat_falls_as_slow_chains_grow(tmp_path):
    result = Result(made_run(tmp_path, {"v": autoregressive(0.97, 4, 1000, 3, 5)}).path)
    largest = result.plot("mixing").axes[1].lines[0].get_ydata()
    assert largest[0] > 1.5 and largest[-1] < 1.15


def test_the_title_heads_the_page_and_the_diagnostics_fold_away(line):
    html = page.write_report(line).read_text(encoding="utf-8")
    assert "<h1>&lt;North&gt;</h1>" in html
    assert (
        html.index("Data: picks") < html.index('<details class="fold">') < html.index(">The run<")
    )
