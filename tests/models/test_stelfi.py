import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import integrate, stats

import spatiohawkes as sh
from benchmarks import plain_branching
from spatiohawkes.events.catalogue import Catalogue, Listing, Reading
from spatiohawkes.excitation.space_time_parameters import KernelChoices
from spatiohawkes.fields.options import FieldOptions
from spatiohawkes.inference.laplace import Laplace
from spatiohawkes.inference.terms import DirectLikelihood
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.models.self_exciting import Specification
from spatiohawkes.spaces.time.clock import Clock
from tests.repeated import assert_recovered

SQUARE = shapely.box(0, 0, 10, 10)
TRUTH = {"mu": 0.05, "alpha": 1.2, "beta": 2.0, "xsigma": 0.5, "ysigma": 0.3, "rho": 0.4}
both_modes = pytest.mark.parametrize("spreading", [False, True])


def square_mass(places, values, variance):
    """Integrates the conditional probability in y over x, by a long Gauss rule."""
    sx, sy = (values[name] * np.sqrt(variance) for name in ("xsigma", "ysigma"))
    low, high = (np.clip((edge - places[:, :1]) / sx, -8, 8) for edge in (0, 10))
    nodes, weights = np.polynomial.legendre.leggauss(60)
    z = low + (high - low) * (nodes + 1) / 2
    centre, spread = places[:, 1:] + values["rho"] * sy * z, sy * np.sqrt(1 - values["rho"] ** 2)
    inside = stats.norm.cdf((10 - centre) / spread) - stats.norm.cdf(-centre / spread)
    return (stats.norm.pdf(z) * inside * (high - low) / 2) @ weights


def dense_compensator(events, values, start, end, spreading):
    times, places = events[:, 0], events[:, 1:]
    first, last = (np.sqrt(np.maximum(edge - times, 0)) for edge in (start, end))
    last = np.clip(np.sqrt(30 / values["beta"]), first, last)
    fixed_mass = square_mass(places, values, 1.0)

    def offspring(fraction):
        root_lag = first + fraction * (last - first) + 1e-12
        mass = square_mass(places, values, root_lag[:, None] ** 2) if spreading else fixed_mass
        return np.sum(2 * root_lag * (last - first) * np.exp(-values["beta"] * root_lag**2) * mass)

    triggered = integrate.quad(offspring, 0, 1, epsabs=1e-6)[0]
    return values["mu"] * 100 * (end - start) + values["alpha"] * triggered


def dense_loglik(events, values, windows, spreading):
    t = events[:, 0]
    scored = events[np.any([(t >= a) & (t <= b) for a, b in windows], axis=0)]
    lag, dx, dy = np.moveaxis(scored[:, None] - events[None], -1, 0)
    earlier, lag = lag > 0, np.where(lag > 0, lag, 1.0)
    root = np.sqrt(lag) if spreading else 1.0
    u, v = dx / (values["xsigma"] * root), dy / (values["ysigma"] * root)
    standard = stats.multivariate_normal([0, 0], [[1, values["rho"]], [values["rho"], 1]])
    density = standard.pdf(np.stack([u, v], -1)) / (values["xsigma"] * values["ysigma"] * root**2)
    excitation = values["alpha"] * (earlier * np.exp(-values["beta"] * lag) * density).sum(axis=1)
    expected = sum(dense_compensator(events, values, a, b, spreading) for a, b in windows)
    return np.log(values["mu"] + excitation).sum() - expected


def fit(events, spreading=False, **options):
    return sh.fit_stelfi(
        events[:, 0], events[:, 1:], SQUARE, time_independent=not spreading, **options
    )


def test_xyt_reproduces_the_reference(data_dir, reference_mesh):
    found = sh.fit_stelfi(
        "t", pd.read_csv(data_dir / "xyt.csv"), reference_mesh("xyt")[0], window=(0, 2)
    )
    assert -found.loglik == pytest.approx(-2271.6275, abs=1e-3)
    expected = [0.30824, 250.63, 233.95, 0.55898, 0.29091, 0.0387]
    np.testing.assert_allclose(found.coefs.loc[list(TRUTH), "estimate"], expected, rtol=5e-4)


