import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxinv as ji
from jaxinv._derived.expression import FUNCTIONS, Expression
from jaxinv._samplers.auto import resolve
from tests.derived.recipes import RECIPES, write_recipe
from tests.projects import PROBLEM, write_project

GRID = ji.Grid(x=ji.Axis(6_512_000.25, 0.5, 3), z=ji.Axis(0.5, 1, 2))
A, B = 0.3, 1.7


def value_of(text, **values):
    return Expression(None, values, expression=text)(values)


def joined(parts):
    return st.builds("{} {} {}".format, parts, st.sampled_from("+-*/"), parts) | st.builds(
        str.format, st.sampled_from(["({})", "-{}", "({})**2", "+{}"]), parts
    )


@given(st.recursive(st.sampled_from(["a", "b", "2", "0.7", "1e-1", ".5"]), joined, max_leaves=12))
def test_arithmetic_is_that_of_python(text):
    with contextlib.suppress(ZeroDivisionError):
        expected = eval(text, {"a": A, "b": B})
        assert value_of(text, a=A, b=B) == pytest.approx(expected, rel=1e-12)


@given(st.text("ab_0.e+-*/^(),`' []{}é²\n", max_size=12) | st.text(max_size=8))
def test_any_text_is_parsed_or_refused_plainly(text):
    with contextlib.suppress(ji.InputError):
        assert np.shape(value_of(text, a=A, b=B)) == ()


def test_powers_bind_before_signs_and_from_the_right():
    assert [value_of(text) for text in ("-2^2", "2**-1", "2^3^2")] == [-4, 0.5, 512]


@pytest.mark.parametrize("name", ["lambda", "in", "None", "µ", "ﬁ", "a²", "exp", "`a^b`", "`1`"])
def test_a_name_need_not_be_one_that_python_allows(name):
    assert value_of(f" 07 *\n{name}^2", **{name.strip("`"): 3.0}) == 63


def test_the_longest_sum_and_deep_brackets_have_their_values():
    assert value_of("+".join("1" * 1000)) == 1000
    assert value_of("-" * 61 + "1") == -1
    assert value_of("abs(-(" * 50 + "2" + "))" * 50) == 2


@pytest.mark.parametrize(
    "text", ["", "a +", "1_0", "0x1", "1j", "a // 2", "a, a", "2(a)", "max(a, *a)", "a if a else 1"]
)
def test_the_rest_of_python_is_refused(text):
    with pytest.raises(ji.InputError, match=r"an operator such as \*|empty"):
        value_of(text, a=A)


def test_every_function_is_the_same_traced_and_on_the_host():
    arguments = ["a", "b", "2"]
    texts = [f"{name}({', '.join(arguments[:count])})" for name, count in FUNCTIONS.items()]
    traced = jax.jit(lambda a, b: [value_of(text, a=a, b=b) for text in texts])(A, B)
    np.testing.assert_allclose(traced, [value_of(text, a=A, b=B) for text in texts], rtol=1e-5)
    assert value_of("log(100) / ln(10) + log10(1000) + sigmoid(0) + cos(pi)") == pytest.approx(4.5)


def test_a_cell_at_the_edge_of_a_root_does_not_spoil_the_gradient():
    def first(a):
        return value_of("sqrt(max(a, 0)) + a^1.5 + log(a)", a=a)[0]

    slope = jax.jit(jax.grad(first))(jnp.array([4.0, 0.0, -1.0]))
    np.testing.assert_allclose(slope, [0.25 + 3 + 0.25, 0, 0])


def test_fields_on_other_axes_meet_and_map_coordinates_stay_exact():
    priors = {"a": ji.Uniform(GRID, low=0, high=1, axes=["z"]), "p-wave": ji.Uniform(low=0, high=1)}
    problem = ji.Problem(GRID, priors, derived={"v": "a * (x - 6512000) + `p-wave` * depth"})
    found = jax.jit(lambda values: problem.with_derived(values))({"a": np.r_[1, 2], "p-wave": 10})
    np.testing.assert_allclose(found["v"], np.outer([1, 2], [0.25, 0.75, 1.25]) + np.c_[[5, 15]])


