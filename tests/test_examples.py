import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd

from spatiohawkes.cli import report
from spatiohawkes.cli.main import main

ROOT = Path(__file__).resolve().parents[1]


def test_the_readme_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names)
    assert names["fit"].coefs.loc["range", "lower"] < 20 < names["fit"].coefs.loc["range", "upper"]
    assert (tmp_path / "map.png").stat().st_size > 10_000


def test_the_demo_recovers_the_truth_behind_its_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "sections", lambda fit, seed: {})  # Pictures take longest.
    shutil.copytree(ROOT / "data", "data")
    recipes = (ROOT / "Makefile").read_text().replace("\\\n", "")
    for line in re.findall(r"\$\(BIN\)/spatiohawkes (.*)", recipes):
        assert main(shlex.split(line)) == 0
    coefs = pd.read_csv("output/stelfi/coefs.csv", index_col="name")
    for name, value in runpy.run_path(str(ROOT / "data" / "make_example.py"))["TRUTH"].items():
        assert abs(coefs.loc[name, "estimate"] - value) < 3 * coefs.loc[name, "std_error"]
    assert len(list(tmp_path.glob("output/*/report.html"))) == 2
    assert len(list(tmp_path.glob("output/*/*.tif"))) == 3
