"""The units and the layout in which a covariate is stored change no estimate."""

from functools import cache

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import spatiohawkes as sh
from tests.laws.kind import depth
from tests.laws.law import KINDS
from tests.laws.notation import METRES, Notation

_NOTATION = Notation(crs=METRES, zone="UTC")
_STEP = 0.0125  # Every value is a whole number of steps, so that packing loses nothing.
_MONTHS = pd.date_range("2021-05-01", periods=5, freq="MS")
_KINDS = {kind.name: kind for kind in KINDS}


@cache
def _grid():
    centres = np.arange(-0.5, 11)
    values = _STEP * np.round((1.5 + depth(*np.meshgrid(centres, centres))) / _STEP)
    mapping = ((), 0, pyproj.CRS(METRES).to_cf())
    axes = {"y": 5e6 + 1000 * centres, "x": 5e5 + 1000 * centres, "crs": mapping}
    return xr.DataArray(values, axes, ("y", "x"), attrs={"grid_mapping": "crs"})


def _packed(grid, dtype="int16"):
    whole = np.round(grid.to_numpy() / _STEP).astype("int16").astype(dtype)
    return grid.copy(data=whole).assign_attrs(scale_factor=_STEP)


def _in_kilometres(grid):
    return grid.assign_coords({a: (a, grid[a].to_numpy() / 1000, {"units": "km"}) for a in "xy"})


def _with_a_flagged_pixel(grid):
    grid = grid.copy().assign_attrs(valid_range=[0.0, 3.0])
    grid[5, 5] = 3.5
    return grid


_EXACT_FORMS = {
    "transposed": lambda grid: grid.transpose()[::-1, ::-1],
    "packed": _packed,
    "unsigned": lambda grid: _packed(grid, "int8").assign_attrs(_Unsigned="true"),
    "axes_in_km": _in_kilometres,
}
_DOUBTFUL_FORMS = {
    "unpacked_by_hand": lambda grid: grid.assign_attrs(scale_factor=_STEP),
    "flagged": _with_a_flagged_pixel,
}


def _outcome(name, covariate, notation=_NOTATION, **options):
    return _KINDS[name].run(notation, covariates={"depth": covariate}, **options)


@cache
def _on_the_plain_grid(name):
    return _outcome(name, _grid())


def _assert_same_slope(outcome, expected):
    slopes = [found.fit.coefs.loc["depth", "estimate"] for found in (outcome, expected)]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-4)


# One kind for each call that reads rasters.
_over_the_readers = pytest.mark.parametrize("name", ["poisson", "sites:poisson", "stelfi"])


@_over_the_readers
@pytest.mark.parametrize("form", _EXACT_FORMS)
def test_the_encoding_of_a_raster_changes_no_estimate(name, form):
    _assert_same_slope(_outcome(name, _EXACT_FORMS[form](_grid())), _on_the_plain_grid(name))


@pytest.mark.parametrize("form", _DOUBTFUL_FORMS)
def test_a_doubtful_encoding_changes_no_estimate_in_silence(form):
    expected = _on_the_plain_grid("poisson")
    try:
        outcome = _outcome("poisson", _DOUBTFUL_FORMS[form](_grid()))
    except sh.InputError as error:
        assert "depth" in str(error)  # noqa: PT017, as a fit that is right passes too.
        return
    if len(outcome.messages) == len(expected.messages):
        _assert_same_slope(outcome, expected)


def _monthly(stamps):
    """Give four layers that differ, as xarray decodes them from a NetCDF file."""
    layers = [_grid() * factor for factor in (1.0, 0.4, 1.3, 0.7)]
    cube = xr.concat(layers, pd.Index(stamps, name="time")).assign_attrs(_grid().attrs)
    cube["time"].encoding["units"] = "days since 2021-01-01 00:00:00 +00:00"
    return cube


def _by_start():
    layers = _monthly(_MONTHS[:-1])
    starts = _MONTHS[:-1].tz_localize("UTC")
    return {start: layer.drop_vars("time") for start, layer in zip(starts, layers, strict=True)}


def _three_months(name):
    window = {"window": _NOTATION.window(0, 92)}
    return window | ({"time_knots": 3} if name == "cox_in_slices" else {})


@pytest.mark.parametrize("name", ["cox_in_slices", "stelfi"])
def test_layers_with_time_bounds_are_the_layers_of_those_periods(name):
    bounds = ("time", "ends"), np.column_stack([_MONTHS[:-1], _MONTHS[1:]])
    stored = xr.Dataset({"depth": _monthly(_MONTHS[:-1]), "time_bnds": bounds})
    stored["time"].attrs["bounds"] = "time_bnds"
    outcome = _KINDS[name].run(_NOTATION, covariates=stored, **_three_months(name))
    _assert_same_slope(outcome, _outcome(name, _by_start(), **_three_months(name)))


def test_a_slice_has_the_layer_that_is_stamped_at_its_start_or_the_fit_says_so():
    options = _three_months("cox_in_slices")
    outcome = _outcome("cox_in_slices", _monthly(_MONTHS[:-1]), **options)
    expected = _outcome("cox_in_slices", _by_start(), **options)
    if len(outcome.messages) == len(expected.messages):
        _assert_same_slope(outcome, expected)


def test_the_zone_of_the_events_does_not_move_the_layers():
    layers = _monthly(_MONTHS[:-1] + pd.Timedelta("14D"))
    elsewhere = Notation(crs=METRES, zone="Pacific/Auckland")
    _assert_same_slope(_outcome("stelfi", layers, elsewhere), _outcome("stelfi", layers))
