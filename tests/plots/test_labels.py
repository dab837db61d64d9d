"""Labels are drawn as they were typed, and have room."""

from itertools import pairwise

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.text import Text

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)
# As mathematics the first is an error, and the second loses its signs. A legend hides the third.
LABELS = ["$5_$10", "$10-$20", "_other"]
BAD = LABELS[0]
RNG = np.random.default_rng(0)
SHOPS = pd.DataFrame(RNG.uniform(0, 10, (90, 2)), columns=["x", "y"]).assign(
    time=np.sort(RNG.uniform(0, 30, 90)), price=np.resize(LABELS, 90)
)


def drawn_text(axes):
    figure = np.ravel(axes)[0].figure
    figure.canvas.draw()
    return " ".join(text.get_text() for text in figure.findobj(Text)).replace(r"\$", "$")


@pytest.fixture(scope="module")
def fits():
    mesh, size = sh.build_mesh(SQUARE, 5), pd.DataFrame({BAD: RNG.normal(size=90)})
    held = {"range": 5.0, "stdev": 0.3, f"range[{BAD}]": 5.0, f"stdev[{BAD}]": 0.3}
    return {
        "types": sh.fit_lgcp(SHOPS, SQUARE, types="price", gmrf=False),
        "marks": sh.fit_mlgcp(
            SHOPS[["x", "y"]], SQUARE, size, mesh, families="gaussian", fields=[BAD], fixed=held
        ),
        "cases": sh.fit_stelfi("time", SHOPS, SQUARE, types="price", kernel=None),
        "streams": sh.fit_mhawkes(SHOPS["time"], SHOPS["price"]),
    }


@pytest.mark.parametrize(
    ("kind", "draw"),
    [
        ("types", lambda fit: fit.plot()),
        ("types", lambda fit: fit.plot(type=BAD)),
        ("types", lambda fit: sh.show_shares(fit, BAD)),
        ("types", lambda fit: sh.show_relative_risk(fit, BAD, LABELS[2])),
        ("marks", lambda fit: fit.plot(mark=BAD)),
        ("marks", lambda fit: sh.show_field(fit, mark=BAD)),
        ("cases", lambda fit: fit.plot(type=BAD)),
        ("streams", lambda fit: fit.plot()),
        ("streams", sh.show_excitation),
    ],
)
def test_a_label_is_drawn_as_typed(fits, kind, draw):
    assert BAD in drawn_text(draw(fits[kind]))


def test_a_legend_has_every_stream(fits):
    text = drawn_text(fits["streams"].forecast(32, n_simulations=3).plot())
    assert all(label in text for label in LABELS)


def test_a_title_that_is_passed_may_hold_mathematics(fits):
    assert fits["types"].plot(type=BAD, title=r"$\lambda$").get_title() == r"$\lambda$"


@pytest.mark.parametrize("crs", [4326, 32616])
@pytest.mark.parametrize("inches", [None, 2.5])
def test_the_labels_along_x_do_not_touch(crs, inches):
    city = gpd.GeoSeries([shapely.box(-87.94, 41.64, -87.52, 42.02)], crs=4326).to_crs(crs)
    fit = sh.fit_lgcp(city.sample_points(30, rng=1).explode(), city, gmrf=False)
    ax = fit.plot(ax=inches and plt.subplots(figsize=(inches, inches))[1])
    ax.figure.canvas.draw()
    low, high = ax.get_xlim()
    shown = [label for label in ax.get_xticklabels() if low <= label.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in shown]
    assert len(boxes) >= (1 if inches else 3)
    assert all(right.x0 - left.x1 > 3 for left, right in pairwise(boxes))
