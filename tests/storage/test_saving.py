import inspect
import json
import re
import shutil
import warnings
import zipfile
from dataclasses import make_dataclass
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import spatiohawkes as sh
from spatiohawkes.formulas.plain_formula import require_plain
from spatiohawkes.inference.optimiser import Optimiser
from spatiohawkes.saving import (
    archive,
    document,
    documents as translation,
    values,
    version_1,
    version_2,
)
from spatiohawkes.saving.documents.common import matching
from spatiohawkes.saving.functions import GivenFunctions
from tests.storage.cases import CASES, FIXTURES, OTHER_CASES, fingerprint, one_sequence, slope
from tests.storage.survey_cases import FIRST_VERSION, SURVEY_CASES, survey_fingerprint

EVERY_CASE = CASES | OTHER_CASES


@cache
def case(name):
    return EVERY_CASE[name]()


def quietly_loaded(path, **functions):
    with warnings.catch_warnings(action="error"):
        return sh.load(path, **functions)


def rewritten(path, change):
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    members["fit.json"] = change(members["fit.json"].decode())
    with zipfile.ZipFile(path, "w") as new:
        for name, content in members.items():
            new.writestr(name, content)
    return path


def edited(path, change):
    def text_of(text):
        manifest = json.loads(text)
        change(manifest["fit"])
        return json.dumps(manifest)

    return rewritten(path, text_of)


@pytest.mark.parametrize("name", EVERY_CASE)
def test_a_loaded_fit_is_the_original(name, tmp_path, monkeypatch):
    fit, functions = case(name)
    fit.save(tmp_path / "fit.shfit")
    monkeypatch.setattr(Optimiser, "__init__", None)
    loaded = quietly_loaded(tmp_path / "fit.shfit", **functions)
    assert type(loaded) is type(fit)
    assert loaded.summary() == fit.summary()
    assert loaded.adjustments == fit.adjustments
    pd.testing.assert_frame_equal(loaded.coefs, fit.coefs, check_exact=True)
    np.testing.assert_allclose(fingerprint(loaded), fingerprint(fit), rtol=1e-9)
    assert str(loaded.simulate(seed=1)) == str(fit.simulate(seed=1))
    ours, theirs = (np.ravel(own.plot(**one_sequence(fit)))[0] for own in (loaded, fit))
    drawn = [
        ax.images[0].get_array() if ax.images else ax.lines[0].get_ydata() for ax in (ours, theirs)
    ]
    plt.close("all")
    np.testing.assert_allclose(*drawn, rtol=1e-9)
    loaded.save(tmp_path / "again.shfit")
    assert sh.load(tmp_path / "again.shfit", **functions).loglik == fit.loglik


@pytest.mark.parametrize("name", ["surveys", "omori_with_a_gaussian", "mhawkes"])
def test_a_loaded_fit_refits_as_the_original(name, tmp_path):
    fit, functions = case(name)
    fit.save(tmp_path / "fit")
    ours, theirs = (own.bootstrap(2) for own in (sh.load(tmp_path / "fit", **functions), fit))
    pd.testing.assert_frame_equal(ours.replicates, theirs.replicates)


@pytest.mark.parametrize("version", range(1, archive.VERSION + 1))
@pytest.mark.parametrize("name", CASES)
def test_files_of_every_version_open_and_save_again(version, name, tmp_path):
    folder, functions = FIXTURES / f"version_{version}", case(name)[1]
    loaded = quietly_loaded(folder / f"{name}.shfit", **functions)
    expected = json.loads((folder / "expected.json").read_text())[name]
    np.testing.assert_allclose(fingerprint(loaded), expected, rtol=1e-5)
    with zipfile.ZipFile(folder / f"{name}.shfit") as file:
        coefs = pd.DataFrame(json.loads(file.read("fit.json"))["coefs"], dtype=float).T
    finite = loaded.coefs.mask(np.isinf(loaded.coefs))
    pd.testing.assert_frame_equal(finite, coefs, rtol=1e-9, atol=1e-14)
    loaded.save(tmp_path / "again")
    again = sh.load(tmp_path / "again", **functions)
    assert again.summary() == loaded.summary()
    np.testing.assert_allclose(fingerprint(again), fingerprint(loaded), rtol=1e-9)
    assert str(again.simulate(seed=1)) == str(loaded.simulate(seed=1))


@pytest.mark.parametrize("version", range(FIRST_VERSION, archive.VERSION + 1))
@pytest.mark.parametrize("name", SURVEY_CASES)
def test_files_of_surveys_and_types_open_and_save_again(version, name, tmp_path):
    folder = FIXTURES / f"version_{version}"
    loaded = quietly_loaded(folder / f"{name}.shfit")
    expected = json.loads((folder / "expected_of_surveys.json").read_text())[name]
    np.testing.assert_allclose(survey_fingerprint(loaded), expected, rtol=1e-4)
    loaded.save(tmp_path / "again")
    again = quietly_loaded(tmp_path / "again")
    assert again.summary() == loaded.summary()
    assert str(again.simulate(seed=1)) == str(loaded.simulate(seed=1))


