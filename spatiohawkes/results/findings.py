"""What `check()` reports, and the findings that any model can have."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import Finding, first_few
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.messages import naming

_TICKS_TO_RESOLVE = 2


def not_converged(estimate: Estimate) -> Finding:
    """Report that the optimiser stopped short of a maximum."""
    return Finding(
        f"The optimiser did not converge in {estimate.iterations} steps.",
        "The estimates may not be the maximum, and their standard errors may be wrong.",
        naming(
            "Raise {max_iterations=}, give starting values in {parameters=}, or simplify the model."
        ),
    )


def estimation_findings(
    parameters: Parameters, estimate: Estimate, coefs: pd.DataFrame, idle: list[int]
) -> Iterator[Finding]:
    on_bound = np.setdiff1d(np.flatnonzero(estimate.at_lower | estimate.at_upper), idle)
    bounded = [parameters.names[slot] for slot in on_bound]
    if bounded:
        yield Finding(
            f"The estimate of {first_few(bounded)} lies on a bound.",
            "Standard errors and intervals are unreliable there.",
            naming("Hold it with {fixed=}, or choose a model that does not need it."),
        )
    unknown = [
        name
        for name in coefs.index[np.isinf(coefs["std_error"]) & np.isfinite(coefs["estimate"])]
        if not np.isin(parameters.coefficients[name].at(estimate.theta).slots, idle).any()
    ]
    if unknown:
        yield Finding(
            f"The data do not identify {first_few(unknown, 8)}.",
            "The likelihood is flat there, so the standard error is infinite.",
            naming("Hold one of them with {fixed=}, or simplify the model."),
        )


def not_needed(part: str, gain: float, next_step: str) -> Finding:
    """Report a part of the model that adds too little to the log-likelihood."""
    return Finding(
        f"The {part} is not needed: it raises the log-likelihood by only {max(gain, 0):.1f}.",
        "The events show no clustering beyond the simpler model, so its parameters mean little.",
        next_step,
    )


def runaway_findings(overshoot: float) -> Iterator[Finding]:
    """Report a field whose mean is over 1.1 times what Laplace's approximation assumes."""
    if overshoot > 1.1:
        yield Finding(
            f"Laplace's approximation has run away: the field's mean is {overshoot:.3g} times what "
            "it assumes.",
            "It overstates the likelihood of a wild field where events are sparse, so the field's "
            "coefficients, the predictions and the log-likelihood are wrong.",
            naming("Refit with {approximation='variational'}."),
        )


def tie_findings(
    times: Floats, mean_delay: float, sequence: Ints | None = None
) -> Iterator[Finding]:
    """Report ties among sorted times, if they are many or the clock is coarse for the delays."""
    gaps = np.diff(times) if sequence is None else np.diff(times)[np.diff(sequence) == 0]
    tied = int(np.sum(gaps == 0))
    if tied == 0 or tied == len(gaps):
        return
    tick = gaps[gaps > 0].min()
    coarse = tick > 0.02 * mean_delay
    if tied > (0.005 if coarse else 0.02) * len(times):
        yield Finding(
            f"{tied:,} of {len(times):,} events are tied in time with an earlier one; the "
            f"clock's tick is {tick:.3g} at most, and the mean delay is {mean_delay:.3g}.",
            "Tied events do not excite each other, which lowers the estimated decay"
            + ("." if coarse else ", though only a little with so fine a tick."),
            naming(
                "Pass the tick as {resolution=} to spread the events over it, and compare the fits."
            ),
        )


def tick_findings(tick: float | None, delay: float) -> Iterator[Finding]:
    """Report a kernel whose shortest scale, `delay`, spans too few ticks of the clock."""
    if tick is not None and delay < _TICKS_TO_RESOLVE * tick:
        yield Finding(
            f"The kernel's time scale, {delay:.3g}, is under {_TICKS_TO_RESOLVE} ticks of "
            f"{tick:.3g}, over which the times were spread at random.",
            "That blurs the delays, so the decay and alpha are biased low, and the truth can lie "
            "far above their intervals. The branching ratio suffers less.",
            "Use finer times if there are any. Otherwise read the delay as an upper bound.",
        )


def explosive(branching_ratio: float, next_step: str) -> Finding:
    """Report a branching ratio above 1."""
    return Finding(
        f"The branching ratio is {branching_ratio:.3g}, above 1.",
        "Such a process can grow without limit, and often stands in for an uneven background.",
        next_step,
    )
