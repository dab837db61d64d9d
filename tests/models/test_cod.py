"""The Pacific cod, against the results of sdmTMB 0.7.4."""

import pytest

from benchmarks import cod

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("data_dir"),
    pytest.mark.filterwarnings("ignore::spatiohawkes.InputWarning"),
]


@pytest.mark.parametrize("case", cod.SDMTMB)
def test_the_fit_and_its_index_are_those_of_sdmtmb(case):
    fit, index, _ = cod.timed_index(cod.SDMTMB[case].depths, cod.reference_mesh())
    estimates, loglik, _ = cod.gaps(case, fit, index)
    assert fit.converged
    assert estimates < 0.25
    assert loglik < 0.5
    assert cod.first_order_gap(case, fit) < 0.1
    # A lognormal's whole mean is above its first-order one.
    theirs = cod.real_table("surveys/pcod_index").set_index("case").loc[case]
    totals = index["estimate"].to_numpy()
    assert ((theirs["index"] < totals) & (totals < theirs["upper"])).all()


def test_the_delta_gamma_likelihood_is_near_that_of_sdmtmb():
    fit = cod.delta_fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(cod.SDMTMB_DELTA_LOGLIK, abs=1)
