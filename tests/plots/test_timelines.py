import matplotlib.pyplot as plt
import numpy as np
import pytest

import spatiohawkes as sh

TIMES = sh.sim_hawkes(0.5, 1.0, 2.0, window=(0, 200), seed=1)


@pytest.fixture(scope="module")
def many():
    calls = sh.sim_mhawkes(np.full(13, 0.5), np.eye(13), 2.0, window=(0, 100), seed=1)
    return sh.fit_mhawkes(calls, window=[(0, 40), (60, 100)], kernel=None)


def test_the_curve_is_the_prediction_and_breaks_at_gaps():
    fit = sh.fit_hawkes(TIMES, [(0, 80), (120, 200)], time_unit="hour")
    _, given = plt.subplots()
    assert sh.show_hawkes(fit, ax=given) is given
    times, values = given.lines[0].get_data()
    drawn = np.isfinite(values)
    assert (~drawn).sum() == 1
    np.testing.assert_allclose(values[drawn], fit.predict(times[drawn])["intensity"])
    assert (given.get_xlabel(), given.get_yscale()) == ("Time (hours)", "linear")


def test_tall_bursts_get_a_log_scale():
    times = sh.sim_hawkes(0.05, 9.0, 10.0, window=(0, 1000), seed=1)
    assert sh.fit_hawkes(times).plot().get_yscale() == "log"


def test_each_stream_has_a_panel_even_with_no_events():
    axes = sh.show_multivariate_hawkes(sh.fit_mhawkes({"a": TIMES, "b": []}))
    assert [ax.get_title("left") for ax in axes] == ["Stream a", "Stream b"]


def test_many_streams_become_an_image_that_is_blank_in_gaps(many):
    (ax,) = many.plot()
    rates = ax.collections[0].get_array()
    assert rates.mask.mean() == pytest.approx(0.2)
    assert rates.sum() * 100 / rates.shape[1] == pytest.approx(many.n_events)
    assert many.plot(window=(200, 300))[0].get_xlim() == (200, 300)


def test_a_forecast_of_many_streams_shows_their_total(many):
    forecast = many.forecast(105, n_simulations=50)
    (line,) = forecast.plot().lines
    assert line.get_ydata()[-1] == pytest.approx(forecast.mean)


def test_the_quantile_plot_shows_the_compensator_differences():
    fit = sh.fit_hawkes(TIMES)
    points = sh.show_hawkes_gof(fit)[1].lines[-1]
    np.testing.assert_allclose(points.get_ydata(), np.sort(sh.compensator_differences(fit)))
