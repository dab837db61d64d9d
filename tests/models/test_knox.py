"""The test that decides whether a self-exciting fit keeps its kernel."""

import numpy as np
import pytest
from scipy import stats

from spatiohawkes.estimation import knox
from spatiohawkes.events.catalogue import Catalogue
from spatiohawkes.events.events import Events
from spatiohawkes.spaces.time.clock import Clock

WINDOW = np.array([[2.0, 5.0], [6.0, 10.0]])


def uneven(rng, count, step=1e-12):
    """With a history, a gap in the window, and places in a few tight clusters."""
    times = np.append(rng.uniform(0, 2, 5), rng.uniform(2, 9, count))
    times = np.sort(times + (times > 5))
    places = rng.choice(rng.uniform(0, 10, (4, 2)), len(times)) + rng.normal(
        0, 0.3, (len(times), 2)
    )
    events = Events.of(times, places=step * np.round(places / step))
    return Catalogue(events, np.ones(len(times), bool), None, WINDOW, Clock(), None, [])


def test_pairs_fall_in_the_classes_of_a_dense_count():
    catalogue = uneven(np.random.default_rng(0), 50, step=0.5)
    times, places = catalogue.events.times, catalogue.events.places
    lags = (times[5:, None] - times) / 7
    squared = np.square(places[5:, None] - places).sum(-1) / np.square(np.ptp(places, axis=0)).sum()
    counted = (lags > 0) & (lags < 1) & (squared > 0)
    classes = -np.log2([squared[counted], lags[counted]])
    expected = np.histogram2d(*classes, bins=[np.arange(41), np.arange(25)])[0]
    np.testing.assert_array_equal(knox._pair_tables(catalogue, 0, True)[0], expected)


@pytest.mark.parametrize(("step", "tile"), [(1e-12, 2048), (0.5, 16)])
def test_p_values_are_uniform_without_excitation(step, tile, monkeypatch):
    monkeypatch.setattr(knox, "_TILE_EVENTS", tile)
    monkeypatch.setattr(knox, "_REPLICATES", 19)
    rng = np.random.default_rng(1)
    ranks = [round(20 * knox.knox_p_value(uneven(rng, 40, step))) for _ in range(150)]
    assert stats.binomtest(ranks.count(1), 150, 0.05).pvalue > 0.01
    assert stats.chisquare(np.bincount((np.array(ranks) - 1) // 4, minlength=5)).pvalue > 0.01
