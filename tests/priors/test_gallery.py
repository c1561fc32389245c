import re
import tomllib
from pathlib import Path

import gstools
import numpy as np
import pytest

from jaxinv._geostat.covariance import Covariance
from jaxinv._registry import PRIORS

PAGE = Path(__file__).resolve().parents[2] / "docs/reference/priors.md"


@pytest.mark.parametrize("type", PRIORS)
def test_every_type_has_a_table_and_a_picture(type):
    section = PAGE.read_text(encoding="utf-8").split(f"\n### {type}\n")[1].split("\n#")[0]
    table, picture = re.search(r"```toml\n([^`]*)```\s*!\[.*\]\((.*)\)", section).groups()
    assert [prior["type"] for prior in tomllib.loads(table)["prior"].values()] == [type]
    assert (PAGE.parent / picture).exists()


@pytest.mark.parametrize(
    ("text", "model", "factor", "more"),
    [
        ("Sph(6, 30, 0.4)", gstools.Spherical, 1, {}),
        ("Exp(6, 30, 0.4)", gstools.Exponential, 1 / 3, {}),
        ("Gau(6, 30, 0.4)", gstools.Gaussian, np.sqrt(np.pi / 12), {}),
        ("Mat(6, 30, 0.4, 2)", gstools.Matern, np.sqrt(2), {"nu": 2}),
    ],
)
def test_the_page_s_conversions_give_the_same_model_in_gstools(text, model, factor, more):
    lags = np.random.default_rng(0).normal(0, 2, (20, 2))
    theirs = model(dim=2, len_scale=6 * factor, angles=np.radians(90 - 30), anis=0.4, **more)
    ours = Covariance(f"1 {text}", 2).on_host(lags)
    np.testing.assert_allclose(ours, theirs.cov_spatial(lags.T), atol=1e-10)
