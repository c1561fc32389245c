"""`init --layers` finds layers in the slopes of the picks."""

import numpy as np
import pytest

import jaxinv as ji

GEOPHONES = np.arange(0, 96, 2.0)


@pytest.fixture(autouse=True)
def unmeasured(monkeypatch):
    monkeypatch.setattr("jaxinv._config.first_guess.cells.grid_error", lambda *_: 0.0)


def picks(folder, velocities, thicknesses):
    """Head waves with 1% of noise, and some wild picks."""
    shot, geophone = (each.ravel() for each in np.meshgrid(GEOPHONES[::6] + 1, GEOPHONES))
    offset, random, waves = np.abs(geophone - shot), np.random.default_rng(0), []
    for layer, speed in enumerate(velocities):
        above = zip(velocities[:layer], thicknesses, strict=False)
        waves.append(offset / speed + sum(2 * h * np.sqrt(v**-2 - speed**-2) for v, h in above))
    times = np.min(waves, axis=0) * random.lognormal(0, 0.01, len(offset))
    times[::40] *= 1.5
    table = np.column_stack([shot, 0 * shot, geophone, 0 * shot, times])
    np.savetxt(folder / "p.csv", table, "%g", ",", header="sx,sz,rx,rz,time", comments="")
    return folder / "p.csv"


@pytest.mark.parametrize(
    ("velocities", "thicknesses"), [([500, 2200], [5]), ([350, 1200, 3500], [2.5, 9])]
)
def test_the_prior_is_centred_on_the_layers(tmp_path, velocities, thicknesses):
    file = picks(tmp_path, velocities, thicknesses)
    problem = ji.load(ji.init(tmp_path / "site", picks=file, layers=len(velocities))).problem
    fields = {name: p for name, p in problem.priors.items() if isinstance(p, ji.FFTMA)}
    usual = problem.with_derived({n: p.transform(np.zeros(p.torus)) for n, p in fields.items()})
    tops = np.cumsum([0, *thicknesses])
    for count, depth in enumerate(tops[1:], 1):
        np.testing.assert_allclose(usual[f"depth_{count}"], depth, rtol=0.1)
    for count, (speed, top) in enumerate(zip(velocities, tops, strict=True), 1):
        row = np.searchsorted(problem.grid.z.centres, top)
        np.testing.assert_allclose(usual[f"velocity_{count}"][row], speed, rtol=0.12)
    assert problem.grid.z.extent[1] > 1.8 * tops[-1] and problem.inputs_of("picks") == ("velocity",)
    noise = problem.likelihoods["picks"]
    assert noise.degrees_of_freedom and noise.sampled_statics.unknowns


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"layers": 1}, "layers"),
        ({"layers": 9}, "layers"),
        ({"layers": 2, "survey": "vsp"}, "head"),
    ],
)
def test_layers_that_cannot_be_found_are_refused(tmp_path, keys, cause):
    with pytest.raises(ji.InputError, match=cause):
        ji.init(tmp_path / "site", picks=picks(tmp_path, [500, 2200], [5]), **keys)
    assert not (tmp_path / "site").exists()
