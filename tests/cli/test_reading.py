import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import spatiohawkes as sh
from spatiohawkes.messages import Option

pytestmark = pytest.mark.usefixtures("no_pictures")


def test_covariates_over_time_need_no_map_library(tmp_path):
    (tmp_path / "weather.csv").write_text("time,temp\n0,10\n4,12\n")
    code = (
        "import sys; from spatiohawkes.cli import arguments, reading\n"
        "found = reading.time_covariates(arguments.Given({'covariates': sys.argv[1:]}))\n"
        "print(found['temp'].to_dict(), 'geopandas' in sys.modules)"
    )
    command = [sys.executable, "-c", code, str(tmp_path / "weather.csv")]
    assert subprocess.check_output(command, text=True).strip() == "{0: 10, 4: 12} False"


@pytest.mark.parametrize(("model", "rows"), [("hawkes", "row 4"), ("lgcp --no-gmrf", "rows 3, 4")])
def test_incomplete_rows_are_named_and_can_be_dropped(cli, study, model, rows):
    header, first, *rest = Path("events.csv").read_text().splitlines()
    Path("events.csv").write_text("\n".join([header, first, ",,2024-02-01", "NA,NA,NA", *rest]))
    error = cli(f"fit {model} events.csv --out out", code=2).err
    assert f"in {rows} of events.csv. Pass --incomplete drop to leave" in error
    output = cli(f"fit {model} events.csv --incomplete drop --out out")
    assert f"no place or time: {rows}." in " ".join(output.out.split())
    assert sh.load("out/fit.shfit").n_events == len(study.events) + (model == "hawkes")


def test_windows_with_gaps(cli, study):
    windows = [("2024-01-01", "2024-01-20"), ("2024-02-10", "2024-04-01")]
    expected = sh.fit_hawkes(study.events["time"], windows, kernel=None)
    pd.DataFrame(windows, columns=["Start", "End"]).to_csv("effort.csv", index=False)
    repeated = " ".join(shlex.join(["--window", *pair]) for pair in windows)
    for options in (repeated, "--windows effort.csv"):
        cli(f"fit hawkes events.csv --kernel none {options} --out out --overwrite")
        assert sh.load("out/fit.shfit").loglik == pytest.approx(expected.loglik)
    both = cli(f"fit hawkes events.csv {repeated} --windows effort.csv --out new", code=2)
    assert "not both" in both.err


def test_all_outside_the_domain_as_a_barrier(cli, monkeypatch):
    def fit_lgcp(locs, domain, barrier):
        raise sh.InputError("Got " + Option("barrier", barrier) + ".")

    monkeypatch.setattr(sh, "fit_lgcp", fit_lgcp)
    output = cli("fit lgcp events.csv --barrier-outside --out out", code=2)
    assert output.err == "Error: Got --barrier-outside.\n"
