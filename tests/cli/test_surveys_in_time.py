"""The command `surveys` with times."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio

_LINE = "surveys --counts plots.csv:n --area counts=100 --crs 2193 --domain domain.gpkg --no-gmrf"


@pytest.fixture
def plots(cli):
    table = pd.read_csv("events.csv").iloc[:30]
    table = table.assign(year=np.resize([2019, 2020, 2022], len(table)))
    table["n"] = np.random.default_rng(0).poisson(3 * (table["year"] - 2018))
    table.to_csv("plots.csv", index=False)
    return table


def test_the_index_is_written_and_drawn(cli, study, plots):
    cli(f"{_LINE} --time year --formula '~ C(year)' --shape 10 --out out")
    index = pd.read_csv("out/abundance_by_time.csv", index_col="time")
    expected = plots.groupby("year")["n"].mean() * study.domain.area.sum() / 100
    assert index["estimate"].to_dict() == pytest.approx(expected.to_dict(), rel=1e-3)
    assert "Index of abundance" in Path("out/report.html").read_text(encoding="utf-8")
    with rasterio.open("out/intensity.tif") as file:
        assert any("2022" in band for band in file.descriptions)


def test_times_need_their_column(cli, plots):
    cli(f"{_LINE} --time season --out out", 2)
    cli(f"{_LINE} --time-knots 3 --out out", 2)
