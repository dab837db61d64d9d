import importlib.util
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an example small, checks that it drew its figures, and returns its variables."""
    monkeypatch.setenv("SPATIOHAWKES_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("SPATIOHAWKES_MIRROR", str(tmp_path / "no mirror"))

    def run(name, figures):
        monkeypatch.setattr(sys, "argv", [name, "--small", str(tmp_path / "out")])
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        images = [plt.imread(path) for path in (tmp_path / "out").glob("*.png")]
        assert [image.std() > 0.05 for image in images] == [True] * figures
        return variables

    yield run
    plt.close("all")


@pytest.fixture
def run_on_data(run, data_dir, monkeypatch):
    monkeypatch.setenv("SPATIOHAWKES_MIRROR", str(data_dir / "upstream"))
    monkeypatch.setenv("SPATIOHAWKES_DATA", str(data_dir))
    return run


def test_sasquatch(run_on_data):
    found = run_on_data("sasquatch", figures=2)
    assert found["cox"].converged
    assert found["exciting"].converged
    assert found["cox"].n_events == len(found["sightings"])


def test_surveys(run_on_data):
    found = run_on_data("surveys", figures=3)
    counted, mapped = (found[name].coefs.loc["elevation"] for name in ("counted", "mapped"))
    assert counted["lower"] < mapped["estimate"] < counted["upper"]
    assert found["fit"].coefs.loc["near[larynx]", "lower"] > 0  # Chorley's incinerator.


def test_lip_cancer(run_on_data):
    risks = run_on_data("lip_cancer", figures=1)["risks"]
    assert risks.loc["skye-lochalsh", "lower"] > 1 > risks.loc["glasgow", "upper"]


def test_cod(run_on_data):
    found = run_on_data("cod", figures=1)
    assert found["fit"].converged
    assert found["index"]["estimate"].idxmin() == 2007


def test_meningitis(run_on_data):
    found = run_on_data("meningitis", figures=1)
    assert found["fit"].converged
    assert 0 < found["numbers"].mean() < 1


def test_earthquakes(run_on_data):
    found = run_on_data("earthquakes", figures=2)
    assert found["fit"].converged
    assert found["score"].information_gain > 1


def test_sperm_whale_clicks(run):
    fits = run("sperm_whale_clicks", figures=2)["fits"]
    assert fits["weibull"].aic < fits["exponential"].aic - 100
    assert fits["weibull"].coefs.loc["k", "lower"] > 2


def test_right_whales(run_on_data):
    fit = run_on_data("right_whales", figures=1)["fit"]
    assert fit.converged
    assert 0 < fit.spectral_radius < 1


def test_narwhals(run):
    coefs = run("narwhal_sounds", figures=1)["fit"].coefs
    assert coefs.loc["airgun[buzz]", "upper"] < 0
    assert coefs.loc["airgun[call]", "lower"] < 0 < coefs.loc["airgun[call]", "upper"]


def test_bats(run_on_data):
    pytest.importorskip("sklearn")
    found = run_on_data("bats", figures=1)
    assert (found["predicted"] == found["behaviour"]).mean() > 0.5


@pytest.mark.real_data
@pytest.mark.skipif(not importlib.util.find_spec("libpysal"), reason="needs libpysal's data")
def test_burkitt(run):
    found = run("burkitt", figures=1)
    assert len(found["cases"]) == 188
    assert found["contagious"].converged
    assert found["contagious"].loglik > found["steady"].loglik


def test_no_example_hides_a_package_of_its_name():
    """A script's folder comes first on its path."""
    assert [
        path.stem for path in EXAMPLES.glob("*.py") if importlib.util.find_spec(path.stem)
    ] == []
