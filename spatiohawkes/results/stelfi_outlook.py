"""Forecasts of a fitted self-exciting model, and scores of what came next."""

from itertools import pairwise

import numpy as np

from spatiohawkes.data.catalogue import Catalogue
from spatiohawkes.data.events import Events
from spatiohawkes.data.limits import MAX_EVENTS
from spatiohawkes.errors import InputError, warn
from spatiohawkes.excitation.gaussian import PRUNING_TOLERANCE
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.results.forecast import SpatialForecast
from spatiohawkes.results.score import Score, make_score
from spatiohawkes.results.stelfi_fitted import FittedExcitation

_BATCH = 20


def forecast(
    fit: FittedExcitation,
    history: Events,
    span: tuple[float, float],
    count: int,
    level: float,
    rng: np.random.Generator,
    max_events: int,
) -> SpatialForecast:
    events, _, copy = fit._process("fitted", rng).draw(
        np.array([span]), history, rng, max_events, count
    )
    columns = {"time": events.times, "xy": events.places}
    if fit._layout.choices.marked:
        columns["magnitude"] = fit._magnitudes.reference + events.magnitudes
    ends = np.searchsorted(copy, np.arange(count + 1))
    futures = [{name: own[a:b] for name, own in columns.items()} for a, b in pairwise(ends)]
    return SpatialForecast(futures, fit._region, span, fit._catalogue.clock, level)


def score(fit: FittedExcitation, later: Catalogue, count: int, rng: np.random.Generator) -> Score:
    """`later` holds the history too. The number test takes `count` simulations, or none."""
    events, scored, kernel, observed = (
        later.events,
        later.scored,
        fit._kernel,
        int(later.is_scored.sum()),
    )
    loglik = 0.0
    if observed:
        rates = fit._surface(None).rate_at(scored.places)
        loglik = np.log(
            rates + kernel.at_events(events, scored, PRUNING_TOLERANCE * rates.min())[0]
        ).sum()
    expected = fit._background_total(fit._theta).value[0] * later.duration
    expected += kernel.expected_offspring(events, later.window, Boundary.of(fit._region.domain))[0]
    uniform = fit.n_events / fit._catalogue.duration
    poisson = observed * np.log(uniform / fit._region.area) - uniform * later.duration
    details = {"expected": float(expected)}
    if count:
        details |= _number_test(fit, later, count, rng)
    return make_score(loglik - expected, observed, poisson, **details)


def _number_test(
    fit: FittedExcitation, later: Catalogue, count: int, rng: np.random.Generator
) -> dict[str, float]:
    """In batches, since only the counts are kept."""
    history = later.events.take(later.events.times < later.window[0, 0])
    process, observed, counts = fit._process("fitted", rng), later.is_scored.sum(), list[int]()
    for first in range(0, count, _BATCH):
        copies = min(_BATCH, count - first)
        try:
            drawn = process.draw(later.window, history, rng, MAX_EVENTS, copies)
        except InputError:
            warn("The fitted process explodes within this window, so there is no number test.")
            return {"p_at_least": np.nan, "p_at_most": np.nan}
        counts += np.bincount(drawn.copy, minlength=copies).tolist()
    excess = np.array(counts) - observed
    return {"p_at_least": float(np.mean(excess >= 0)), "p_at_most": float(np.mean(excess <= 0))}
