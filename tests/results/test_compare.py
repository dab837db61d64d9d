import numpy as np
import pytest

import spatiohawkes as sh

TIMES = sh.sim_hawkes(0.5, 1.0, 2.0, window=(0, 300), seed=1)


@pytest.mark.filterwarnings("error")
def test_the_best_fit_comes_first_and_each_is_described():
    fits = {
        "flat": sh.fit_hawkes(TIMES, kernel=None),
        "trend": sh.fit_hawkes(TIMES, kernel=None, formula="~ t"),
        "hawkes": sh.fit_hawkes(TIMES),
    }
    table, count = sh.compare(fits), len(TIMES)
    assert table.index[0] == "hawkes"
    assert table["model"].is_unique
    assert table["weight"].sum() == pytest.approx(1)
    loglik = count * (np.log(count / TIMES[-1]) - 1)
    assert table.loc["flat", "bic"] == pytest.approx(np.log(count) - 2 * loglik)


@pytest.mark.parametrize(
    ("times", "end", "differing"),
    [
        (TIMES[1:], 300, "events"),
        (300 - TIMES, 300, "events"),
        (24 * TIMES, 7200, "window or unit"),
    ],
)
def test_fits_of_other_data_get_a_warning(times, end, differing):
    fits = [sh.fit_hawkes(TIMES, (0, 300)), sh.fit_hawkes(times, (0, end))]
    with pytest.warns(UserWarning, match=f"differ in their {differing}"):
        sh.compare(fits)


@pytest.mark.parametrize("fits", [[], None, [1.0]])
def test_only_fits_are_compared(fits):
    with pytest.raises(sh.InputError, match="fit"):
        sh.compare(fits)
