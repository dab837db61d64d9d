"""A change to the code must not move the numbers of any model."""

import json

import numpy as np
import pytest
import shapely

import spatiohawkes as sh
from tests.recorded.cases import CASES, FOLDER, numbers

pytestmark = pytest.mark.filterwarnings("ignore::spatiohawkes.InputWarning")

# An older GEOS cuts the triangles on a boundary into other pieces. That moves an integral in its
# sixth digit, and a seed then draws other places.
OTHER_PIECES = shapely.geos_version < (3, 14)
FROM_A_SEED = {"simulated", "forecast", "score"}


@pytest.mark.parametrize("name", CASES)
def test_a_fit_gives_its_recorded_numbers(name):
    fit, functions = CASES[name]()
    recorded = sh.load(FOLDER / f"{name}.shfit", **functions)
    ours, theirs = fit.coefs, recorded.coefs
    assert list(ours.index) == list(theirs.index)
    assert fit.loglik == pytest.approx(recorded.loglik, rel=1e-6)
    assert fit.n_parameters == recorded.n_parameters
    known = np.isfinite(theirs["std_error"])
    limits = 1e-3 * theirs["std_error"] + 1e-9 * theirs["estimate"].abs()
    assert ((ours["estimate"] - theirs["estimate"]).abs() <= limits)[known].all()
    np.testing.assert_allclose(ours["std_error"], theirs["std_error"], rtol=1e-2, atol=1e-12)

    # At the recorded estimates, so that the optimiser's last digits play no part.
    found, expected = numbers(recorded), json.loads((FOLDER / f"{name}.json").read_text())
    assert found.keys() == expected.keys()
    tolerance = 1e-6
    if OTHER_PIECES and hasattr(fit, "mesh"):
        expected = {what: expected[what] for what in expected.keys() - FROM_A_SEED}
        tolerance = 1e-5
    for what, values in expected.items():
        np.testing.assert_allclose(found[what], values, rtol=tolerance, atol=1e-12, err_msg=what)
