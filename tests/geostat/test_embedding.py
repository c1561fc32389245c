import numpy as np
import pytest

from jaxinv._core.errors import InputWarning
from jaxinv._core.grid import Axis, Grid
from jaxinv._geostat import embedding
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.embedding import grid_lags, spectrum_on, torus_for

LINE = Grid(x=Axis(0, 1, 20))
SECTION = Grid(x=Axis(0, 1, 12), z=Axis(0, 0.5, 17))
VOLUME = Grid(x=Axis(0, 1, 5), y=Axis(0, 2, 4), z=Axis(0, 1, 6))


@pytest.mark.parametrize(
    ("grid", "text"),
    [
        (LINE, "1 Lin(7)"),
        (LINE, "1 Gau(200)"),
        (SECTION, "3 Nug(0)"),
        (SECTION, "0.1 Nug(0) + 0.9 Sph(6, 60, 0.3)"),
        (SECTION, "1 Sph(30, 45, 0.2)"),
        (SECTION, "1 Exp(100)"),
        (SECTION, "1 Sph(1e5)"),
        (SECTION, "1 Gau(25)"),
        (SECTION, "1 Mat(4, 1.5)"),
        (VOLUME, "1 Exp(20, 30, 20, 10, 0.5, 0.25)"),
        (Grid(x=Axis(0, 1, 9), z=Axis(0, 1, 1)), "1 Exp(30)"),
    ],
)
def test_the_covariance_holds_at_every_lag_for_any_range(grid, text):
    covariance = Covariance(text, grid.ndim)
    torus = torus_for(grid, covariance)
    spectrum, _ = spectrum_on(grid, covariance, torus)
    assert spectrum.min() >= 0
    row = np.fft.irfftn(spectrum, torus, range(grid.ndim))
    reached = row[np.ix_(*(np.arange(1 - count, count) for count in grid.shape))]
    assert row.flat[0] == pytest.approx(covariance.variance)
    np.testing.assert_allclose(reached, covariance.on_host(grid_lags(grid)), atol=1e-3)


def test_a_short_range_pads_by_that_range_alone():
    grid = Grid(x=Axis(0, 1, 45), z=Axis(0, 1, 79))
    assert torus_for(grid, Covariance("1 Sph(10, 90, 0.2)", 2)) == (80, 54)


def test_a_range_that_no_affordable_padding_serves_gives_a_warning(monkeypatch):
    monkeypatch.setattr(embedding, "_MAX_CELLS", 0)
    with pytest.warns(InputWarning, match="reaches so far"):
        torus_for(SECTION, Covariance("1 Gau(61)", 2))
