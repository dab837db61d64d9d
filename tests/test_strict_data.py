"""The option by which `.ci/run` refuses a skipped test on real data."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest

def test_reads(data_dir): assert data_dir.is_dir()
def test_skips_inside(data_dir): pytest.importorskip("no_such_package")
@pytest.mark.skip
def test_skips_through_a_fixture(reference_mesh): ...
@pytest.mark.real_data
@pytest.mark.skip
def test_marked(): ...
@pytest.mark.skip
def test_needs_no_data(): ...
"""
MODULE = """
import pytest
pytest.importorskip("no_such_package")
def test_reads(data_dir): ...
"""


@pytest.mark.parametrize(
    ("folder", "code", "outcome"),
    [(".", 1, "1 failed, 1 passed, 1 skipped, 3 errors"), ("absent", 0, "\n6 skipped in")],
)
def test_a_skip_fails_only_where_the_folder_is_there(tmp_path, folder, code, outcome):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_module.py").write_text(MODULE)
    options = "-q --strict-data --continue-on-collection-errors"
    settings = {"SPATIOHAWKES_DATA": str(tmp_path / folder), "PYTEST_ADDOPTS": options}
    done = subprocess.run(
        [sys.executable, "-m", "pytest"],
        cwd=tmp_path,
        env=os.environ | settings | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert outcome in done.stdout
    assert done.returncode == code
