"""Fields in time slices, and the split Gaussian, against dense twins."""

import numpy as np
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes.estimation import cox
from spatiohawkes.fields.in_slices import InSlices, add_dynamics
from spatiohawkes.fields.matern import Matern, add_matern
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.split import Split
from spatiohawkes.inference.variational import Variational
from spatiohawkes.meshing import triangulate
from spatiohawkes.models.cox import CoxModel

SQUARE = shapely.box(0, 0, 10, 10)
MESH = sh.build_mesh(SQUARE, (2.5, 6), extension=3)
KNOTS = np.array([0, 1, 2, 4, 5, 6.5, 7.5, 8.5])


@pytest.mark.parametrize("dynamics", ["iid", "ar1", "rw"])
def test_the_precision_inverts_the_covariance_in_time(dynamics):
    mesh, parameters, times = triangulate(SQUARE, (5, 9)), Parameters(), KNOTS[:5]
    space = Matern(mesh, add_matern(parameters, mesh, 5.0))
    prior = InSlices(
        space, dynamics, np.diff(times), add_dynamics(parameters, dynamics, np.diff(times))
    )
    in_time = {
        "iid": np.eye(5),
        "ar1": 0.5 ** np.abs(times[:, None] - times),
        "rw": 1 + np.minimum.outer(times, times),
    }[dynamics]
    in_space = space.pattern.matrix(space.precision(parameters.start).values).toarray()
    dense = np.kron(np.linalg.inv(in_time), in_space)
    found = prior.precision(parameters.start)
    assert np.allclose(prior.pattern.matrix(found.values).toarray(), dense)
    assert found.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    assert np.allclose(found.solve(dense[:, :2]), np.eye(len(dense), 2), atol=1e-8)


@pytest.fixture(scope="module")
def events():
    truth = {"intercept": 0.0, "range": 5, "stdev": 0.8, "time_rho": 0.8}
    return sh.sim_lgcp(truth, SQUARE, time_knots=KNOTS, seed=2)


def fitted(events, **options):
    return sh.fit_lgcp(events, SQUARE, MESH, times="time", time_knots=KNOTS, **options)


@pytest.mark.parametrize(
    "formula", [None, "~ s(x, k=4) + field() + field(time='ar1')", "~ field(time='rw')"]
)
def test_the_split_bound_is_just_below_the_full_one_and_has_its_gradient(events, formula):
    model = fitted(events, formula=formula)._model
    _, priors, terms = CoxModel.build(model.background.study, model.pattern, model.choices)
    split, theta = Split(priors, terms), model.parameters.start + 0.2
    value, gradient = split(theta)
    assert 0 < value - Variational(priors, terms)(theta)[0] < 0.1 * len(events) ** 0.5 * len(KNOTS)
    for step in 1e-4 * np.random.default_rng(0).standard_normal((2, len(theta))):
        change = (split(theta + step)[0] - split(theta - step)[0]) / 2
        assert gradient @ step == pytest.approx(change, rel=2e-3)


def test_a_split_fit_agrees_with_the_full_one_and_says_what_it_is(events, monkeypatch, tmp_path):
    monkeypatch.setattr(cox, "_SPLIT_UNKNOWNS", 100)
    split, full = fitted(events), fitted(events, approximation="variational")
    assert any("patterns in time" in note for note in split.adjustments)
    assert not any("patterns in time" in note for note in full.adjustments)
    assert (abs(split.coefs.estimate - full.coefs.estimate) < 0.6 * full.coefs.std_error).all()
    split.save(tmp_path / "fit")
    places = [(2.0, 3.0), (7.0, 8.0)]
    ours, theirs, loaded = (
        fit.predict(places, time=[4, 11])[["intensity", "std_error"]]
        for fit in (split, full, sh.load(tmp_path / "fit"))
    )
    assert np.allclose(ours, theirs, rtol=0.15)
    assert np.allclose(ours, loaded, rtol=1e-3)


@pytest.mark.parametrize("dynamics", ["iid", "rw"])
def test_a_forecast_follows_its_dynamics(events, dynamics):
    fit = fitted(events, formula=f"~ field(time='{dynamics}')")
    last, soon, late = (sh.get_fields(fit, time=time) for time in (8.5, 9.5, 12.5))
    assert np.allclose(soon.field, last.field * (dynamics == "rw"))
    one_step = soon.std_error**2 - last.std_error**2
    assert (one_step > 0).all()
    assert np.allclose(late.std_error**2 - soon.std_error**2, 3 * one_step * (dynamics == "rw"))
