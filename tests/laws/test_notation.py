"""Units, the CRS, the clock, the order of things and a covariate's origin change no prediction."""

from dataclasses import replace

import numpy as np
import shapely
from hypothesis import given, strategies as st

import spatiohawkes as sh
from tests.laws.law import examples, law
from tests.laws.notation import DEGREES, IN_THE_WORLD, METRES, Notation

# Fits stop a little short of their maximum, and integrals are taken on other points.
TOLERANCE = 5e-3
_MIXED = [Notation(crs=DEGREES, map_crs=METRES), Notation(crs=METRES, map_crs=DEGREES)]

# Hypothesis begins with the simplest values, so none of those may leave the study as it was.
_units = st.builds(
    Notation,
    per_km=st.sampled_from([1000.0, 0.001, 1 / 1.609]),
    corner=st.integers(500, 5000),
    per_day=st.sampled_from([1 / 7, 86400.0, 1 / 365.25]),
    first_day=st.integers(1000, 20_000),
    covariate_scale=st.floats(1.8, 100),
    covariate_origin=st.floats(32, 2000),
)


def assert_same(kind, outcome, notation):
    assert outcome.fit.n_events == kind.base.fit.n_events
    found = kind.predictions(outcome.fit, notation)
    np.testing.assert_allclose(found, kind.base_predictions, rtol=TOLERANCE)


def assert_same_or_told(kind, notation, tables=None):
    """Where the input is ambiguous, a refusal or a new message will do."""
    try:
        outcome = kind.run(notation, tables)
    except sh.InputError:
        return
    if len(outcome.messages) <= len(kind.base.messages):
        assert_same(kind, outcome, notation)


@law()
@examples(1)
@given(notation=_units)
def test_units_and_origins_change_no_prediction(kind, notation):
    assert_same(kind, kind.run(notation), notation)


@law("excitation", slow=True)
def test_a_kernel_is_found_in_units_that_are_far_from_its_scale(kind):
    notation = Notation(per_km=1e-3, per_day=86400.0, first_day=20_000)
    assert_same(kind, kind.run(notation), notation)


@law()
@examples(1)
@given(seed=st.integers(0, 1000))
def test_the_order_of_rows_levels_and_surveys_changes_no_prediction(kind, seed):
    notation = Notation(shuffle=seed)
    assert_same(kind, kind.run(notation), notation)


@law()
def test_dates_and_a_projected_crs_change_no_prediction(kind):
    assert_same(kind, kind.in_the_world, IN_THE_WORLD)


@law("places", slow=True)
def test_the_crs_changes_no_prediction(kind):
    # A distance or an area with no unit is clear only where all the tables share a CRS.
    notation = Notation(crs=DEGREES) if "measures" in kind.features else _MIXED[0]
    assert_same(kind, kind.run(notation), notation)


@law("measures")
def test_a_size_does_not_follow_the_crs_of_another_table_in_silence(kind):
    assert_same_or_told(kind, replace(_MIXED[0], shuffle=0))


@law("measures")
@examples(1)
@given(notation=st.sampled_from(_MIXED), unit=st.sampled_from(["m", "km"]))
def test_a_named_unit_holds_in_any_crs(kind, notation, unit):
    notation = replace(notation, length_unit=unit, shuffle=0)
    assert_same(kind, kind.run(notation), notation)


class _MetresForKilometres(Notation):
    def length(self, km):
        return 1000 * km


@law("measures")
def test_a_size_that_is_absurd_for_the_domain_is_not_taken_in_silence(kind):
    assert_same_or_told(kind, _MetresForKilometres(crs=DEGREES))


@law("distances")
def test_it_is_all_one_whether_the_animal_or_the_observer_is_mapped(kind):
    [(name, table)] = kind.tables().items()
    sides = np.random.default_rng(0).choice([-1, 1], len(table))
    table["geometry"] = shapely.points(
        table.geometry.x + sides * table["distance"], table.geometry.y
    )
    outcome = kind.run(tables={name: table})
    if len(outcome.messages) <= len(kind.base.messages):
        estimates = [found.fit.coefs["estimate"] for found in (outcome, kind.base)]
        np.testing.assert_allclose(*estimates, rtol=TOLERANCE, atol=1e-3)


@law("magnitudes")
@examples(1)
@given(below=st.sampled_from([0.05, 0.02, 0.09]))
def test_thresholds_that_keep_the_same_events_give_the_same_simulation(kind, below):
    smallest = kind.tables()["events"]["magnitude"].min()
    drawn = kind.run(completeness=smallest - below).fit.simulate(seed=1)["magnitude"]
    np.testing.assert_allclose(drawn, kind.base.fit.simulate(seed=1)["magnitude"], rtol=1e-6)
