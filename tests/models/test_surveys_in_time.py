"""Surveys over years: the index of abundance, missed years, and bad times."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
YEARS = [2003, 2004, 2005, 2007]
DENSITY = dict(zip(YEARS, [4.0, 8.0, 2.0, 6.0], strict=True))
YEARLY = {"times": "year", "formula": "~ C(year)", "gmrf": False}
FIELD = {"range": 5.0, "stdev": 0.7}


def frame(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy))


def plots(seed=0, each=40):
    """Draw counts on a hill that moves east."""
    rng = np.random.default_rng(seed)
    year = np.repeat(YEARS, each)
    xy = rng.uniform(0, 10, (len(year), 2))
    hill = np.exp(-((xy[:, 0] - 2 * (year - 2002)) ** 2 + (xy[:, 1] - 5) ** 2) / 12)
    mean = np.array([DENSITY[k] for k in year]) * (0.4 + 3 * hill)
    return frame(xy, year=year, n=rng.poisson(mean), weight=rng.gamma(4, mean / 4))


def cells(seed=0):
    boxes = [shapely.box(x, y, x + 2.5, y + 5) for x in (0, 2.5, 5, 7.5) for y in (0, 5)]
    year = np.tile(YEARS, len(boxes))
    counts = np.random.default_rng(seed).poisson([12.5 * DENSITY[k] for k in year])
    return gpd.GeoDataFrame({"year": year, "n": counts}, geometry=np.repeat(boxes, len(YEARS)))


def points(seed=0):
    rng = np.random.default_rng(seed)
    year = np.repeat(YEARS, rng.poisson([20 * DENSITY[k] for k in YEARS]))
    return frame(rng.uniform(0, 10, (len(year), 2)), year=year)


def transects(seed=0, radial=False, herd=1):
    """Draw sightings from the same ten lines or points in every year."""
    rng = np.random.default_rng(seed)
    x = np.tile(np.arange(10) + 0.5, len(YEARS))
    year = np.repeat(YEARS, 10)
    shapes = [
        shapely.Point(at, 5) if radial else shapely.LineString([(at, 0), (at, 10)]) for at in x
    ]
    lines = gpd.GeoDataFrame({"year": year, "leg": x, "visit": range(len(x))}, geometry=shapes)
    sigma = 0.4 if radial else 0.1
    searched = 2 * np.pi * sigma**2 if radial else 10 * sigma * np.sqrt(2 * np.pi)
    line = np.repeat(np.arange(len(x)), rng.poisson([searched * DENSITY[k] for k in year]))
    y = np.full(len(line), 5.0) if radial else rng.uniform(0, 10, len(line))
    distance = rng.rayleigh(sigma, len(line)) if radial else abs(rng.normal(0, sigma, len(line)))
    seen = frame(np.column_stack([x[line], y]), distance=distance, size=2.0)
    seen = seen.assign(year=year[line], leg=x[line], visit=line)
    return seen.iloc[np.repeat(np.arange(len(seen)), herd)].reset_index(drop=True), lines


def counts(table):
    return {"plots": sh.Counts(table, "n", area=1)}


def surveys_of(kind):
    table = plots()
    return {
        "sites": lambda: sh.Counts(table, "n", area=1),
        "polygons": lambda: sh.Counts(cells(), "n"),
        "presences": lambda: sh.Presences(table, (table["n"] > 3).to_numpy(), area=1),
        "measurements": lambda: sh.Measurements(table, "weight", "gamma"),
        "points": lambda: sh.Points(points()),
        "lines": lambda: sh.Transects(*transects(), size="size"),
        "posts": lambda: sh.Transects(*transects(radial=True)),
    }[kind]()


@pytest.fixture(scope="module")
def mesh():
    return sh.build_mesh(SQUARE, max_edge=(2.0, 4.0))


@pytest.fixture(scope="module")
def yearly():
    return sh.fit_surveys(counts(plots()), SQUARE, **YEARLY)


@pytest.mark.parametrize(
    "kind", ["sites", "polygons", "presences", "measurements", "points", "lines", "posts"]
)
def test_every_kind_of_survey_has_the_closed_form_index_and_is_saved(kind, tmp_path):
    survey = surveys_of(kind)
    fit = sh.fit_surveys({"one": survey}, SQUARE, **YEARLY)
    index = fit.abundance(by="time")
    by_year = plots().groupby("year")
    expected = {
        "sites": lambda: 100 * by_year["n"].mean(),
        "polygons": lambda: cells().groupby("year")["n"].sum(),
        "presences": lambda: -100 * np.log(by_year["n"].agg(lambda n: (n <= 3).mean())),
        "measurements": lambda: 100 * by_year["weight"].mean(),
        "points": lambda: points().groupby("year").size(),
    }.get(kind, lambda: fit.design_based(by="time")["estimate"])()
    assert list(index.index) == YEARS
    np.testing.assert_allclose(index["estimate"], expected, rtol=2e-3)
    np.testing.assert_allclose(fit.abundance(time=2005).loc["count"], index.iloc[2, :4])
    assert "Abundance, 2007" in str(fit.summary())
    assert set(fit.simulate(1)["one"]["year"]) == set(YEARS)
    residuals = fit.residuals()
    assert residuals["expected"].sum() == pytest.approx(residuals["observed"].sum(), rel=0.02)
    fit.save(tmp_path / "fit.shfit")
    loaded = sh.load(tmp_path / "fit.shfit")
    pd.testing.assert_frame_equal(loaded.abundance(by="time"), index)
    assert loaded.score({"one": survey}).loglik == pytest.approx(fit.score({"one": survey}).loglik)


def test_a_year_has_the_design_based_estimate_of_its_own_data(yearly):
    table = plots()
    alone = sh.fit_surveys(counts(table[table["year"] == 2004]), SQUARE, gmrf=False)
    pd.testing.assert_frame_equal(yearly.design_based(time=2004), alone.design_based())
    assert "C(year)[T.2004]" in yearly.coefs.index
    halves = yearly.predict([shapely.box(0, 0, 5, 10), shapely.box(5, 0, 10, 10)])
    totals = halves.groupby("time")["count"].sum()
    np.testing.assert_allclose(totals, yearly.abundance(by="time")["estimate"])


def test_dates_give_the_index_that_years_do(yearly):
    table = plots()
    table["date"] = pd.to_datetime(table["year"].astype(str) + "-07-01")
    fit = sh.fit_surveys(counts(table), SQUARE, times="date", formula="~ 0 + C(date)", gmrf=False)
    np.testing.assert_allclose(fit.abundance(by="time"), yearly.abundance(by="time"), rtol=1e-4)
    assert "C(date)[2004-07-01]" in fit.coefs.index
    knots = table["date"].unique()
    table["date"] += pd.to_timedelta(np.arange(len(table)) % 41 - 20, "D")
    options = {"times": "date", "time_knots": knots, "formula": "~ C(date)", "gmrf": False}
    pooled = sh.fit_surveys(counts(table), SQUARE, **options)
    np.testing.assert_allclose(pooled.abundance(by="time"), fit.abundance(by="time"), rtol=1e-4)
    assert any("nearest of 4 times" in note for note in pooled.adjustments)
    with pytest.raises(sh.InputError, match="no level for the date 2006-07-01"):
        pooled.abundance(time="2006-07-01")


def test_a_covariate_is_read_at_the_time_of_each_row():
    table = plots()
    timed = sh.fit_surveys(
        counts(table),
        SQUARE,
        times="year",
        covariates={"gap": lambda x, y, t: abs(x - 2 * (t - 2002))},
        gmrf=False,
    )
    table["gap"] = abs(table.geometry.x - 2 * (table["year"] - 2002))
    survey = sh.Counts(table, "n", area=1, formula="~ gap")
    plain = sh.fit_surveys({"plots": survey}, SQUARE, gmrf=False)
    np.testing.assert_allclose(timed.coefs["estimate"], plain.coefs["estimate"], rtol=1e-4)


def test_a_map_of_points_has_the_fit_of_fit_lgcp(mesh):
    options = {"times": "year", "fixed": FIELD | {"time_rho": 0.6}}
    fit = sh.fit_surveys({"map": sh.Points(points())}, SQUARE, mesh, **options)
    assert fit.loglik == pytest.approx(sh.fit_lgcp(points(), SQUARE, mesh, **options).loglik)


def test_a_map_says_nothing_of_the_years_in_which_it_has_no_points(yearly):
    early = points().query("year == 2003")
    surveys = counts(plots()) | {"map": sh.Points(early, formula="~ 1")}
    with pytest.warns(UserWarning, match="no points at 2004, 2005"):
        fit = sh.fit_surveys(surveys, SQUARE, **YEARLY)
    np.testing.assert_allclose(fit.abundance(by="time"), yearly.abundance(by="time"), rtol=1e-3)


@pytest.mark.parametrize("dynamics", ["ar1", "rw", "iid"])
def test_a_missed_year_is_predicted_as_if_it_had_an_empty_slice(dynamics, mesh):
    fixed = {f"{name}[time]": value for name, value in FIELD.items()}
    options = {"times": "year", "formula": f"~ field(time='{dynamics}')", "fixed": fixed}
    options["approximation"] = "laplace"
    fit = sh.fit_surveys(counts(plots()), SQUARE, mesh, **options)
    twin = sh.fit_surveys(counts(plots()), SQUARE, mesh, time_knots=range(2003, 2009), **options)
    places = [[2.0, 5.0], [8.0, 4.0]]
    columns = ["time", "intensity", "std_error"]
    found, expected = (each.predict(places, time=[2006, 2008])[columns] for each in (fit, twin))
    np.testing.assert_allclose(found, expected, rtol=0.02)
    later = counts(plots(1).query("year == 2007").assign(year=2006))
    assert fit.score(later).loglik == pytest.approx(twin.score(later).loglik, rel=0.01)


def test_a_trend_is_evaluated_at_a_missed_year_and_a_factor_is_not(yearly):
    trend = sh.fit_surveys(counts(plots()), SQUARE, times="year", formula="~ year", gmrf=False)
    before, missed, after = trend.abundance(time=[2005, 2006, 2007])["estimate"]
    assert missed == pytest.approx(np.sqrt(before * after))
    for year in (2006, 2008):
        with pytest.raises(sh.InputError, match=f"no level for the year {year}"):
            yearly.predict(time=year)
    with pytest.raises(sh.InputError, match="'plots' was not made at 2006"):
        trend.design_based(time=2006)
    gapped = sh.fit_surveys(counts(plots()), SQUARE, time_knots=range(2003, 2008), **YEARLY)
    assert list(gapped.abundance(by="time").index) == YEARS


def test_the_years_that_a_model_misses_are_a_finding():
    flat = sh.fit_surveys(counts(plots()), SQUARE, times="year", gmrf=False)
    (finding,) = (text for text in flat.check() if "disagrees" in text)
    assert "2004" in finding
    assert "2005" in finding


def test_sightings_are_paired_with_the_lines_of_their_year():
    seen, lines = transects()
    for table, key in [(seen, None), (seen, "leg"), (seen.drop(columns="year"), "visit")]:
        fit = sh.fit_surveys({"ship": sh.Transects(table, lines, transect=key)}, SQUARE, **YEARLY)
        assert list(fit.residuals()["observed"]) == list(np.bincount(seen["visit"]))


def test_herds_are_told_from_changes_between_years():
    def dispersion(herd):
        survey = sh.Transects(*transects(herd=herd))
        fit = sh.fit_surveys({"ship": survey}, SQUARE, **YEARLY)
        return fit._transects[0].dispersion.counts

    assert dispersion(1) < 1.6
    assert 2.8 < dispersion(4) < 6.4


def test_bad_times_are_refused_with_the_survey_and_the_rows():
    table = plots()
    seen, lines = transects()
    undated = seen.drop(columns="year")
    cases = {
        "In 'bad'.*no column for times='year'": sh.Counts(table.drop(columns="year"), "n", area=1),
        "In 'bad'.*Missing values of year in 1 row: 7": sh.Counts(
            table.assign(year=table["year"].where(table.index != 7)), "n", area=1
        ),
        "In 'bad'.*must be numbers": sh.Points(points().assign(year="2003-05-01")),
        "In 'bad'.*sightings have no column 'year'": sh.Transects(undated, lines),
        "In 'bad'.*several times": sh.Transects(undated, lines, transect="leg"),
        "In 'bad'.*No line was surveyed at the time.*rows: 0, 1": sh.Transects(seen, lines[10:]),
    }
    for message, survey in cases.items():
        with pytest.raises(sh.InputError, match=message):
            sh.fit_surveys(counts(table) | {"bad": survey}, SQUARE, **YEARLY)
    with pytest.raises(sh.InputError, match=r"one time, 2003.*not identified"):
        sh.fit_surveys(counts(table[:40]), SQUARE, times="year", formula="~ field(time='iid')")
    with pytest.raises(sh.InputError, match="needs a fit in time"):
        sh.fit_surveys(counts(table), SQUARE, gmrf=False).abundance(by="time")


def test_the_index_is_drawn_beside_the_design_based_one(yearly):
    model, design = sh.show_abundance(yearly).lines
    np.testing.assert_allclose(model.get_ydata(), yearly.abundance(by="time")["estimate"])
    np.testing.assert_allclose(design.get_ydata(), yearly.design_based(by="time")["estimate"])


def test_the_centre_of_gravity_follows_a_tilted_plane():
    """With the log intensity b x on (0, 10), the centre is 10 / (1 - exp(-10 b)) - 1 / b."""
    options = {"times": "year", "formula": "~ 0 + C(year) + C(year):x", "gmrf": False}
    fit = sh.fit_surveys(counts(plots()), SQUARE, **options)
    slopes = fit.coefs.iloc[len(YEARS) :]

    def centre(slope):
        return 10 / -np.expm1(-10 * slope) - 1 / slope

    found = fit.centre_of_gravity()
    moved = (centre(slopes["estimate"] + 1e-5) - centre(slopes["estimate"])) / 1e-5
    assert list(found.index) == YEARS
    np.testing.assert_allclose(found["x"], centre(slopes["estimate"]), rtol=1e-3)
    np.testing.assert_allclose(found["x_std_error"], moved * slopes["std_error"], rtol=1e-2)
    np.testing.assert_allclose(found["y"], 5, atol=1e-3)


@pytest.fixture(scope="module")
def evolving(mesh):
    fixed = FIELD | {"time_rho": 0.6}
    return sh.fit_surveys(counts(plots()), SQUARE, mesh, times="year", fixed=fixed)


def test_a_simulated_forecast_has_the_predicted_abundance(evolving, yearly):
    counted = evolving.forecast(2008, n_simulations=100).counts
    expected = evolving.abundance(time=2008).loc["count", "estimate"]
    assert abs(counted.mean() - expected) < 4 * counted.std() / 10
    with pytest.raises(sh.InputError, match="whole steps"):
        evolving.forecast(2008.5)
    with pytest.raises(sh.InputError, match="no level for the year 2008"):
        yearly.forecast(2008)


def test_a_backtest_scores_as_a_fit_to_the_earlier_years_does(evolving, mesh):
    table = plots()
    fixed = FIELD | {"time_rho": 0.6}
    early = sh.fit_surveys(counts(table[:120]), SQUARE, mesh, times="year", fixed=fixed)
    score = early.score(counts(table[120:]))
    (test,) = evolving.backtest([2005]).itertuples()
    assert test.loglik == pytest.approx(score.loglik, rel=1e-3)
    assert test.n_events == table["n"][120:].sum()
    assert test.mean == pytest.approx(score.expected, rel=0.15)


def test_each_panel_has_the_sites_of_its_year(yearly):
    axes = yearly.plot(time=[2003, 2007])
    for ax, year in zip(axes, (2003, 2007), strict=True):
        sites = shapely.get_coordinates(plots().query(f"year == {year}").geometry)
        np.testing.assert_allclose(ax.collections[-1].get_offsets(), sites)
