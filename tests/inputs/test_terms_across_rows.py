"""A term's value at a row depends on no other row, and no term is dropped in silence."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh
from spatiohawkes.formulas.formula import Design
from spatiohawkes.formulas.lost_terms import lost_subtractions

SQUARE = shapely.box(0, 0, 10, 10)
THREE = np.array([(1.0, 1.0), (6.0, 2.0), (9.0, 9.0)])
EVENTS = np.random.default_rng(0).beta(2, 1.2, (200, 2)) * 10
TABLE = pd.DataFrame({"z": np.linspace(-9, 1, 500), "sea depth": np.cos(np.arange(500.0))})


def poisson(formula):
    return sh.fit_lgcp(EVENTS, SQUARE, formula=formula, gmrf=False)


def trained(formula):
    return Design.train(formula, TABLE, np.ones(len(TABLE)))


def test_standardising_by_hand_is_scale():
    by_hand = poisson("~ I((x - x.mean()) / x.std())")
    scaled = poisson("~ scale(x)")
    assert list(by_hand.coefs.index) == ["intercept", "I((x - x.mean()) / x.std())"]
    assert_allclose(by_hand.coefs["estimate"], scaled.coefs["estimate"], rtol=1e-6)
    alone = [by_hand.predict(place[None])["intensity"].iloc[0] for place in THREE]
    assert_allclose(alone, scaled.predict(THREE)["intensity"], rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(z / np.max(abs(z)))", TABLE.z / 9),
        ("I(z.min() ** 2 * z)", 81 * TABLE.z),
        ("C(z > z.median())", TABLE.z > -4),
        ("z:I(`sea depth` - `sea depth`.max())", TABLE.z * (TABLE["sea depth"] - 1)),
    ],
)
def test_a_summary_keeps_its_training_value(term, expected):
    design = trained(f"~ {term}")
    assert design.names[1].startswith(term)
    assert_allclose(design.plain_columns(TABLE[:3])[:, 1], expected[:3])
    assert_allclose(design.plain_columns(TABLE[-3:])[:, 1], expected[-3:])


@pytest.mark.parametrize(
    "term",
    [
        "z.rank()",
        "np.cumsum(z)",
        "I(z / z.sum())",
        "I(z - z.iloc[5])",
        "lag(z)",
        "bs(z.rank(), df=4)",
        "C(z.rank() > 100)",
        "offset(z.rank() / len(z))",
        "s(z - z.mean())",
    ],
)
def test_other_terms_that_look_across_rows_are_refused(term):
    with pytest.raises(sh.InputError, match="depends on the other rows"):
        trained(f"~ {term}")


@pytest.mark.parametrize(
    "term", ["cr(z, df=4) - 1", "poly(z, 3)", "bs(z, knots=np.quantile(z, [0.3, 0.6]))"]
)
def test_transforms_that_remember_are_accepted(term):
    design = trained(f"~ {term}")
    assert_allclose(design.matrix(TABLE[7:8]), design.matrix(TABLE)[7:8])


def test_the_advice_for_an_offset_works():
    with pytest.raises(sh.InputError, match="Write the numbers in") as refusal:
        poisson("~ offset(x - x.mean())")
    advised = re.search(r"as in (.*)\.$", str(refusal.value))[1]
    level = poisson(f"~ {advised}").coefs.loc["intercept", "estimate"]
    assert_allclose(level, np.log(200 / (20 * np.sinh(5))), atol=0.01)


def test_a_productivity_is_centred_once():
    times = sh.sim_hawkes(0.5, 1.0, 2.0, window=(0, 200), seed=1)
    events = pd.DataFrame({"time": times, "size": np.cos(np.arange(len(times))) + 3})
    by_hand, centred = (
        sh.fit_hawkes(events, window=(0, 200), productivity=formula)
        for formula in ("~ I(size - size.mean())", "~ center(size)")
    )
    assert_allclose(by_hand.coefs["estimate"], centred.coefs["estimate"], rtol=1e-6)


def test_a_subtracted_offset_is_reported_with_advice_that_works():
    with pytest.warns(sh.InputWarning, match=r"Write \+ offset\(-\(x / 5\)\)"):
        fit = poisson("~ 1 - offset(x / 5)")
    assert any("takes that term out" in finding for finding in fit.check())
    level = poisson("~ 1 + offset(-(x / 5))").coefs.loc["intercept", "estimate"]
    assert_allclose(level, np.log(200 / (50 * -np.expm1(-2))), atol=1e-3)


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("~ -offset(z)", 1),
        ("~ x - y", 1),
        ("~ x - (s(y) + z)", 2),
        ("~ x * y - y:x", 0),
        ("~ x - 1", 0),
        ("~ -1 + x", 0),
        ("~ 0 + x - 1", 0),
        ("~ I(x - y)", 0),
    ],
)
def test_only_a_subtraction_with_no_effect_is_reported(formula, count):
    assert len(list(lost_subtractions(formula))) == count
