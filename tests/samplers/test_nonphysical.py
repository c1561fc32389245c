"""A model that is not physical is blamed on what made it so."""

import jax.numpy as jnp
import pytest

import jaxinv as ji
from tests.made_runs import made_run, normal

GRID = ji.Grid(x=ji.Axis(0.5, 1, 2), z=ji.Axis(0.5, 1, 2))
FLOW = ji.Function(lambda k: jnp.sqrt(k), 1)
RAYS = ji.StraightRay(GRID, [(0, 1)], [(2, 1)], velocity="k")
SAME = ji.Function(lambda k: k, 1)


@pytest.mark.filterwarnings("ignore::jaxinv.InputWarning")
@pytest.mark.parametrize(
    ("forward", "noise", "derived", "words"),
    [
        (FLOW, {}, {}, "your forward model of data.d returned NaN"),
        (RAYS, {}, {}, "data.d met a velocity or slowness of 0 or less"),
        (SAME, {"scale": "k"}, {}, "the noise's scale 'k' of data.d was 0 or less"),
        (SAME, {"log": True}, {}, "a predicted value of data.d was 0 or less"),
        (ji.Function(lambda root: root, 1), {}, {"root": "sqrt(k)"}, "'root' was not finite"),
    ],
)
def test_a_failed_start_names_its_cause(forward, noise, derived, words, tmp_path):
    data = {"d": ji.Data(forward, [1.0], ji.Noise(std=1, **noise))}
    problem = ji.Problem(GRID, {"k": ji.Uniform(low=-2, high=-1)}, data, derived=derived)
    with pytest.raises(ji.InputError, match=words) as raised:
        ji.run(problem, tmp_path, sampler=ji.Metropolis(chains=2), progress=False)
    assert ("velocity" in str(raised.value)) == (forward is RAYS)
    if not noise:
        with pytest.raises(ji.InputError, match=words):
            ji.predict(problem, {"k": -1})


@pytest.mark.parametrize("kind", ["python", "MyFlow", "eikonal", "matrix"])
def test_advice_speaks_of_velocities_only_where_there_are_rays(kind, tmp_path):
    made_run(tmp_path, {"k": normal(4, 400)}, nonphysical=9000)
    manifest = tmp_path / "run.json"
    manifest.write_text(manifest.read_text().replace('"matrix"', f'"{kind}"'))
    (advice,) = ji.summary(tmp_path)["advice"]
    assert ("velocity" in advice) == (kind == "eikonal")
    assert ("your forward model of data.picks" in advice) == (kind in ("python", "MyFlow"))
