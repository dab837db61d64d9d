"""The rings on a map of relative risk, and a field too fine for its mesh."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh

SQUARE = shapely.box(0, 0, 10, 10)


def rings(ax):
    contours = [each for each in ax.collections if hasattr(each, "levels")]
    return [line for each in contours for line in each.allsegs[0]]


def trees(ash, oak):
    table = pd.DataFrame(np.vstack([ash, oak]), columns=["x", "y"])
    return table.assign(species=["ash"] * len(ash) + ["oak"] * len(oak))


@pytest.fixture(scope="module")
def clumped():
    """Ash thins out to the west, and oak grows in clumps far smaller than the mesh's edge."""
    rng = np.random.default_rng(0)
    ash = 10 * np.column_stack([rng.beta(4, 1, 500), rng.random(500)])
    oak = np.repeat(rng.uniform(0.2, 9.8, (200, 2)), 3, axis=0) + rng.normal(0, 0.03, (600, 2))
    return sh.fit_lgcp(trees(ash, oak), SQUARE, sh.build_mesh(SQUARE, 0.8), types="species")


def test_with_no_field_the_rings_are_where_the_probability_is_as_stated():
    rng = np.random.default_rng(0)
    table = trees(10 * rng.beta(2, 1, (200, 2)), rng.uniform(0, 10, (200, 2)))
    fit = sh.fit_lgcp(table, SQUARE, types="species", formula="~ x", gmrf=False)
    ax = sh.show_relative_risk(fit, "ash", "oak", threshold=0.8)
    found = [fit.relative_risk("ash", "oak", line[::50], threshold=0.8) for line in rings(ax)]
    assert [each["exceedance"].mean() for each in found] == pytest.approx([0.95, 0.05], abs=1e-3)
    assert [text.get_text() for text in ax.get_legend().texts] == ["Above 0.8", "Below 0.8"]


def test_a_range_on_its_bound_is_a_finding(clumped):
    assert clumped.coefs.loc["range[oak]", "lower"] == clumped.coefs.loc["range[oak]", "estimate"]
    assert sum(f.startswith("range[oak] stops at its lower bound") for f in clumped.check()) == 1


def test_the_rings_do_not_follow_the_mesh(clumped):
    assert 1 <= len(rings(sh.show_relative_risk(clumped, "ash", "oak"))) <= 6