@both_modes
@pytest.mark.parametrize("windows", [[(0, 40)], [(5, 18), (19, 40)]])
@pytest.mark.parametrize(
    "change", [{}, {"beta": 30.0, "xsigma": 0.05}, {"beta": 0.1, "ysigma": 4.0}]
)
def test_the_pruned_likelihood_is_the_dense_one(spreading, windows, change):
    events, values = plain_branching.simulate(TRUTH, 10, 40, 1, spreading=spreading), TRUTH | change
    events[:, 0] = np.round(events[:, 0], 2)
    found = fit(events, spreading, window=windows, fixed=values)
    expected = dense_loglik(events, values, windows, spreading)
    assert found.loglik == pytest.approx(expected, abs=1e-6 * found.n_events, rel=0)


@both_modes
@pytest.mark.parametrize("gmrf", [False, True])
def test_gradients(spreading, gmrf, assert_gradient):
    events = plain_branching.simulate(TRUTH, 10, 20, 2, spreading=spreading)
    domain = SQUARE.difference(shapely.Point(5, 5).buffer(2, quad_segs=100))
    study = StudyArea.read(domain, sh.build_mesh(domain, (1.5, 3)), "~ x", None)
    listing, window = Listing.read(events[:, 0], events[:, 1:], None), [(2, 9), (10, 20)]
    catalogue = Catalogue.read(listing, study.region, Clock(), Reading(window, "excite"))
    field = FieldOptions() if gmrf else None
    model = Specification(study, catalogue, KernelChoices(diffusing=spreading), field).build()
    objective = Laplace(model.priors, model.terms()) if gmrf else DirectLikelihood(model.terms())
    theta = model.parameters.start - np.linspace(0.9, 0.2, len(model.parameters))
    assert_gradient(objective, theta, tolerance=5e-6, step=1e-2)


@pytest.mark.slow
@both_modes
@pytest.mark.parametrize("simulator", ["plain", "own"])
def test_simulated_truth_is_recovered(spreading, simulator):
    def drawn(seed):
        if simulator == "plain":
            return plain_branching.simulate(TRUTH, 10, 1200, seed, spreading=spreading)
        frame = sh.sim_stelfi(
            TRUTH, SQUARE, window=(0, 1200), time_independent=not spreading, seed=seed
        )
        return np.column_stack([frame["time"], frame.get_coordinates()])

    fits = [fit(drawn(seed), spreading, window=(0, 1200)) for seed in range(5)]
    assert_recovered(fits, TRUTH)
    coefs = fits[0].coefs.loc[list(TRUTH)]
    assert (coefs["std_error"] < 0.05 * coefs["estimate"]).all()


def test_standard_errors_are_the_curvature_of_the_dense_likelihood():
    events = plain_branching.simulate(TRUTH, 10, 25, 4)
    coefs = fit(events, window=(0, 25)).coefs.loc[list(TRUTH)]
    steps = np.diag(0.02 * coefs["std_error"])

    def at(step):
        return dense_loglik(events, coefs["estimate"] + step, [(0, 25)], False)

    hessian = np.zeros((6, 6))
    for i, j in zip(*np.triu_indices(6), strict=True):
        a, b = steps[i], steps[j]
        hessian[i, j] = hessian[j, i] = (at(a - b) + at(b - a) - at(a + b) - at(-a - b)) / 4
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(hessian))), 50, rtol=2e-3)


