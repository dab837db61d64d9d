"""The patterns that a Cox model is refitted to: its own simulations, and its earlier slices."""

from dataclasses import replace

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.slices import Slices
from spatiohawkes.models.lgcp.ahead import stages_until
from spatiohawkes.models.lgcp.drawing import Columns, as_observed, sizes_column
from spatiohawkes.models.lgcp.likelihood import CoxModel, Pattern
from spatiohawkes.models.lgcp.marks import Mark

_SLACK = 1e-6  # Of the slices' spacing.


def as_pattern(model: CoxModel, drawn: Columns) -> Pattern:
    slices, marks = model.choices.slices, model.pattern.marks
    index = np.zeros(len(drawn["xy"]), int) if slices is None else slices.index_of(drawn["time"])
    return Pattern(drawn["xy"], index, [_as_mark(mark, drawn) for mark in marks])


def split(slices: Slices, origin: float, end: float) -> tuple[Slices, float, dict[int, float]]:
    """The slices up to the origin, the time to forecast until, and the tested slices' exposures."""
    count, stop = _slices_until(slices, origin), _slices_until(slices, end)
    if count < 2 or stop == count:
        raise InputError("A backtest needs two slices before its origin, and one after.")
    window, until = slices.window, float(slices.knots[stop - 1])
    if window is not None:
        ends = _ends(slices)
        # Just short of the last slice's end, which belongs to the next.
        window, until = np.minimum(window, ends[count - 1]), ends[stop - 1] - 1e-9 * slices.spacing
        window = window[window[:, 0] < window[:, 1]]
    earlier = replace(slices, knots=slices.knots[:count], window=window)
    exposures = {k: slices.exposure(k) for k in range(count, stop)}
    _require_regular(slices, earlier, until, exposures)
    return earlier, until, exposures


def _as_mark(mark: Mark, drawn: Columns) -> Mark:
    values = np.asarray(drawn[mark.name], float)
    sizes = drawn.get(sizes_column(mark), np.ones(len(values)))
    return replace(mark, values=values, sizes=sizes, columns=as_observed(mark, drawn, len(values)))


def _ends(slices: Slices) -> Floats:
    return np.append(slices.cuts, slices.end)


def _slices_until(slices: Slices, time: float) -> int:
    """A fit knows each event's slice but not its time, so it cannot be cut inside a slice."""
    slack = _SLACK * slices.spacing
    if slices.window is None:
        return int(np.sum(slices.knots <= time + slack))
    ends = _ends(slices)
    nearest = int(np.abs(ends - time).argmin())
    if abs(ends[nearest] - time) > slack:
        raise InputError(
            f"A test must begin and end where a time slice does, but {slices.clock.format(time)} "
            f"is inside one. The nearest end is {slices.clock.format(ends[nearest])}."
        )
    return nearest + 1


def _require_regular(
    slices: Slices, earlier: Slices, until: float, exposures: dict[int, float]
) -> None:
    """Forecasts run on in whole, equal steps, which must be the slices that were observed."""
    ahead = {k: 1.0 if own is None else np.ptp(own) for k, own in stages_until(earlier, until)}
    misses = [ahead.get(k, 0.0) - exposures.get(k, 0.0) for k in {*ahead, *exposures}]
    misses += [earlier.moment(k).number - slices.knots[k] for k in exposures]
    if np.abs(misses).max() > _SLACK * slices.spacing:
        raise InputError("The slices after an origin must be evenly spaced, with no gaps.")
