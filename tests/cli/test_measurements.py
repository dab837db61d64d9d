"""Measurements from a file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

LINE = "surveys --domain domain.gpkg --crs 2193 --no-gmrf --shape 10 --out out --measurements"


@pytest.fixture
def sites(cli):
    table = pd.read_csv("events.csv")
    rng = np.random.default_rng(0)
    table["catch"] = rng.gamma(2 * rng.poisson(1, len(table)))
    table["examined"] = rng.integers(5, 20, len(table))
    table["infected"] = rng.binomial(table["examined"], 0.3)
    table.to_csv("sites.csv", index=False)
    return table


def intercept():
    return pd.read_csv("out/coefs.csv", index_col="name").loc["intercept", "estimate"]


def test_catches_get_their_mean_and_a_quantile_plot(cli, sites):
    cli(f"{LINE} sites.csv:catch --family tweedie --visits measurements=2")
    assert np.exp(intercept()) == pytest.approx(sites["catch"].mean() / 2, rel=1e-3)
    assert "Quantiles of the measurements" in Path("out/report.html").read_text(encoding="utf-8")


def test_successes_get_their_share_and_no_abundance(cli, sites):
    cli(f"{LINE} sites.csv:infected --family binomial --trials examined")
    share = sites["infected"].sum() / sites["examined"].sum()
    assert intercept() == pytest.approx(logit(share), abs=1e-3)
    assert "Abundance" not in Path("out/report.html").read_text(encoding="utf-8")
