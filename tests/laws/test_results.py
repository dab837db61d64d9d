"""Results are finite and inside their intervals, add up, stand alone, and say where they stand."""

import numpy as np
import pytest
import shapely
from hypothesis import given, strategies as st

import spatiohawkes as sh
from tests.laws.kind import INSTANTS, PLACES
from tests.laws.law import examples, law
from tests.laws.notation import END, IN_THE_WORLD, LATER, SIDE, SQUARE, tiles

_cuts = st.integers(20, 80).map(lambda percent: SIDE * percent / 100 + 0.013)


def assert_inside(table, estimate, prefix=""):
    columns = [estimate, f"{prefix}lower", f"{prefix}upper"]
    value, lower, upper = table[columns].to_numpy().T
    slack = 1e-9 * abs(value)
    assert np.isfinite(value).all(), table[columns]
    assert ((lower <= value + slack) & (value - slack <= upper)).all(), table[columns]


@law(hard=True)
def test_an_estimate_is_finite_and_inside_its_interval(kind):
    fit = kind.base.fit
    assert np.isfinite(fit.loglik)
    coefs = fit.coefs
    if kind.base.says("branching ratio is inf"):
        coefs = coefs.drop("branching_ratio")  # A delay's mass can be infinite.
    assert_inside(coefs, "estimate")
    if kind.estimate != "intensity":
        assert_inside(fit.predict(PLACES), kind.estimate)
        assert_inside(fit.predict(tiles(2, 1)), kind.estimate)
    elif "places" in kind.features:
        assert_inside(fit.predict(PLACES), "intensity")
        assert_inside(fit.predict(tiles(2, 1)), "count", "count_")
    else:
        assert_inside(fit.predict(INSTANTS), "intensity")
    if "surveys" in kind.features:
        assert_inside(fit.abundance(), "estimate")
    if "excitation" in kind.features:
        assert_inside(fit.decompose(), "estimate")


@law("places")
@examples(1)
@given(x=_cuts, y=_cuts)
def test_polygons_add_up_to_the_domain(kind, x, y):
    corner = shapely.Polygon([(0, 0), (x, 0), (0, y)])
    found = kind.base.fit.predict([corner, SQUARE - corner, SQUARE])
    counts = found["count"] if "count" in found else found[kind.estimate] * found.area
    parts = counts.groupby(level=0).sum()
    assert parts[0] + parts[1] == pytest.approx(parts[2], rel=2e-3)


@law("places")
def test_cells_add_up_to_polygons(kind):
    fit = kind.base.fit
    grid = fit.predict(shape=40)[kind.estimate]
    halves = fit.predict(tiles(2, 1))[kind.estimate].groupby(level=0).mean()
    on_the_map = [grid.where(side).mean() for side in (grid.x < SIDE / 2, grid.x > SIDE / 2)]
    np.testing.assert_allclose(on_the_map, halves, rtol=0.02)


@law("types")
def test_types_add_up_to_the_whole(kind):
    fit = kind.base.fit
    types = kind.tables()["events"]["type"].unique()
    parts = [fit.predict(tiles(2, 1), type=name)["count"] for name in types]
    np.testing.assert_allclose(sum(parts), fit.predict(tiles(2, 1))["count"], rtol=1e-6)


@law("excitation")
def test_background_and_triggered_events_add_up_to_the_whole(kind):
    parts = kind.base.fit.decompose()["estimate"]
    if parts.index.nlevels > 1:
        receivers = parts.drop("all", level="receiver").groupby(level="part").sum()
        parts = parts["all"]
        np.testing.assert_allclose(receivers[parts.index], parts, rtol=1e-6)
    assert parts["background"] + parts["triggered"] == pytest.approx(parts["total"])


@law("times")
@examples(1)
@given(periods=st.integers(2, 6))
def test_periods_add_up_to_the_forecast(kind, periods):
    forecast = kind.base.fit.forecast(END + 5, n_simulations=20)
    table = forecast.table(periods)
    assert table["mean"].sum() == pytest.approx(np.sum(forecast.mean))
    assert table["mean"].sum() == pytest.approx(len(forecast.events) / 20)
    assert (table["start"].min(), table["end"].max()) == pytest.approx((END, END + 5))


def assert_alone_as_together(fit, asked, row):
    together = fit.predict(asked)
    alone = fit.predict(asked[row : row + 1])
    where = "geometry" if "geometry" in alone else "time"
    together = together[together[where] == alone[where].iloc[0]]
    columns = ["intensity" if "intensity" in alone else "mean", "lower", "upper"]
    np.testing.assert_allclose(alone[columns], together[columns], rtol=1e-3)


@law()
@examples(1)
@given(row=st.integers(1, 2))
def test_a_prediction_does_not_depend_on_what_else_is_asked_for(kind, row):
    assert_alone_as_together(kind.base.fit, PLACES if "places" in kind.features else INSTANTS, row)


@law("formula", slow=True)
@examples(1)
@given(term=st.sampled_from(["I({z} / {z}.max())", "scale({z})", "I(abs({z} - {z}.mean()))"]))
def test_a_formula_does_not_depend_on_what_else_is_asked_for(kind, term):
    try:
        fit = kind.run(formula="~ " + term.format(z="depth")).fit
    except sh.InputError as error:
        refusal = str(error)
    else:
        assert_alone_as_together(fit, PLACES, 1)
        return
    assert "depth" in refusal
    assert "scale(" not in term


@law()
def test_a_result_says_where_and_when_it_stands(kind):
    notation = IN_THE_WORLD
    fit = kind.in_the_world.fit
    summary = fit.summary()
    if "places" in kind.features:
        asked = notation.shapes(PLACES)
        found = fit.predict(asked)
        assert found.crs == asked.crs
        assert found.geometry.geom_equals_exact(asked[found.index], 1e-6, align=False).all()
        assert ", in m\n" in summary
    else:
        assert set(fit.predict(notation.time(INSTANTS))["time"]) == set(notation.time(INSTANTS))
    if "times" in kind.features:
        assert all(f"{time:%Y-%m-%d}" in summary for time in notation.window())
        ends = fit.forecast(notation.time(LATER), n_simulations=2).table(1)[["start", "end"]]
        assert tuple(ends.iloc[0]) == notation.window(END, LATER)


@law("survey terms")
def test_abundance_says_at_which_values_it_stands(kind):
    fit = kind.base.fit
    [line] = [line for line in fit.summary().splitlines() if "Abundance at" in line]
    assert "warmth" in line
    assert "warmth" in str(fit.abundance().attrs["at"])


@law()
def test_a_saved_fit_is_the_same_fit(kind, tmp_path):
    fit = kind.base.fit
    fit.save(tmp_path / "saved.shfit")
    functions = kind.written().get("covariates")
    loaded = sh.load(tmp_path / "saved.shfit", covariates=functions)
    assert loaded.summary() == fit.summary()
    np.testing.assert_allclose(kind.predictions(loaded), kind.base_predictions, rtol=1e-6)
    later = kind.later_tables()
    scores = [kind.score(each, later, (END, LATER)) for each in (loaded, fit)]
    assert scores[0] == pytest.approx(scores[1], rel=1e-6)
