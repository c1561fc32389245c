import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxinv._core.errors import InputError
from jaxinv._geostat.covariance import Covariance, Structure

POSITIVE = st.floats(1e-6, 40)
NAMES = st.sampled_from(["range", "a_1", "noise-level"])
STRUCTURES = st.builds(
    Structure,
    type=st.sampled_from(["Sph", "Exp", "Gau", "Bal"]),
    sill=POSITIVE | NAMES,
    range=POSITIVE | NAMES,
    angles=st.tuples(st.floats(-360, 360) | NAMES),
    ratios=st.tuples(POSITIVE | NAMES),
)


def test_values_match_sippi(shared):
    models = {}
    for row in json.loads(shared("reference/covariance.json").read_text()):
        models.setdefault((row["model"], len(row["lag"])), []).append(
            (row["lag"], row["covariance"])
        )
    for (text, ndim), rows in models.items():
        lags, expected = map(np.array, zip(*rows, strict=True))
        covariance = Covariance(text, ndim)
        np.testing.assert_allclose(covariance.on_host(lags), expected, atol=1e-12)
        np.testing.assert_allclose(jax.jit(covariance)(lags), expected, atol=2e-6)


def test_the_range_lies_along_the_angle_from_the_second_axis():
    along, across = [np.sin(np.pi / 6), np.cos(np.pi / 6)], [np.cos(np.pi / 6), -np.sin(np.pi / 6)]
    lags = [8 * np.array(along), 2 * np.array(across)]
    np.testing.assert_allclose(Covariance("2 Exp(8, 30, 0.25)", 2).on_host(lags), 2 * np.exp(-3))


def test_linear_and_nugget_terms_add_up():
    covariance = Covariance("0.5 Nug(0) + 2 Lin(4)", 1)
    assert covariance.variance == 2.5
    assert covariance.on_host([[0], [1], [-2], [5]]).tolist() == [2.5, 1.5, 1, 0]


@pytest.mark.parametrize("nu", [0.2, 0.5, 1.0, 2.5, 8.0, 50.0])
def test_traced_matern_matches_the_bessel_function(nu):
    lags = np.append(0, np.geomspace(1e-3, 40, 30))[:, None]
    expected = Covariance(f"1 Mat(1, {nu})", 1).on_host(lags)
    np.testing.assert_allclose(_matern(lags, nu), expected, atol=3e-5)
    if nu in (0.5, 2.5):
        np.testing.assert_allclose(
            jax.jit(Covariance(f"1 Mat(1, {nu})", 1))(lags), expected, atol=1e-6
        )


@jax.jit
def _matern(lags, nu):
    return Covariance("1 Mat(1, {nu})", 1)(lags, {"nu": nu})


UNKNOWN = Covariance("{sill} Mat({a}, {angle}, {ratio}, {nu}) + 1 Sph({a})", 2)
POINT = {"sill": 2.0, "a": 3.0, "angle": 25.0, "ratio": 0.5, "nu": 1.2}
LAGS = np.array([[0, 0], [1, 0.5], [-2, 1], [4, 4]])


def test_derivatives_match_differences_at_lag_zero_too():
    slopes = jax.jit(jax.jacrev(lambda point: UNKNOWN(LAGS, point)))(POINT)
    for name, value in POINT.items():
        up, down = (UNKNOWN.on_host(LAGS, POINT | {name: value + h}) for h in (1e-5, -1e-5))
        np.testing.assert_allclose(slopes[name], (up - down) / 2e-5, atol=1e-4, err_msg=name)


def test_an_unknown_outside_its_domain_gives_nan():
    evaluate = jax.jit(UNKNOWN)
    for name, value in [("sill", -1.0), ("a", 0.0), ("a", -3.0), ("ratio", -0.5), ("nu", 0.0)]:
        assert np.isnan(evaluate(LAGS, POINT | {name: value})).all()


@given(st.lists(STRUCTURES, min_size=1, max_size=3), st.sampled_from(["", " ", "  "]))
def test_what_is_written_is_read_back(structures, space):
    def word(parameter):
        return f"{{{parameter}}}" if isinstance(parameter, str) else f"{parameter:.17e}"

    terms = [
        f"{word(s.sill)}{space}{s.type}({f'{space},'.join(map(word, s.parameters[1:4]))})"
        for s in structures
    ]
    assert Covariance(f"{space}+{space}".join(terms), 2).structures == tuple(structures)


PIECES = ["1", "0", "-", "+", " ", "e", "999", ".", "Sph", "Mat", "Nug", "(", ")", ",", "{", "}"]


@given(st.integers(0, 15), st.integers(0, 3), st.sampled_from(PIECES) | st.text(max_size=3))
def test_damaged_text_is_read_or_refused(place, lost, piece):
    text = "1 Sph(6,30,0.5)"
    try:
        covariance = Covariance(text[:place] + piece + text[place + lost :], 2)
    except InputError:
        return
    assert np.isfinite(covariance.on_host(LAGS, dict.fromkeys(covariance.needs, 1.0))).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 Sph(6, 30)", r"Sph\(range, angle, ratio\)"),
        ("1 Sph(6", "expected sill"),
        ("Sph(6)", "expected sill"),
        ("1 Sph(6) +", "character 11"),
        ("1 Sph(6) 1 Exp(2)", r"expected \+"),
        ("1 Spherical(6)", "Did you mean 'Sph'"),
        ("1 Sph(range)", "in braces"),
        ("1 Sph(0)", "range must be above 0"),
        ("1 Sph(1e999)", "finite"),
        ("1 Sph(6, 0, -1)", "ratio must be above 0"),
        ("0 Sph(6)", "every sill is 0"),
        ("2 Sph(6) + -1 Exp(3)", "not positive definite"),
        ("1 Lin(6)", "not positive definite in 2-D"),
        (0.5, "must be text"),
    ],
)
def test_a_malformed_model_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Covariance(text, 2)
