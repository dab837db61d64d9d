"""The delay that the architecture page writes works as the page says."""

import re
from pathlib import Path

import numpy as np
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes.excitation.delays import DELAYS
from tests.laws import test_registries

SQUARE = shapely.box(0, 0, 10, 10)


@pytest.fixture
def recipe(monkeypatch):
    """Register the class that the architecture page writes, and give its name."""
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n([^`]*\(DelayLaw\)[^`]*)```", page)
    names = {}
    exec(code, names)
    monkeypatch.setitem(DELAYS, "from_the_page", names["Weibull"])
    return "from_the_page"


@pytest.mark.parametrize("law", [n for n in vars(test_registries) if n.startswith("test_a_delay")])
def test_the_recipe_for_a_delay_obeys_the_laws(recipe, law):
    check = getattr(test_registries, law)
    if hasattr(check, "hypothesis"):
        check.hypothesis.inner_test(recipe, 40.0)
    else:
        check(recipe)


@pytest.mark.parametrize("call", ["hawkes", "mhawkes", "stelfi"])
def test_the_recipe_for_a_delay_gives_one_fit_in_any_unit(recipe, call):
    truth = {"mu": 0.01, "branching_ratio": 0.6, "shape": 3.0, "scale": 0.2, "sigma": 0.2}
    events = sh.sim_stelfi(truth, SQUARE, window=(0, 100), kernel=recipe, seed=1)
    others = {"mhawkes": [events.geometry.x < 5], "stelfi": [events, SQUARE]}.get(call, [])
    options = {"kernel": recipe} | ({"decay": "shared"} if call == "mhawkes" else {})
    found = []
    for unit in (1.0, 86_400.0, 1e-5):
        times = unit * events["time"]
        fit = getattr(sh, f"fit_{call}")(times, *others, window=(0, 100 * unit), **options)
        shape, scale = fit.coefs.loc[["shape", "scale"], "estimate"]
        found.append([shape, scale / unit, fit.loglik + len(events) * np.log(unit)])
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-3)
    np.testing.assert_allclose(found[0][:2], [3.0, 0.2], rtol=0.35)
