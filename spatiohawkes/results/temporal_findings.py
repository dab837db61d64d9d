"""Findings about a temporal fit."""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.background.baselines import Histogram, LogLinear, Place
from spatiohawkes.background.findings import regression_findings, stray_findings
from spatiohawkes.background.user_baseline import UserBaseline
from spatiohawkes.errors import Finding, first_few
from spatiohawkes.estimation.chance import chance_gain
from spatiohawkes.estimation.temporal import TemporalOutcome
from spatiohawkes.inference.parameters import held_names
from spatiohawkes.messages import Advice, Message, Option, naming
from spatiohawkes.models.temporal import TemporalModel
from spatiohawkes.results.findings import explosive, not_needed, tick_findings, tie_findings
from spatiohawkes.results.residuals import Residuals, ljung_box

_MISFIT_P_VALUE = 1e-3
_COMMON_TIES = 0.02
_EVENTS_PER_PARAMETER = 3
_SHORTEST_IN_BINS, _FULL_BINS, _LAGS = 0.1, 0.95, 10
# Bins, and not events, tell the branching ratio. With fewer its bias is a good part of its error.
_FEWEST_BINS = 200


def excitation_findings(
    model: TemporalModel, outcome: TemporalOutcome, tick: float | None, *, selected: bool
) -> Iterator[Finding]:
    """Yield the findings on the fitted excitation.

    Report a kernel that is needless, blurred or explosive.

    Links that a penalty has `selected` passed a test of their own.
    """
    if not model.open_links.any():
        yield from _hidden_by_ties(model)
        return
    theta = outcome.estimate.theta
    gain = outcome.excitation_gain
    timeline = model.timeline
    multivariate = timeline.streams is not None
    linked = theta[model.weight_slots] != 0
    if not linked.any() or (gain < chance_gain(model) and not selected):
        yield not_needed(
            "excitation",
            gain,
            naming("Refit with {kernel=None}{}.", Advice(", or test it with wald()", command="")),
        )
        yield from _hidden_by_ties(model)
        return
    delay = min(link.delay.scale(theta) for link in compress(model.links, linked))
    yield from tie_findings(timeline.events.times, delay, timeline.events.sequence)
    yield from tick_findings(tick, delay)
    ratio = model.parameters.value("spectral_radius" if multivariate else "branching_ratio", theta)
    if ratio > 1:
        yield explosive(
            ratio, naming("Try a baseline that varies, with {}.", _baseline_options(model))
        )


def _baseline_options(model: TemporalModel) -> Message:
    """Name the options by which the call that made this fit lets a baseline vary."""
    if model.choices.user is not None:
        return Option("background")
    if model.timeline.reference is not None:
        return Option("formula")
    return naming("{formula=} or {histogram=}")


def _other_models(model: TemporalModel) -> str:
    """Name what the call that made this fit can change, where the waits do not follow it."""
    if model.timeline.streams is not None:
        return naming("another baseline or {decay=}")
    if model.timeline.reference is not None:
        return "another kernel or baseline"
    return naming("another kernel, baseline or {waiting=}")


def _hidden_by_ties(model: TemporalModel) -> Iterator[Finding]:
    """Report many tied times in a fit with no excitation, since they may be what hides it."""
    times = model.timeline.events.times
    tied = int(np.sum((np.diff(times) == 0) & (np.diff(model.timeline.events.sequence) == 0)))
    if tied > _COMMON_TIES * len(times):
        yield Finding(
            f"{tied:,} of {len(times):,} events are tied in time with an earlier one.",
            "Tied events do not excite each other, so a coarse clock can hide all clustering.",
            naming(
                "Pass the clock's tick as {resolution=} to spread the events over it, and refit."
            ),
        )


