"""The package works where it cannot write, and beside other modules called `meshing`."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import meshing
import spatiohawkes as sh

PACKAGE = Path(sh.__file__).parent
ONE_KERNEL = """
import numba, numpy, spatiohawkes
from spatiohawkes.meshing.search import __dict__ as names
kernel = next(own for own in names.values() if isinstance(own, numba.core.dispatcher.Dispatcher))
print(spatiohawkes.__file__, kernel.stats.cache_path, sep="\\n")
"""


def run(code, folder, **variables):
    environment = {name: own for name, own in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    options = {"cwd": folder, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", code], env=environment | variables, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep their caches elsewhere")
@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_keeps_its_kernels_elsewhere(has_home, tmp_path):
    copy = tmp_path / "spatiohawkes"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even an administrator, whom permissions do not.
    for module in copy.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    home, scratch = tmp_path / "home", tmp_path / "scratch"
    home.mkdir() if has_home else home.touch()
    scratch.mkdir()
    variables = {"HOME": str(home), "XDG_CACHE_HOME": f"{home}/.cache", "TMPDIR": str(scratch)}
    source, cache = map(Path, run(ONE_KERNEL, tmp_path, **variables))
    assert source.parent == copy
    assert cache.is_relative_to(home if has_home else scratch)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows always has a user's folder")
def test_kernels_are_not_loaded_from_a_folder_that_others_can_write(tmp_path, monkeypatch):
    monkeypatch.setattr(sh._cache.tempfile, "tempdir", str(tmp_path))
    usual = sh._cache._private_folder()
    assert sh._cache._private_folder() == usual
    os.chmod(usual, 0o777)
    assert sh._cache._private_folder() != usual


def test_another_module_called_meshing_is_never_imported(tmp_path):
    (tmp_path / "meshing.py").write_text("raise SystemExit('the other meshing ran')")
    code = "from spatiohawkes import *; print(Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)]).areas)"
    assert run(code, tmp_path, PYTHONPATH=str(PACKAGE.parent)) == ["[0.5]"]


def test_the_public_meshing_has_all_the_geometry_in_the_one_file_that_a_wheel_ships():
    geometry = importlib.import_module("spatiohawkes.meshing")
    assert all(getattr(meshing, name) is getattr(geometry, name) for name in geometry.__all__)
    assert [path.name for path in (PACKAGE.parent / "meshing").glob("*.py")] == ["__init__.py"]
