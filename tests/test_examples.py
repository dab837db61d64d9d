import re
import runpy
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_the_readme_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names)
    assert names["fit"].coefs.loc["range", "lower"] < 20 < names["fit"].coefs.loc["range", "upper"]
    assert (tmp_path / "map.png").stat().st_size > 10_000


def test_the_demo_recovers_the_truth_behind_its_data(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["demo.py", str(tmp_path)])
    coefs = runpy.run_path(str(ROOT / "examples" / "demo.py"))["exciting"].coefs
    for name, value in runpy.run_path(str(ROOT / "data" / "make_example.py"))["TRUTH"].items():
        assert abs(coefs.loc[name, "estimate"] - value) < 3 * coefs.loc[name, "std_error"]
    assert len(list(tmp_path.glob("*.png"))) == 3