def bin_findings(model: TemporalModel, theta: Floats) -> Iterator[Finding]:
    ticks = model.timeline.ticks
    if ticks is None or not model.is_binned:
        return
    for slot in model.decay_slots[theta[model.weight_slots] > 0]:
        if (delay := np.exp(-theta[slot])) < _SHORTEST_IN_BINS * ticks.length:
            yield Finding(
                f"The mean delay, {delay:.3g}, is under a tenth of a bin.",
                "The counts vary more than Poisson's but hardly carry over from bin to bin. "
                "Reports that come in batches look the same, and the decay is only a lower bound.",
                "Use finer bins if there are any, and read the branching ratio with care.",
            )
    n_bins = round(model.timeline.duration / ticks.length)
    is_estimated = held_names(model.choices.fixed).isdisjoint({"alpha", "branching_ratio"})
    if n_bins < _FEWEST_BINS and is_estimated and theta[model.weight_slots].any():
        yield Finding(
            f"The kernel is estimated from only {n_bins} bins.",
            "However full they are, the branching ratio then tends to be too low, and the baseline "
            "too high with too narrow an interval.",
            f"Use a longer record or finer bins, so that there are {_FEWEST_BINS} or more.",
        )
    spans, counts, watched = model.timeline.bins
    full = watched & (counts > 0)
    # Among many events in a bin, the drawn times would pass any test of the waits.
    if spans.lengths[full].sum() > _FULL_BINS * model.timeline.duration:
        errors = model.binned_likelihood(theta).filtered(theta).errors[full]
        if (p_value := ljung_box(errors, _LAGS)[1]) < _MISFIT_P_VALUE:
            yield Finding(
                f"The counts' errors depend on earlier ones (Ljung-Box p = {p_value:.2g}).",
                "The model misses a pattern, such as a season or a weekly rhythm of reports, so "
                "the kernel may stand in for it and the standard errors may be too small.",
                naming(
                    "Add it with {}, or sum the counts into longer bins.",
                    Option("formula" if model.choices.user is None else "background"),
                ),
            )


def baseline_findings(model: TemporalModel, coefs: pd.DataFrame) -> Iterator[Finding]:
    for stream, baseline in enumerate(model.baselines):
        place = Place(model.parameters, model.timeline, stream)
        covariates = baseline.covariates
        sources = covariates.sets[0] if len(covariates.sets) == 1 else {}
        if isinstance(baseline, LogLinear) and model.timeline.counts[stream]:
            at_events = partial(covariates.table, model.timeline.scored[stream])
            yield from regression_findings(
                baseline.design, sources, coefs, at_events, place.name("")
            )
        elif isinstance(baseline, Histogram | UserBaseline) and covariates.names:
            table = covariates.table(place.study(covariates)[0])
            yield from stray_findings(table, sources, ())


def stream_findings(
    model: TemporalModel, theta: Floats, residuals: list[Residuals]
) -> Iterator[Finding]:
    labels = model.timeline.streams or []
    counts = model.timeline.counts
    if empty := [label for label, count in zip(labels, counts, strict=False) if not count]:
        yield Finding(
            f"There are no events in the stream {first_few(empty)}.",
            "Its baseline is zero, and the data say nothing of its kernels.",
            Advice(
                naming("Leave it out of {streams=}, unless you need its rows in the table."),
                command="Check its events' times.",
            ),
        )
    for stream, baseline in enumerate(model.baselines):
        if isinstance(baseline, UserBaseline):
            place = Place(model.parameters, model.timeline, stream)
            instants, weights = place.study(baseline.covariates)
            if share := weights @ (baseline.signed(theta, instants) < 0) / weights.sum():
                yield Finding(
                    f"{place.name('background')} is negative on {share:.1%} of the window.",
                    "It counts as zero there, and the standard errors are rough.",
                    naming("Write it so that it stays positive, or pass {background_bounds=}."),
                )
    yield from misfit_findings(residuals, labels, _other_models(model))


def size_findings(n_parameters: int, n_events: int, remedy: str) -> Iterator[Finding]:
    if n_events < _EVENTS_PER_PARAMETER * n_parameters:
        yield Finding(
            f"There are {n_parameters:,} parameters for {n_events:,} events.",
            "The estimates follow single events, and their errors, tests and AIC are unreliable.",
            naming("Try {}.", remedy),
        )


def misfit_findings(
    residuals: list[Residuals], labels: list[Any], remedy: str
) -> Iterator[Finding]:
    p_values = np.array([of_stream.tests(0)["ks_p_value"] for of_stream in residuals])
    if (poor := np.flatnonzero(p_values < _MISFIT_P_VALUE / len(p_values))).size:
        where = f" in the stream {first_few(labels[k] for k in poor)}" if labels else ""
        yield Finding(
            f"The rescaled waits{where} do not follow the model (Kolmogorov-Smirnov p = "
            f"{p_values[poor].min():.2g}).",
            "The estimates describe the nearest such process, and their errors may be too small.",
            naming(
                "Look at {}, and try {}.",
                Advice("show_hawkes_gof(fit)", command="the report's goodness of fit"),
                remedy,
            ),
        )