@pytest.mark.parametrize(
    ("text", "linear", "collapsed"),
    [
        ("(1 - a) / 4500 + sqrt(81) * a - s * x", True, True),
        ("s * a + exp(s)", False, True),
        ("a / s", False, True),
        ("a * a", False, False),
        ("1 / a", False, False),
        ("abs(a)", False, False),
    ],
)
def test_exact_samplers_take_only_what_is_affine(text, linear, collapsed):
    priors = {"a": ji.Gaussian(GRID, mean=1, std=1, per_cell=True), "s": ji.Gaussian(mean=1, std=1)}
    data = {"d": ji.Data(ji.Matrix(np.ones((1, 6)), field="v"), [1], ji.Noise(std=1))}
    problem = ji.Problem(GRID, priors, data, derived={"u": text, "v": "2 * u", "unread": "exp(a)"})
    fits = [sampler.unfit(problem) is None for sampler in (ji.Linear(), ji.Collapsed())]
    assert fits == [linear, collapsed]


def test_a_field_is_padded_for_the_span_of_a_derived_range():
    grid = ji.Grid(x=ji.Axis(0, 1, 40))
    field = ji.FFTMA(grid, covariance="1 Gau({range})")
    direct = ji.Problem(grid, {"m": field, "range": ji.Uniform(low=4, high=60)})
    priors = {"m": field, "half": ji.Uniform(low=2, high=30)}
    derived = ji.Problem(grid, priors, derived={"range": "2 * half"})
    assert derived.priors["m"].torus == direct.priors["m"].torus != field.torus


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_loads_and_is_solved_exactly_if_it_is_affine(tmp_path, name):
    problem = ji.load(write_recipe(tmp_path, name)).problem
    exact = name in ("wyllie", "time_lapse", "two_surveys")
    assert type(resolve(problem, None)[0]) is (ji.Linear if exact else ji.Informed)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ('expression = "w"\n[derived.w]\nexpression = "v"', r"line 1[46]: .*cycle.*v → w"),
        ('expression = "v + 1"', "line 14: derived.v: names form a cycle.*v → v"),
        ('expression = "1 / velocty"', "line 15: derived.v: expression: .*'velocty'.*'velocity'"),
        (
            'expression = "2 * sqr(velocity)"',
            "line 15: .*character 5: .*'sqr'. Did you mean 'sqrt'",
        ),
        ("expression = \"__import__('os')\"", "line 15: .*character 12: .* no meaning"),
        ('expression = "__import__(os)"', "line 15: .*no function named '__import__'"),
        ('expression = "velocity.real"', r"line 15: .*character 9: '\.' has no meaning"),
        (f'expression = "{"(" * 900}1{")" * 900}"', "line 15: .*nested too deeply"),
        (f'expression = "{"(" * 10**5}1{")" * 10**5}"', "line 15: .*nested too deeply"),
        ('expression = "9**9**9**9"', "line 15: .*not a finite number"),
        ('expression = "2 velocity"', "line 15: .*character 3: .*an operator"),
        ('expression = "max(velocity)"', "line 15: .*max takes 2 arguments"),
        ('expresion = "1"', "line 15: .*Did you mean 'expression'"),
        ("layers = [1, 2, 3]\nthicknesses = [1]", "line 16: .*lists 1, but 3 layers need 2"),
        ('layers = [1, 2]\nthicknesses = ["velocity"]', r'line 16: .*axes = \["x"\]'),
        ('layers = [1, "rock"]\nthicknesses = [1]', "line 14: derived.v: .*named 'rock'"),
        ('facies = "velocity"\nvalues = [1, 2]', "line 15: .*continuous"),
        ('expression = "1"\n[derived.velocity]\nexpression = "2"', "line 16: .*a prior is named"),
        ('expression = "1"\n[sampler]\nstart = { v = 1 }', "'v' is derived"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_table_is_refused_with_its_place_and_cause(tmp_path, tables, message):
    path = write_project(tmp_path, f"{PROBLEM}\n[derived.v]\n{tables}")
    with pytest.raises(ji.InputError, match=message):
        ji.check(path)
