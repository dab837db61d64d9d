import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh

os.environ.setdefault("MPLBACKEND", "Agg")

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SPATIOHAWKES_DATA", ROOT.parent / "shared" / "data"))
# The fixtures and the mark by which a test is known to read real data.
DATA_NAMES = ("data_dir", "reference_mesh", "real_data")


def pytest_addoption(parser):
    parser.addoption(
        "--strict-data",
        action="store_true",
        help="where the data folder is there, fail a test on real data that skips",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "real_data: reads real data from outside the data folder")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    names = {*getattr(item, "fixturenames", ()), *(mark.name for mark in item.iter_markers())}
    if report.skipped and not hasattr(report, "wasxfail") and names.intersection(DATA_NAMES):
        _refuse_skip(report, item.config)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    # A module that skips as it is imported has no tests to ask, so its text is searched.
    if report.skipped and isinstance(collector, pytest.Module):
        text = collector.path.read_text(encoding="utf-8")
        if any(name in text for name in DATA_NAMES):
            _refuse_skip(report, collector.config)
    return report


def _refuse_skip(report, config):
    if config.getoption("--strict-data") and DATA.is_dir():
        report.outcome = "failed"
        report.longrepr = f"{DATA} is there, so a data test must run. {report.longrepr[-1]}"


@pytest.fixture(scope="session")
def data_dir():
    if not DATA.is_dir():
        pytest.skip(f"no real data in {DATA}; set SPATIOHAWKES_DATA to its folder")
    return DATA


@pytest.fixture(scope="session")
def reference_mesh(data_dir):
    """Loads a named domain, its mesh, and the table of its nodes."""

    def load(name):
        folder = data_dir / "meshes"
        nodes = pd.read_csv(folder / f"{name}_nodes.csv")
        mesh = sh.Mesh(nodes[["x", "y"]], pd.read_csv(folder / f"{name}_triangles.csv"))
        return shapely.from_wkt((folder / f"{name}.wkt").read_text()), mesh, nodes

    return load


@pytest.fixture(scope="session")
def assert_gradient():
    """Compares an objective's gradient with fourth-order central differences of its value."""

    def check(objective, theta, tolerance=1e-6, step=1e-3):
        def slope(direction):
            near, far = (
                objective(theta + k * direction)[0] - objective(theta - k * direction)[0]
                for k in (1, 2)
            )
            return (8 * near - far) / (12 * step)

        expected = np.array([slope(step * axis) for axis in np.eye(len(theta))])
        scale = max(np.abs(expected).max(), 1.0)
        np.testing.assert_allclose(objective(theta)[1], expected, rtol=0, atol=tolerance * scale)

    return check


@pytest.fixture(scope="module")
def events():
    """A small self-exciting pattern on the square of side 10."""
    truth = {"mu": 0.03, "alpha": 1, "beta": 2, "xsigma": 0.2, "ysigma": 0.3}
    return sh.sim_stelfi(truth, shapely.box(0, 0, 10, 10), window=(0, 60), seed=1)


@pytest.fixture
def xy(events):
    return shapely.get_coordinates(events.geometry)


@pytest.fixture
def times(events):
    return events["time"].to_numpy(copy=True)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
