"""The command line fits a self-exciting model whose field changes in time."""

import pytest

import spatiohawkes as sh


@pytest.mark.slow
def test_time_knots_cut_a_self_exciting_background_into_slices(cli):
    cli(
        "fit stelfi events.csv --crs EPSG:2193 --domain domain.gpkg --out out --shape 10 "
        "--max-edge 2000 --time-knots 3 --formula \"~ field(time='ar1')\""
    )
    fit = sh.load("out/fit.shfit")
    assert "time_rho" in fit.coefs.index
    assert sh.get_fields(fit)["time"].nunique() == 3
