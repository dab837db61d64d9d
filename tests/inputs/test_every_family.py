"""The rules for awkward input, in each family that they apply to."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
MESH = sh.build_mesh(SQUARE, 2.5)
BUOYS = np.array([(0, 0), (4, 0), (0, 3.0)])
ETAS = {
    "mu": 0.02,
    "alpha": 3,
    "c": 0.1,
    "p": 1.8,
    "d": 0.02,
    "q": 2,
    "a": 0.8,
    "gamma": 0.3,
    "b": 1,
}
END = 60


def sliced(events, domain=SQUARE, mesh=MESH, **options):
    # The clusters are far smaller than a triangle, so the range and stdev would trade off.
    options = {"time_knots": 3, "window": (0, END), "fixed": {"stdev": 1}, **options}
    return sh.fit_lgcp(events, domain, mesh, times="time", **options)


def marked(events, domain=SQUARE, mesh=MESH, **options):
    return sh.fit_mlgcp(events, domain, "magnitude", mesh, **options)


def etas(events, domain=SQUARE, mesh=None, **options):
    return sh.fit_etas("time", events, "magnitude", domain, mesh, **{"window": (0, END), **options})


def omori(events, domain=SQUARE, mesh=None, **options):
    options = {"window": (0, END), **options}
    return sh.fit_stelfi("time", events, domain, mesh, kernel="omori", **options)


def array(events, positions=BUOYS, **options):
    options = {"window": (0, END), "harmonics": (), **options}
    return sh.fit_array_hawkes(events["time"], events["recorder"], positions, **options)


def streams(events, **options):
    return sh.fit_mhawkes(events["time"], events["recorder"], **{"window": (0, END), **options})


def families(*calls):
    return pytest.mark.parametrize("family", calls, ids=lambda call: call.__name__)


spatial = families(sliced, marked, etas, omori)
excited = families(etas, omori, array, streams)
every = families(sliced, marked, etas, omori, array, streams)


@pytest.fixture(scope="module")
def events():
    table = sh.sim_stelfi(ETAS, SQUARE, window=(0, END), completeness=3, seed=1)
    return table.assign(recorder=(table.geometry.x * 0.3).astype(int))


def moved(events, xy, crs=None):
    return events.set_geometry(gpd.GeoSeries(shapely.points(xy), events.index, crs=crs))


def places(events):
    return shapely.get_coordinates(events.geometry)


def scattered(events, seed=4):
    """A test of size 5 % finds clustering in one such draw in twenty."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, END, len(events))
    return moved(events.assign(time=times), rng.uniform(0, 10, (len(events), 2)))


def says(fit, text):
    return any(text in finding for finding in fit.check())


@spatial
def test_degrees_across_the_antimeridian_give_the_fit_anywhere_else(events, family):
    def at(west):
        def degrees(xy):
            return np.column_stack([(west + xy[:, 0] / 10 + 180) % 360 - 180, xy[:, 1] / 10 - 40])

        mesh = sh.Mesh(MESH.nodes / 10 + (west, -40), MESH.triangles, crs=4326)
        domain = gpd.GeoSeries([shapely.transform(SQUARE, degrees)], crs=4326)
        return family(moved(events, degrees(places(events)), 4326), domain, mesh)

    across, elsewhere = at(179.5), at(20)
    assert across.loglik == pytest.approx(elsewhere.loglik, abs=1e-3)
    assert "km" in across.summary()
    simulated = across.simulate(1)
    assert simulated.crs == 4326
    assert simulated.geometry.x.abs().between(179.49, 180).all()


def test_recorders_across_the_antimeridian_are_km_apart(events):
    plane = "+proj=aeqd +lon_0=179.99 +lat_0=-40 +units=km"
    degrees = gpd.GeoSeries(shapely.points(BUOYS), crs=plane).to_crs(4326)
    assert np.ptp(degrees.x) > 359
    assert array(events, degrees).loglik == pytest.approx(array(events).loglik, abs=1e-3)


@spatial
def test_metres_and_epoch_seconds_rescale_the_fit(events, family):
    def metres(xy):
        return 1000 * xy + 5e6

    far = moved(events.assign(time=events["time"] * 86400 + 1.7e9), metres(places(events)))
    window = {} if family is marked else {"window": (1.7e9, 1.7e9 + END * 86400)}
    mesh = sh.Mesh(metres(MESH.nodes), MESH.triangles)
    fit = family(far, shapely.transform(SQUARE, metres), mesh, **window)
    jacobian = len(events) * np.log(1e6 * (86400 if window else 1))
    assert fit.loglik + jacobian == pytest.approx(family(events).loglik, abs=1e-3)