@pytest.mark.slow
def test_a_field_and_excitation_are_told_apart():
    def hills(x, y):
        return np.exp(1.2 * (np.sin(x) * np.cos(0.8 * y) - 1))

    truth = TRUTH | {"mu": 0.15, "alpha": 0.8}
    mesh = sh.build_mesh(SQUARE, (0.6, 2))
    draws = [
        plain_branching.simulate(truth, 10, 150, seed, relative_background=hills)
        for seed in range(5, 10)
    ]
    fits = [fit(events, window=(0, 150), gmrf=True, mesh=mesh) for events in draws]
    assert_recovered(fits, pd.Series(truth)[1:])
    events, found = draws[0], fits[0]
    places = np.random.default_rng(0).uniform(0, 10, (500, 2))
    background = found.predict(places)["background"]
    assert np.corrcoef(np.log(background), np.log(hills(*places.T)))[0, 1] > 0.9
    assert found.aic < fit(events, window=(0, 150)).aic - 50


def test_stationary_holds_the_ratio_at_one(data_dir, reference_mesh):
    events, domain = pd.read_csv(data_dir / "xyt.csv"), reference_mesh("xyt")[0]
    bounded = sh.fit_stelfi("t", events, domain, window=(0, 2), stationary=True)
    held = sh.fit_stelfi("t", events, domain, window=(0, 2), fixed={"branching_ratio": 1})
    np.testing.assert_allclose(bounded.coefs["estimate"], held.coefs["estimate"], rtol=1e-3)
    assert any("branching_ratio lies on a bound" in finding for finding in bounded.check())


def test_children_follow_their_parents():
    events = sh.sim_stelfi(TRUTH, shapely.box(0, 0, 100, 100), window=(0, 20), seed=0)
    rows = np.column_stack([events["time"], events.get_coordinates()])
    children = events["parent"] >= 0
    offsets = rows[children] - rows[events["parent"][children]]
    assert offsets[:, 0].min() > 0
    np.testing.assert_allclose(np.cov(offsets[:, 1:].T), [[0.25, 0.06], [0.06, 0.09]], rtol=0.06)


def test_an_explosion_is_refused():
    with pytest.raises(sh.InputError, match="max_events"):
        sh.sim_stelfi(TRUTH | {"alpha": 6}, SQUARE, window=(0, 100), seed=0, max_events=50_000)


@pytest.mark.filterwarnings("ignore::spatiohawkes.InputWarning")
@pytest.mark.parametrize(("name", "time"), [("sasquatch", "date"), ("nz_earthquakes", "time")])
def test_real_data_fit_as_they_are(data_dir, reference_mesh, name, time):
    import geopandas

    table = pd.read_csv(data_dir / f"{name}.csv")
    points = geopandas.points_from_xy(table["longitude"], table["latitude"])
    events = geopandas.GeoDataFrame(table, geometry=points, crs=4326)
    domain = (
        reference_mesh("usa")[0] if name == "sasquatch" else shapely.box(169.7, -45, 175.7, -41.8)
    )
    for found in (sh.fit_lgcp(events, domain), sh.fit_stelfi(time, events, domain)):
        assert found.converged
        assert np.isfinite(found.coefs).all(axis=None)
        assert found.predict(domain)["count"].item() == pytest.approx(found.n_events, rel=0.1)


@pytest.mark.parametrize("time_independent", [True, False])
@pytest.mark.parametrize("sigma", [0.002, 0.5])
def test_residuals_expect_each_cells_integral_however_narrow_the_kernel(sigma, time_independent):
    truth = {"mu": 0.03, "alpha": 1, "beta": 2, "xsigma": sigma, "ysigma": sigma, "rho": 0}
    square, options = shapely.box(0, 0, 10, 10), {"time_independent": time_independent}
    events = sh.sim_stelfi(truth, square, window=(0, 30), seed=1, **options)
    fit = sh.fit_stelfi("time", events, square, window=(5, 30), fixed=truth, **options)
    cells = fit.residuals(shape=4)
    np.testing.assert_allclose(cells["expected"], fit.predict(cells.geometry)["count"], rtol=0.01)
