"""Every Python block and every command of the README and the manual runs."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
import warnings
from functools import partial
from pathlib import Path

import pytest

import spatiohawkes as sh
from spatiohawkes import datasets
from tests.conftest import DATA

pytest.importorskip("rioxarray")
from tests.manual.readers_data import FILES, VARIABLES

ROOT = Path(__file__).parents[2]
PAGES = [
    "README.md",
    *sorted(own.relative_to(ROOT).as_posix() for own in ROOT.glob("docs/**/*.md")),
]
PYTHON, SHELL, NOT_CODE = {"python", "py"}, {"sh", "bash"}, {"", "text", "json", "csv", "toml"}
# What would install something, run these tests again or take many minutes is only looked up.
COMMANDS = """
set -e
spatiohawkes() { "$PYTHON" -m spatiohawkes "$@"; }
make() { command make --dry-run --directory "$ROOT" "$@"; }
pip() {
  for extra in $(echo "$*" | sed -n 's/.*\\[\\(.*\\)\\].*/\\1/p' | tr , ' '); do
    grep "^$extra = " "$ROOT/pyproject.toml"
  done
}
python() {
  case "$1 $2" in
    "-m pip") pip "$@" ;;
    "-m benchmarks."*) "$PYTHON" -c "import $2" ;;
    *) "$PYTHON" "$@" ;;
  esac
}
"""


def blocks(page, languages=None):
    """The language, the first line's number and the code of each block."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return [
        (found[2], text.count("\n", 0, found.start()) + 2, textwrap.dedent(found[3]))
        for found in re.finditer(
            r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", text, re.DOTALL | re.MULTILINE
        )
        if languages is None or found[2] in languages
    ]


def write_files(code):
    for name, write in FILES.items():
        if name in code and not Path(name).exists():
            write(name)
    for folder in ("data", "examples"):
        if f"{folder}/" in code:
            shutil.copytree(ROOT / folder, folder, dirs_exist_ok=True)


class Variables(dict):
    def __missing__(self, name):
        return self.setdefault(name, VARIABLES[name]())


@pytest.fixture(autouse=True)
def _empty_folder_and_no_network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPATIOHAWKES_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("SPATIOHAWKES_MIRROR", str(DATA / "upstream"))


def _on_a_small_mesh(fit, *given, **options):
    """A flat table has None as its domain, and takes no mesh."""
    has_no_map = len(given) > 1 and given[1] is None and fit.__name__ == "fit_surveys"
    return fit(*given, **({} if has_no_map else {"mesh_budget": 500}) | options)


@pytest.fixture
def _less_work(monkeypatch):
    """The same calls with few nodes, draws and replicates: their numbers are tested elsewhere."""
    for name in ("fit_lgcp", "fit_mlgcp", "fit_surveys"):
        monkeypatch.setattr(sh, name, partial(_on_a_small_mesh, getattr(sh, name)))
    sample, bootstrap, study = sh.Fit.sample, sh.Fit.bootstrap, sh.simulation_study
    brief = {"draws": 20, "tune": 20, "chains": 1, "max_depth": 4}
    monkeypatch.setattr(sh.Fit, "sample", lambda fit, *_, **more: sample(fit, **more | brief))
    monkeypatch.setattr(
        sh.Fit, "bootstrap", lambda fit, *_, **more: bootstrap(fit, **more | {"n_replicates": 4})
    )
    monkeypatch.setattr(
        sh,
        "simulation_study",
        lambda *given, **more: study(*given[:3], **more | {"n_replicates": 4}),
    )


@pytest.mark.usefixtures("_less_work")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, PYTHON)])
def test_python_blocks(page, monkeypatch):
    """A page's blocks run in order and share their variables."""
    if not DATA.is_dir():
        monkeypatch.setattr(datasets, "load", lambda name: pytest.skip(f"no copy of {name}"))
    names = Variables(__name__="__main__")
    for _, line, code in blocks(page, PYTHON):
        write_files(code)
        with warnings.catch_warnings():
            for category in (sh.ConvergenceWarning, sh.InputWarning, sh.AdjustmentWarning):
                warnings.simplefilter("ignore", category)  # About the data, which are made up.
            exec(compile("\n" * (line - 1) + code, ROOT / page, "exec"), names)


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=f"{page}:{line}")
        for page in PAGES
        for _, line, code in blocks(page, SHELL)
    ],
)
@pytest.mark.slow
def test_commands(code):
    write_files(code)
    variables = os.environ | {"PYTHON": sys.executable, "ROOT": str(ROOT), "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        ["bash", "-c", COMMANDS + code], env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_no_block_is_in_a_language_that_is_not_run():
    assert {own for page in PAGES for own, _, _ in blocks(page)} <= PYTHON | SHELL | NOT_CODE