@pytest.mark.parametrize("name", CASES)
def test_estimates_do_not_depend_on_the_scale_that_the_optimiser_had(name):
    functions = case(name)[1]
    fit = sh.load(FIXTURES / "version_1" / f"{name}.shfit", **functions)
    saved = translation.document_of(fit)
    old = saved.estimates
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(len(old.working),) * 2))[0]
    old.working, old.root, old.flat = turn @ old.working, turn @ old.root, turn @ old.flat
    old.jacobian = sp.csr_array(old.jacobian @ turn.T)
    if saved.latent:
        saved.latent.curvature.sensitivity = saved.latent.curvature.sensitivity @ turn.T
    moved = translation.fit_of(saved)
    pd.testing.assert_frame_equal(moved.coefs, fit.coefs, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(fingerprint(moved), fingerprint(fit), rtol=1e-7, atol=1e-12)


def test_an_estimate_beyond_todays_bounds_is_kept():
    saved = translation.document_of(case("lgcp")[0])
    saved.estimates.values[saved.estimates.names.index("range")] = 1e-3
    saved.estimates.at_lower.append("range")
    moved = translation.fit_of(saved).coefs.loc["range"]
    assert moved["estimate"] == moved["lower"] == pytest.approx(1e-3)


def test_the_format_and_the_frozen_reader_know_no_model():
    allowed = ("spatiohawkes.saving.", "spatiohawkes.errors", "spatiohawkes.formulas.plain_formula")
    assert "spatiohawkes" not in inspect.getsource(version_2)
    for module in (document, values, version_1):
        imported = re.findall(r"from (spatiohawkes\S*)", inspect.getsource(module))
        assert imported
        assert all(name.startswith(allowed) and "documents" not in name for name in imported)


def test_a_field_that_the_format_lacks_is_never_lost_in_silence():
    options = make_dataclass("Options", [("unit", str), ("new", int, 0)])
    with pytest.raises(NotImplementedError, match=r"Options\.new is not saved"):
        matching(options, document.Clock(unit="day", origin=None))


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
    directory = whole.index(b"PK\x01\x02")
    encrypted, other_method = (
        whole[:at] + bytes([whole[at] ^ bit]) + whole[at + 1 :]
        for at, bit in ((directory + 8, 1), (directory + 10, 4))
    )
    cut = (b"", whole[:100], whole[:-30], whole[:500] + whole[600:])
    for content in (*cut, b"time,x,y", flipped, encrypted, other_method):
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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda fit: fit["model"].pop("window"), "window"),
        (lambda fit: fit["model"].update(colour="red"), "colour"),
        (lambda fit: fit["model"].update(marked="yes"), r"fit\.model\.marked cannot be 'yes'"),
        (lambda fit: fit["model"].update(kind="other"), r"fit\.model cannot be"),
        (lambda fit: fit["model"].update(places=fit["model"]["times"]), "places, an array"),
        (lambda fit: fit["model"].update(times=fit["estimates"]["values"]), "differ in length"),
        (lambda fit: fit["model"].update(kernel="gamma"), "Unknown kernel"),
        (lambda fit: fit["model"].update(gutenberg_richter=False), "not its model's"),
        (lambda fit: fit["model"]["space"].update(crs={"$": "crs", "parts": ["?"]}), "WKT"),
        (lambda fit: fit["estimates"]["names"].__setitem__(0, "nu"), "nu"),
    ],
)
def test_a_document_is_checked(change, message, tmp_path):
    case("etas")[0].save(tmp_path / "fit")
    with pytest.raises(sh.InputError, match=f"damaged.*{message}"):
        sh.load(edited(tmp_path / "fit", change))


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
        ('"$": "geometry"', '"$": "builtins:print"', "damaged"),
    ]:
        fit.save(path)
        with pytest.raises(sh.InputError, match=message):
            sh.load(rewritten(path, lambda text, old=old, new=new: text.replace(old, new)))
    shutil.copy(FIXTURES / "version_1" / "lgcp.shfit", path)
    with pytest.raises(sh.InputError, match="not plain"):
        sh.load(rewritten(path, lambda text: text.replace("scale(depth)", "print(depth)")))
    with pytest.raises(sh.InputError, match="not plain"):
        sh.fit_hawkes(np.arange(30.0) ** 1.2, kernel=None, formula="~ np.cbrt(t)").save(path)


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
    encoder, table = values.Encoder(), pd.DataFrame(columns, index)
    written = json.loads(json.dumps(encoder.encode(table)))
    found = values.decode(written, encoder.arrays.__getitem__, GivenFunctions({}))
    pd.testing.assert_frame_equal(found, table, check_freq=False)


def test_a_file_lists_its_components_and_is_held_to_them(tmp_path):
    path = shutil.copy(FIXTURES / "version_3" / "line_transects.shfit", tmp_path / "fit")
    with zipfile.ZipFile(path) as file:
        listed = json.loads(file.read("fit.json"))["fit"]["components"]
    assert [(part["form"], part["tag"]) for part in listed] == [
        ("field", ""),
        ("smooth", "[s(road)]"),
    ]
    with pytest.raises(sh.InputError, match="components are not its model's"):
        sh.load(edited(path, lambda fit: fit["components"].reverse()))
