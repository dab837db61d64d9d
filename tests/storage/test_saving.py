import json
import zipfile
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import spatiohawkes as sh
from spatiohawkes.inputs.plain_formula import require_plain
from spatiohawkes.storage import archive, graph
from spatiohawkes.storage.functions import GivenFunctions
from tests.storage.cases import CASES, FIXTURES, fingerprint, slope


@cache
def case(name):
    return CASES[name]()


def rewritten(path, change):
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    members["fit.json"] = change(members["fit.json"].decode())
    with zipfile.ZipFile(path, "w") as new:
        for name, content in members.items():
            new.writestr(name, content)
    return path


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_fit_is_the_original(name, tmp_path):
    fit, functions = case(name)
    fit.save(tmp_path / "fit.shfit")
    loaded = sh.load(tmp_path / "fit.shfit", **functions)
    assert loaded.summary() == fit.summary()
    np.testing.assert_allclose(fingerprint(loaded), fingerprint(fit), rtol=1e-9)
    assert str(loaded.simulate(seed=1)) == str(fit.simulate(seed=1))
    ours, theirs = (
        np.ravel(own.plot(**({"sequence": "a"} if name == "sequences" else {})))[0]
        for own in (loaded, fit)
    )
    drawn = [
        ax.images[0].get_array() if ax.images else ax.lines[0].get_ydata() for ax in (ours, theirs)
    ]
    plt.close("all")
    np.testing.assert_allclose(*drawn, rtol=1e-9)
    loaded.save(tmp_path / "again.shfit")
    assert sh.load(tmp_path / "again.shfit", **functions).loglik == fit.loglik


@pytest.mark.parametrize("version", range(1, archive.VERSION + 1))
@pytest.mark.parametrize("name", CASES)
def test_files_of_every_released_version_still_open(version, name):
    folder = FIXTURES / f"version_{version}"
    loaded = sh.load(folder / f"{name}.shfit", **case(name)[1])
    expected = json.loads((folder / "expected.json").read_text())[name]
    np.testing.assert_allclose(fingerprint(loaded), expected, rtol=1e-5)
    assert len(loaded.simulate(seed=1))


def test_missing_functions_are_named(tmp_path):
    case("lgcp_with_field_options")[0].save(tmp_path / "fit")
    with pytest.raises(sh.InputError, match=r"as covariates=\{'slope': ...\}, effort=..."):
        sh.load(tmp_path / "fit")
    with pytest.raises(sh.InputError, match=r"as effort=...\.$"):
        sh.load(tmp_path / "fit", covariates={"slope": slope})


def test_damaged_and_newer_files(tmp_path):
    case("etas")[0].save(path := tmp_path / "fit")
    whole = path.read_bytes()
    flipped = bytes(byte ^ 0xFF * (k == len(whole) // 3) for k, byte in enumerate(whole))
    for content in (b"", b"time,x,y", whole[:100], whole[:-30], flipped):
        path.write_bytes(content)
        with pytest.raises(sh.InputError, match="truncated or damaged"):
            sh.load(path)
    path.write_bytes(whole)
    with pytest.raises(sh.InputError, match=r"newer spatiohawkes.*version 99"):
        sh.load(
            rewritten(
                path, lambda text: text.replace(f'"version": {archive.VERSION}', '"version": 99')
            )
        )
    with pytest.raises(sh.InputError, match="no saved fit"):
        sh.load(tmp_path / "other")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, *_):
        file.write(b"half")
        raise OSError("no space left")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(archive, "_write_zip", full_disk)
    with pytest.raises(OSError, match="no space"):
        case("etas")[0].save(tmp_path / "fit")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("fit", "old")]


def test_a_file_runs_no_code(tmp_path):
    fit, path = case("lgcp")[0], tmp_path / "fit"
    for old, new, message in [
        ("scale(depth) + habitat", "print(depth)", "not plain"),
        ('"record": "Plane"', '"record": "builtins:print"', "damaged"),
    ]:
        fit.save(path)
        with pytest.raises(sh.InputError, match=message):
            sh.load(rewritten(path, lambda text, old=old, new=new: text.replace(old, new)))


@pytest.mark.parametrize(
    "term",
    [
        "print(x)",
        "np.load(x)",
        "x.sum()",
        "I(x[0])",
        "I([v for v in x])",
        "I(lambda: 1)",
        "{x.T}",
        "I(__name__)",
    ],
)
def test_terms_that_are_not_plain(term):
    require_plain(
        "~ np.log(x) * C(`a b`, contr.treatment(base='c')) + I((y > 2) * x**2) + bs(x, df=4)"
    )
    with pytest.raises(sh.InputError, match="not plain"):
        require_plain(f"~ y + {term}")


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=2, tz="+05:30"),
        pd.date_range("2020-01-01", periods=2, tz="Europe/Paris"),
        pd.CategoricalIndex(pd.cut([1, 5], [0, 2, 9])),
        pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]),
        pd.Index(["a", 2], dtype=object),
        pd.period_range("2020-01", periods=2, freq="M"),
    ],
)
def test_tables_keep_their_types(index):
    columns = {
        "n": pd.array([1, None]),
        "text": ["a", None],
        "gap": pd.to_timedelta([1, 2]),
        3: [np.inf, np.nan],
    }
    writer, table = graph.Writer(), pd.DataFrame(columns, index)
    writer.write(table)
    found = graph.read_objects(
        json.loads(json.dumps(writer.objects)), writer.arrays.__getitem__, GivenFunctions({})
    )
    pd.testing.assert_frame_equal(found, table, check_freq=False)
