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


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(os.environ.get("SPATIOHAWKES_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data in {folder}; set SPATIOHAWKES_DATA to its folder")
    return folder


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