def test_an_array_in_metres_and_epoch_seconds(events):
    far, window = events.assign(time=events["time"] * 60 + 1.7e9), (1.7e9, 1.7e9 + END * 60)
    fit = array(far, BUOYS * 1000 + 5e6, window=window, time_unit="second")
    assert fit.spectral_radius == pytest.approx(array(events).spectral_radius, rel=1e-3)
    with pytest.warns(sh.InputWarning, match="time_unit='second'"):
        array(far, window=window)


@spatial
def test_another_crs_is_reprojected_and_a_missing_one_refused(events, family):
    def metres(xy):
        return 1000 * xy + (5e5, 5e6)

    far = moved(events, metres(places(events)), 32633)
    mesh = sh.Mesh(metres(MESH.nodes), MESH.triangles, crs=32633)
    domain = gpd.GeoSeries([shapely.transform(SQUARE, metres)], crs=32633)
    other = family(far, domain.to_crs(32632), mesh)
    assert other.loglik == pytest.approx(family(far, domain, mesh).loglik, abs=0.01)
    with pytest.raises(sh.InputError, match="CRS"):
        family(far, SQUARE, None)


@spatial
def test_events_outside_the_domain(events, family):
    part, inside = shapely.box(0, 0, 7, 10), places(events)[:, 0] <= 7
    with pytest.warns(sh.InputWarning, match=f"{np.sum(~inside)} of {len(events)} events"):
        dropped = family(events, part)
    assert dropped.loglik == pytest.approx(family(events[inside], part).loglik)
    assert family(events, part, outside="snap").n_events == len(events)
    with pytest.raises(sh.InputError, match="outside"):
        family(events, part, outside="raise")
    with pytest.raises(sh.InputError, match="units"):
        family(moved(events, places(events) * 1000 + 20), part)
    if family in (etas, omori):
        excited = family(events, part, outside="excite")
        assert excited.n_events == inside.sum()
        assert excited.loglik > dropped.loglik


@excited
def test_events_before_the_window_and_in_a_gap_excite_and_are_not_scored(events, family):
    start, stop, again = events["time"].quantile([0.2, 0.5, 0.7], interpolation="midpoint") + 1e-6
    whole = family(events)
    held = {name: whole.coefs.loc[name, "estimate"] for name in _free(whole)}
    parts = [[(0, start), (stop, again)], [(start, stop), (again, END)]]
    fits = [family(events[events["time"] <= w[-1][1]], window=w, fixed=held) for w in parts]
    assert sum(fit.n_events for fit in fits) == len(events)
    assert sum(fit.loglik for fit in fits) == pytest.approx(whole.loglik, abs=1e-4)


def _free(fit):
    derived = ("branching_ratio", "spectral_radius")
    return [name for name in fit.coefs.index if name != "b" and not name.startswith(derived)]


def test_a_cox_fit_leaves_out_events_beyond_its_window(events):
    window = [(10, 25), (35, 50)]
    inside = events["time"].between(*window[0]) | events["time"].between(*window[1])
    with pytest.warns(sh.InputWarning, match=f"{np.sum(~inside)} events outside the window"):
        fit = sliced(events, window=window, gmrf=False, fixed=None)
    assert np.exp(fit.coefs.loc["intercept", "estimate"]) == pytest.approx(inside.sum() / 3000)
    assert "left out" in fit.summary()
    with pytest.raises(sh.InputError, match="No event falls in the window"):
        sliced(events, window=(100, 200))


@every
def test_ties_are_kept_in_any_order(events, family):
    tied = events.assign(time=np.floor(events["time"] * 10) / 10)
    fit = family(tied)
    assert fit.n_events == len(events)
    assert family(tied.sample(frac=1, random_state=0)).loglik == pytest.approx(fit.loglik, abs=1e-3)
    if family not in (sliced, marked):
        assert says(fit, "tied")
        assert not says(family(tied, resolution=0.1), "tied")


@spatial
def test_many_events_at_one_address(events, family):
    xy = places(events)
    xy[::10] = 5.25, 3.5
    fit = family(moved(events, xy))
    assert fit.converged
    assert says(fit, "at (5.25, 3.5)")
    if family in (etas, omori):
        name = "d" if family is etas else "xsigma"
        assert fit.coefs.loc[name, "estimate"] > family(events).coefs.loc[name, "estimate"] / 3


@pytest.mark.parametrize(
    ("family", "column"),
    [(family, "time") for family in (sliced, etas, omori, array, streams)]
    + [(family, "geometry") for family in (sliced, marked, etas, omori)]
    + [(marked, "magnitude"), (etas, "magnitude"), (array, "recorder"), (streams, "recorder")],
)
def test_missing_values_are_named(events, family, column):
    gappy = events.assign(**{column: events[column].mask(events.index == 17)})
    with pytest.raises(sh.InputError, match=r"Missing .* row: 17"):
        family(gappy)


