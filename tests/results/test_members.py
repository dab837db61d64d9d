"""A fit over space tells its domain and its unit of length."""

import geopandas
import numpy as np
import pytest
import shapely

import spatiohawkes as sh


@pytest.mark.parametrize(("crs", "unit"), [(None, None), (32631, "m"), (4326, "km")])
def test_a_fit_gives_back_its_domain_and_names_its_unit(crs, unit):
    low = np.array([500_000, 5_000_000] if crs == 32631 else [2, 40])
    side = 1000 if crs == 32631 else 1
    square = shapely.box(*low, *(low + side))
    xy = low + side * np.random.default_rng(0).uniform(0.05, 0.95, (60, 2))
    events = geopandas.GeoSeries(shapely.points(xy), crs=crs)
    fit = sh.fit_lgcp(events, geopandas.GeoSeries([square], crs=crs), gmrf=False)
    assert fit.unit == unit
    assert fit.domain.crs == events.crs
    assert (fit.domain.iloc[0] ^ square).area < 1e-3 * square.area
