"""Formulas and saved fits that are changed at random give a result or an InputError."""

import io
import json
import os
import random
import re
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import spatiohawkes as sh
from spatiohawkes.formulas.formula import Design, formula_variables
from spatiohawkes.formulas.plain_formula import require_plain
from tests.environment.capped import others_than_input_errors, outcomes

ROUNDS = int(os.environ.get("SPATIOHAWKES_MUTATIONS", 1))  # More, for a longer search.
FORMULAS = [
    "~ x + I(y**2) + poly(x, 2):C(soil) - 1",
    "~ bs(x, df=4, degree=2) * soil + harmonic(y, 0.5, 2)",
    "~ (x + y + soil)**2 + np.log(x + 1) + offset(log(y))",
    "~ cr(y, df=3, constraints='center') + C(soil, contr.treatment(base='sand'))",
    "~ I((x > 0.5) * y) + scale(x) + I(2 * (soil == 'peat'))",
]
WORDS = [
    *"( ) + - * ** : / | ~ , = . ^ ` ' { } [ ] << %".split(),  # noqa: SIM905
    *"0 1 -1 99 1e308 10**9 9**9**9 True None 'a' [1] x y soil C I poly bs s re".split(),  # noqa: SIM905
]
COSTLY = [
    "I(x * 9**9**9)",
    "I(x + (1 << 10**12))",
    "I(x * abs(9)**9**9)",
    "I(x == 'a' * 10**11)",
    "I(soil * 10**9)",
    "C(x, levels=[1] * 10**10)",
    "bs(x, df=1000, degree=999)",
    "x**10000000000",
    "*".join(f"I(x + {k})" for k in range(40)),
    "(" * 5000 + "x" + ")" * 5000,
    "I(" + "-" * 2000 + "x)",
]
ODD_VALUES = [None, True, -1, 0, 1, 7, 0.5, 10**9, 1e308, -1e308, "", "x", [], {}, [[1]]]
ODD_ARRAYS = [
    lambda a: a[:-1],
    lambda a: a[:0],
    lambda a: a[::-1],
    lambda a: a.T,
    lambda a: a * 0,
    lambda a: a * -1,
    lambda a: a * 10**9,
    lambda a: a + 1,
    lambda a: a * np.nan,
    lambda a: a.astype(str),
    lambda a: np.concatenate([a, a]),
]
SAVED = Path(__file__).parents[1] / "recorded" / "fits"


def mutated_formulas():
    rng, columns = random.Random(1), np.random.default_rng(1).random((2, 60))
    table = pd.DataFrame({"x": columns[0], "y": columns[1], "soil": ["clay", "sand", "peat"] * 20})

    def use(formula):
        require_plain(formula)
        used = table[formula_variables(formula, table)]
        design = Design.train(formula, used, np.ones(len(table)))
        assert np.isfinite(design.matrix(used).sum(axis=1) + design.offset(used)).all()

    formulas = [*FORMULAS, *(f"~ {term}" for term in COSTLY)]
    for _ in range(200 * ROUNDS):
        words = re.findall(r"\*\*|[\w.]+|\S", rng.choice(FORMULAS))
        for _ in range(rng.choice([1, 1, 2])):
            at = rng.randrange(len(words))
            words[at : at + rng.choice([0, 1, 1])] = rng.sample(WORDS, rng.choice([0, 1, 1]))
        formulas.append(" ".join(words).replace(" (", "("))
    for formula in formulas:
        yield formula[:200], lambda formula=formula: use(formula)


def test_a_mutated_formula_gives_a_result_or_an_input_error():
    found = outcomes(mutated_formulas)
    assert not (faults := others_than_input_errors(found)), faults
    assert all(found[formula] == "result" for formula in FORMULAS)
    assert list(found.values()).count("result") > 10


def entries(value, where=""):
    """Each entry of a JSON document, at any depth: its holder, its key and its path."""
    keys = value if isinstance(value, dict) else range(len(value))[:3]
    for key in keys:
        yield value, key, f"{where}/{key}"
        if isinstance(value[key], dict | list):
            yield from entries(value[key], f"{where}/{key}")


def mutate(members, rng):
    """Change one entry of the document or one array, and say what was done."""
    if rng.random() < 0.6:
        manifest = json.loads(members["fit.json"])
        holder, key, where = rng.choice(list(entries(manifest["fit"])))
        if rng.random() < 0.1:
            del holder[key]
            change = "deleted"
        else:
            alike = [own for own in ODD_VALUES if type(own) is type(holder[key])]
            change = holder[key] = rng.choice(ODD_VALUES + 5 * alike)
        members["fit.json"] = json.dumps(manifest)
        return f"{where}: {change!r}"
    name = rng.choice([own for own in members if own.endswith(".npy")])
    array, file, change = np.load(io.BytesIO(members[name])), io.BytesIO(), rng.choice(ODD_ARRAYS)
    if array.ndim and array.dtype.kind in "if" and rng.random() < 0.9:
        np.save(file, change(array))
        what = f"change {ODD_ARRAYS.index(change)}"
    else:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
        np.lib.format.write_array_header_1_0(file, header)
        what = "a false size"
    members[name] = file.getvalue()
    return f"{name}: {what}"


def mutated_fits():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.shfit")
        for source in sorted(SAVED.glob("*.shfit")):
            with zipfile.ZipFile(source) as archive:
                original = {name: archive.read(name) for name in archive.namelist()}
            if json.loads(original["fit.json"])["functions"]:
                continue
            rng = random.Random(source.stem)
            for _ in range(6 * ROUNDS):
                change = mutate(members := dict(original), rng)
                with zipfile.ZipFile(path, "w") as archive:
                    for name, content in members.items():
                        archive.writestr(name, content)
                yield f"{source.stem} {change}", lambda: sh.load(path).coefs


def test_a_mutated_saved_fit_gives_a_result_or_an_input_error():
    found = outcomes(mutated_fits)
    assert not (faults := others_than_input_errors(found)), faults
    assert 10 < list(found.values()).count("result") < len(found) - 50
