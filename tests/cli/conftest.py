import shlex
import sys
from types import SimpleNamespace

import geopandas as gpd
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes.cli import report
from spatiohawkes.cli.main import main
from spatiohawkes.messages import Message


@pytest.fixture(scope="session")
def study():
    """Clustered events in a square of 10 km, in metres."""
    domain = gpd.GeoSeries([shapely.box(1.5e6, 5.2e6, 1.51e6, 5.21e6)], crs=2193)
    truth = {"mu": 1e-8, "alpha": 1, "beta": 2, "xsigma": 200, "ysigma": 300}
    events = sh.sim_stelfi(truth, domain, window=("2024-01-01", "2024-04-01"), seed=1)
    return SimpleNamespace(domain=domain, events=events[["time", "geometry"]])


@pytest.fixture
def cli(study, tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that has events.csv and domain.gpkg."""
    monkeypatch.chdir(tmp_path)
    table = study.events.get_coordinates().assign(time=study.events["time"])
    table.to_csv("events.csv", index=False)
    study.domain.to_file("domain.gpkg")

    def run(line, code=0):
        found = main(shlex.split(line))
        output = capsys.readouterr()
        assert found == code, output.err
        return output

    return run


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes longer than fitting."""
    monkeypatch.setattr(report, "sections", lambda fit, seed: {})


@pytest.fixture(autouse=True)
def _options_are_not_flattened(monkeypatch):
    """An f-string would turn a message's options into text, which keeps Python's spelling."""

    def formatted(message, layout):
        caller = sys._getframe(1).f_globals["__name__"]
        if message.options and caller.startswith("spatiohawkes."):
            pytest.fail(f"{caller} puts {message!r} in an f-string")
        return format(str(message), layout)

    monkeypatch.setattr(Message, "__format__", formatted, raising=False)
