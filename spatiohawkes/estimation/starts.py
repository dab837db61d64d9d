"""Starting values, from a scan over the kernel's scales in time and space."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import scipy  # Its submodules load on first use.

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.events import Events
from spatiohawkes.estimation.search import Solution, climb
from spatiohawkes.excitation.delays import exponential_share
from spatiohawkes.excitation.gaussian import GaussianKernel
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.inference.estimate import Search
from spatiohawkes.models.self_exciting import SelfExcitingModel

_MAX_SOURCES, _MAX_TARGETS, _MAX_STARTS = 10_000, 300, 3
_PILOT_EVENTS = 2500
_LEAST_P = 1.0
_LEAST_BACKGROUND = 0.1  # Of the events.
_TRIGGERED_SHARES = np.array([0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95])


def kernel_starts(model: SelfExcitingModel, search: Search, unexcited: Solution) -> list[Floats]:
    starts = _scanned(model, unexcited)
    if not model.layout.choices.heavy:
        return starts
    # Heavy tails are dear, so their rough shape is found on few events and without the field.
    few = model.pilot(_PILOT_EVENTS) if len(model.events.design) > 2 * _PILOT_EVENTS else model
    return [climb(few.without_field(), search, starts, rough=True).estimate.theta]


def field_start(model: SelfExcitingModel, search: Search, plain: Floats) -> Solution:
    """The best field under the kernel that was fitted with none, which takes one sum of pairs.

    With no field, a slow tail can stand in for the whole background, and a field then has nothing
    to take hold of. So the tail is shortened first, and the background gets the events it sheds.
    """
    start, layout, catalogue = plain.copy(), model.layout, model.catalogue
    if layout.choices.omori and "p" not in (search.fixed or {}):
        log_p = model.parameters.names.index("p")
        start[log_p] = max(start[log_p], np.log(_LEAST_P))
    boundary, count = Boundary.of(model.background.study.region.domain), len(model.events.design)
    offspring = layout.kernel(start).expected_offspring(
        catalogue.events, catalogue.window, boundary
    )
    wanted = max(count - offspring[0], _LEAST_BACKGROUND * count)
    total = model.integral.loss.in_predictor(start, model.integral.fixed_part(start)).value
    start[model.background.slots] += np.log(wanted / total) * model.background.design.unit_level
    held = deepcopy(model.parameters)
    held.lower[layout.slots] = held.upper[layout.slots] = start[layout.slots]
    return climb(replace(model.loosely_grouped(), parameters=held), search, [start], rough=True)


def _scanned(model: SelfExcitingModel, unexcited: Solution) -> list[Floats]:
    """The scales at which a kernel best improves on a fit without excitation."""
    theta = unexcited.estimate.theta
    eta = model.events.fixed_part(theta)
    if unexcited.latent is not None:
        eta = eta + model.events.latent_part(theta, unexcited.latent)
    sources, targets, picked = _pilot(model)
    catalogue, background = model.catalogue, np.exp(eta[picked])
    decays, spreads = _scales(model, sources)
    gains, shares = np.full((2, len(decays), len(spreads)), -np.inf)
    ratios = np.empty(len(decays))
    for i, decay in enumerate(decays):
        # The ratio at which excitation alone would account for every event.
        observed = exponential_share(catalogue.events.times[::7], catalogue.window, decay)[0]
        ratios[i] = catalogue.is_scored.mean() / max(observed.mean(), 0.01)
        for j, spread in enumerate(spreads):
            kernel = GaussianKernel(
                ratios[i], decay, (spread, spread), 0.0, model.layout.choices.spreading, True
            )
            relative = kernel.at_events(sources, targets, 0.01 * background.min())[0] / background
            mixed = np.log1p(np.outer(_TRIGGERED_SHARES, relative - 1)).sum(axis=1)
            gains[i, j], shares[i, j] = mixed.max(), _TRIGGERED_SHARES[mixed.argmax()]
    starts = []
    for i, j in _peaks(gains):
        start = model.layout.started(
            theta, shares[i, j] * ratios[i], decays[i], spreads[j], catalogue
        )
        start[model.background.slots] += (
            np.log1p(-shares[i, j]) * model.background.design.unit_level
        )
        starts.append(start)
    return starts


def _pilot(model: SelfExcitingModel) -> tuple[Events, Events, Ints]:
    """The latest events, a sample of those scored among them, and the sample's positions."""
    events, scored = model.catalogue.events, model.catalogue.scored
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
    return decays, np.sqrt(model.background.study.region.area) / 6 / 3.0 ** np.arange(7)


def _peaks(gains: Floats) -> list[tuple[int, int]]:
    """The best cell, and other local maxima that come close to it."""
    local = (gains == scipy.ndimage.maximum_filter(gains, size=3, mode="nearest")) & (
        gains > 0.6 * gains.max()
    )
    local.flat[gains.argmax()] = True
    return sorted(map(tuple, np.argwhere(local)), key=lambda cell: -gains[cell])[:_MAX_STARTS]