@every
def test_no_events_too_few_and_misspelt_names(events, family):
    with pytest.raises(sh.InputError, match="no events"):
        family(events.iloc[:0])
    with pytest.raises(sh.InputError, match="Too few"):
        family(events.iloc[:2])
    with pytest.raises(sh.InputError, match="Did you mean 'max_iterations'"):
        family(events, max_iteration=5)
    name = family(events).coefs.index[0]
    with pytest.raises(sh.InputError, match="Did you mean"):
        family(events, fixed={name + "s": 1})


def test_a_slice_with_no_events(events):
    fit = sliced(events[events["time"] < 40])
    counts = fit.predict(SQUARE)["count"].to_numpy()
    assert fit.converged
    assert counts[2] < counts[:2].min() / 5


@pytest.mark.parametrize("pooled", [True, False])
def test_a_recorder_with_no_calls_excites_nothing(events, pooled):
    fit = array(events[events["recorder"] != 1], pooled=pooled)
    assert fit.recorders == [0, 1, 2]
    assert (fit.branching_matrix[1] == 0).all()
    assert fit.spectral_radius < 1


@every
def test_no_clustering_gives_the_simple_answer(events, family):
    for seed in range(4, 8):  # Chance passes a 5 % test now and then. Its size is tested apart.
        fit = family(scattered(events, seed))
        assert fit.converged
        assert not fit.coefs["estimate"].isna().any()
        if says(fit, "is not needed"):
            return
    pytest.fail("Four patterns without clustering were all found to have some.")


@spatial
def test_an_invalid_domain_with_islands_and_a_mesh_that_misses_part(events, family):
    bow = shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)])
    inside = events[events.within(shapely.make_valid(bow))]
    valid = family(inside, shapely.make_valid(bow), MESH)
    assert family(inside, bow, MESH).loglik == pytest.approx(valid.loglik)
    field = {"gmrf": True} if family in (etas, omori) else {}
    half = sh.build_mesh(shapely.box(0, 0, 5, 10), 2.5, extension=0)
    with pytest.warns(sh.InputWarning, match="50"):
        fit = family(events[events.geometry.x < 5], SQUARE, half, **field)
    assert fit.n_events == np.sum(events.geometry.x < 5)


@spatial
def test_covariates_at_events_unseen_levels_and_far_places(events, family):
    with pytest.raises(sh.InputError, match="only at the events"):
        family(events, formula="~ recorder")

    strips = shapely.box([-5, 5, 10], -5, [5, 10, 15], 15)
    side = gpd.GeoDataFrame({"side": ["west", "east", "sea"]}, geometry=strips)
    fit = family(events, formula="~ side + poly(y, 2)", covariates={"side": side})
    many = fit.predict(events)["intensity"].loc[[0, 1, 2]]
    assert_allclose(fit.predict(events.iloc[:3])["intensity"].loc[[0, 1, 2]], many)
    with pytest.raises(sh.InputError, match="sea"):
        fit.predict([(10.1, 5)])
    with pytest.warns(sh.InputWarning, match="Missing values for 1 of 1"):
        assert fit.predict([(5000, 5000)])["intensity"].isna().all()


@families(sliced, marked, etas)
def test_a_fine_raster_gives_the_same_effect_on_any_mesh(events, family):
    xarray, centres = pytest.importorskip("xarray"), np.arange(0.25, 10, 0.5)
    values = np.random.default_rng(0).normal(size=(20, 20))
    options = {"covariates": {"elev": xarray.DataArray(values, {"y": centres, "x": centres})}}
    if family is not etas:
        options["fixed"] = {"range": 5, "stdev": 1e-3}
    coarse, fine = (
        family(events, mesh=sh.build_mesh(SQUARE, edge), **options).coefs.loc["elev", "estimate"]
        for edge in (5, 2)
    )
    assert coarse == pytest.approx(fine, abs=1e-3)


@excited
def test_a_forecast_starts_from_its_history(events, family):
    times = events["time"].to_numpy()
    last = np.argmin(times[8:] - times[:-8] + (times[8:] < 30)) + 8
    means = [
        np.sum(
            family(events[times <= times[last]], window=(0, times[last] + wait))
            .forecast(times[last] + wait + 0.05, n_simulations=300)
            .mean
        )
        for wait in (1e-6, 3)
    ]
    assert means[0] > 2 * means[1]


def test_models_too_large_are_refused(events):
    with pytest.raises(sh.InputError, match="max_unknowns="):
        marked(events, fields=True, max_unknowns=len(MESH.nodes))
    with pytest.raises(sh.InputError, match="max_knots="):
        array(events, knot_spacing="1ms", window=(0, 6000))


def test_a_power_law_puts_no_spike_on_a_small_pile(events):
    xy = places(events)
    xy[::20] = 5.25, 3.5
    # The moved events are lost to their families, so the fair twin is a fit without them.
    piled, without = etas(moved(events, xy)), etas(events.drop(events.index[::20]))
    assert_allclose(*(fit.coefs["estimate"][["d", "q"]] for fit in (piled, without)), rtol=0.15)
