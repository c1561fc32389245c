import pickle

import pytest

import jaxinv
from jaxinv._core.errors import RowError, UnknownNameError, at, refuse_unknown


def test_a_row_error_keeps_its_data_through_places_and_processes():
    cause = "datum 7: is how this cause begins. Mend it."
    with pytest.raises(RowError) as caught, at("data.picks"), at("forward"):
        raise RowError(2, cause, concerns_depth=True)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.row, error.cause, error.concerns_depth) == (2, cause, True)
        assert str(error) == f"data.picks: forward: datum 3: {cause}"


def test_an_unknown_name_keeps_its_cause_apart_from_the_suggestion():
    with pytest.raises(UnknownNameError) as caught, at("noise"):
        refuse_unknown(["sdt"], ["std", "norm"])
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert error.cause == "noise: unknown key 'sdt'."
        assert str(error) == "noise: unknown key 'sdt'. Did you mean 'std'?"


def test_a_warning_points_at_the_line_of_the_user():
    grid = jaxinv.Grid(x=jaxinv.Axis(0, 1, 8))
    with pytest.warns(jaxinv.InputWarning, match="padding") as caught:
        jaxinv.FFTMA(grid, covariance="1 Gau(20)", padding=0)
    assert [warning.filename for warning in caught] == [__file__]
