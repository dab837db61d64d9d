"""This module finds starting values by a scan over the kernel's scales in time and space."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats, Ints
from spatiohawkes.estimation.search import Solution, climb, peaks
from spatiohawkes.events.events import Events
from spatiohawkes.excitation.delays import Exponential, Omori
from spatiohawkes.excitation.productivity import Productivity
from spatiohawkes.excitation.spreads import RoundGaussian
from spatiohawkes.excitation.sums.choice import delay_shares
from spatiohawkes.inference.estimate import Search
from spatiohawkes.models.self_exciting import SelfExcitingModel
from spatiohawkes.spaces.time.window import Exposure

_MAX_SOURCES, _MAX_TARGETS = 10_000, 300
_PILOT_EVENTS = 2500
_LEAST_P = 1.0
_LEAST_BACKGROUND = 0.1  # As a share of the events.
_TRIGGERED_SHARES = np.array([0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95])


def kernel_starts(model: SelfExcitingModel, search: Search, unexcited: Solution) -> list[Floats]:
    starts = _scanned(model, unexcited)
    if not model.choices.heavy:
        return starts
    # Heavy tails are slow to sum, so their rough shape is found on few events and with no field.
    few = model
    if len(model.catalogue.scored) > _PILOT_EVENTS / 2:
        few = few.loosely_grouped()
    if len(model.catalogue.scored) > 2 * _PILOT_EVENTS:
        few = few.pilot(_PILOT_EVENTS)
    return [climb(few.without_field(), search, starts, rough=True).estimate.theta]


def field_start(model: SelfExcitingModel, search: Search, plain: Floats) -> Solution:
    """Fit the field roughly, holding the kernel that was fitted without one.

    The pairs of events then need summing only once.

    With no field, a slow tail can stand in for the whole background, and a field then has nothing
    to take hold of. So the tail is shortened first, and the background gets the events it sheds.
    """
    start = plain.copy()
    kernel = model.kernel
    catalogue = model.catalogue
    if isinstance(kernel.delay, Omori) and "p" not in (search.fixed or {}):
        log_p = kernel.delay.slots[1]
        start[log_p] = max(start[log_p], np.log(_LEAST_P))
    expected = kernel.expected(catalogue.events, catalogue.exposure, model.boundary)
    offspring = expected(start)[0].sum()
    wanted = max(len(catalogue.scored) - offspring, _LEAST_BACKGROUND * len(catalogue.scored))
    total = sum(
        term.loss.in_predictor(start, term.fixed_part(start)).first.sum()
        for term in model.integrals
    )
    spatial = model.background.spatial
    held = deepcopy(model.parameters)
    start[spatial.slots] += np.log(wanted / total) * spatial.design.unit_level
    held.lower[kernel.slots] = held.upper[kernel.slots] = start[kernel.slots]
    model = replace(model.loosely_grouped(), parameters=held)
    return climb(model, search, [start], rough=True)


def _scanned(model: SelfExcitingModel, unexcited: Solution) -> list[Floats]:
    """Return starts at the scales where a round Gaussian-exponential kernel gains the most."""
    theta = unexcited.estimate.theta
    eta = model.events.fixed_part(theta)
    if unexcited.latent is not None:
        eta = eta + model.events.latent_part(theta, unexcited.latent)
    sources, targets, picked = _pilot(model)
    catalogue = model.catalogue
    background = np.exp(eta[picked])
    spatial = model.background.spatial
    probe = replace(
        model.kernel,
        ratio=0,
        delay=Exponential(np.array([1])),
        spread=RoundGaussian(np.array([2])),
        productivity=Productivity(np.empty(0, int)),
        skip_coincident=True,
    )
    excitation = probe.at(sources, targets, slopes=False)
    (decays, spreads) = _scales(model, sources)
    gains, shares = np.full((2, len(decays), len(spreads)), -np.inf)
    ratios = np.empty(len(decays))
    each = probe.offspring(np.zeros(3), sources).mean()
    for i, decay in enumerate(decays):
        # The ratio at which excitation alone would account for every event.
        sample = catalogue.events.times[::7]
        exposure = Exposure.of(catalogue.window)
        observed = delay_shares(probe.delay, np.log([1, decay]), sample, exposure)[0]
        ratios[i] = catalogue.is_scored.mean() / max(observed.mean(), 0.01)
        for j, spread in enumerate(spreads):
            trial = np.log([ratios[i] / each, decay, spread])
            relative = excitation(trial, 0.01 * background.min())[0] / background
            mixed = np.log1p(np.outer(_TRIGGERED_SHARES, relative - 1)).sum(axis=1)
            gains[i, j], shares[i, j] = mixed.max(), _TRIGGERED_SHARES[mixed.argmax()]
    starts = []
    for i, j in peaks(gains, gains.max() * 0.4):
        start = model.started(theta, shares[i, j] * ratios[i], 1 / decays[i], spreads[j])
        start[spatial.slots] += np.log1p(-shares[i, j]) * spatial.design.unit_level
        starts.append(start)
    return starts


def _pilot(model: SelfExcitingModel) -> tuple[Events, Events, Ints]:
    """Return the latest events, a sample of the scored ones, and its rows among all scored."""
    events = model.catalogue.events
    scored = model.catalogue.scored
    stop = np.searchsorted(events.times, scored.times[-1], side="right")
    latest = slice(max(stop - _MAX_SOURCES, 0), stop)
    sources = events.take(latest)
    first = np.searchsorted(scored.times, sources.times[0])
    picked = np.unique(np.linspace(first, len(scored.times) - 1, _MAX_TARGETS).astype(int))
    return sources, scored.take(picked), picked


def _scales(model: SelfExcitingModel, sources: Events) -> tuple[Floats, Floats]:
    span = np.ptp(sources.times) or model.catalogue.duration
    shortest = 0.02 * span / len(sources.times)
    decays = np.exp(np.arange(np.log(3 / span), -np.log(shortest), np.log(4)))
    return decays, np.sqrt(model.specification.study.region.area) / 6 / 3.0 ** np.arange(7)
