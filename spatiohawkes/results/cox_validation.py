"""A Cox model on events that it has not seen: scores, spatial blocks and later slices."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._parallel import replicate
from spatiohawkes._types import Floats, Ints, Seed
from spatiohawkes.background.surface import Surface
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import positive_count, positive_number, random_generator
from spatiohawkes.messages import Option, naming
from spatiohawkes.models.cox import CoxModel, Pattern
from spatiohawkes.observations.marks import Mark
from spatiohawkes.observations.response import Response
from spatiohawkes.results.pattern_checks import Blocks
from spatiohawkes.results.score import Score, make_score
from spatiohawkes.simulation.cox import Columns, as_observed, sizes_column, stages_until
from spatiohawkes.spaces.time.slices import Slices
from spatiohawkes.spaces.time.window import read_window

_SLACK = 1e-6  # Of the slices' spacing.


def poisson_score(
    parts: Sequence[tuple[Callable[[int], Surface], Any, float]],
    exposures: dict[int, float],
    shape: Any,
) -> Score:
    """Score events in `shape` under a Poisson process with the predicted mean intensity.

    Each type of event has its surface by slice, its survey, and its uniform rate.
    """
    loglik, poisson, expected = 0.0, 0.0, 0.0
    for (surface_at, events, rate), (k, exposure) in product(parts, exposures.items()):
        surface = surface_at(k)
        xy = events.xy[events.slice == k]
        study = surface.background.study
        sites = (study if shape is None else study.within(shape)).integral_sites()
        total = exposure * sites.areas @ surface.rate(sites).value
        effort = study.log_effort(xy).sum()
        loglik += (np.log(surface.rate_at(xy)).sum() if len(xy) else 0.0) + effort - total
        poisson += len(xy) * np.log(rate) + effort - rate * exposure * sites.areas.sum()
        expected += float(total)
    count = sum(len(events.xy) for _, events, _ in parts)
    return make_score(loglik, count, poisson, expected=float(expected))


def later_slices(slices: Slices, times: Any, window: Any) -> tuple[Ints, dict[int, float]]:
    """Return each later time's slice, and the exposures of the slices after the fit.

    The slices run to the window's end, or with no window to the last time.
    """
    numbers = slices.clock.to_numbers(times) if len(times) else np.empty(0)
    fitted_end = slices.clock.format(slices.end)
    if window is not None:
        (start, end), *others = read_window(window, slices.clock)
        if others or abs(start - slices.end) > 1e-6 * slices.spacing:
            raise InputError(
                naming("{window=} must be one interval from the fit's end, {}.", fitted_end)
            )
    elif len(numbers):
        end = numbers.max()
    else:
        raise InputError(naming("With no events to score, give the quiet time as {window=}."))
    if np.any((numbers <= slices.end) | (numbers > end)):
        raise InputError(naming("The times must follow {}, and lie in any {window=}.", fitted_end))
    stages = stages_until(slices, end)
    return slices.index_of(numbers), {
        k: 1.0 if span is None else float(np.ptp(span)) for k, span in stages
    }


def block_cross_validation(
    model: CoxModel,
    score: Callable[[Any, Any, Any], Score],
    n_folds: int,
    block_size: float | None,
    seed: Seed,
    n_jobs: int,
) -> pd.DataFrame:
    """Deal square blocks into folds at random, and score each fold from the others.

    `score(kept rows, training area, test area)` refits and scores one fold.
    """
    region = model.background.study.observed
    n_folds = positive_count(n_folds, "n_folds")
    side = np.sqrt(region.area / (5 * n_folds)) if block_size is None else block_size
    if region.diameter / positive_number(side, "block_size") > 300:
        raise InputError(
            naming(
                "{} is tiny for a domain {:.4g} across.",
                Option("block_size", side, written=f"block_size={side:g}"),
                region.diameter,
            )
        )
    blocks = Blocks(region, side)
    if not 2 <= n_folds <= len(blocks.polygons):
        raise InputError(
            naming(
                "{n_folds} must be from 2 to the {} blocks, not {}.", len(blocks.polygons), n_folds
            )
        )
    fold = random_generator(seed).permutation(len(blocks.polygons)) % n_folds
    of_event = fold[blocks.holding(model.pattern.xy)]

    def one(number: int, _: np.random.Generator) -> dict[str, float]:
        train, test = (
            shapely.union_all(blocks.polygons[(fold == number) == held_out])
            for held_out in (False, True)
        )
        return vars(score(of_event != number, train, test))

    done = replicate(one, n_folds, seed, n_jobs, "Cross-validation")
    table = pd.DataFrame.from_dict(done.results, orient="index").reindex(range(n_folds))
    table.attrs = {"failures": done.failures, "block_size": float(side)}
    return table.rename_axis("fold")


def as_pattern(model: CoxModel, drawn: Columns) -> Pattern:
    """Turn simulated columns into a pattern that the model can be refitted to."""
    slices = model.choices.slices
    marks = model.pattern.marks
    index = np.zeros(len(drawn["xy"]), int) if slices is None else slices.index_of(drawn["time"])
    if (types := model.pattern.types) is not None:
        types = replace(types, codes=pd.Index(types.labels).get_indexer(drawn[types.column]))
    return Pattern(drawn["xy"], index, [_as_mark(mark, drawn) for mark in marks], types)


def split_slices(
    slices: Slices, origin: float, end: float
) -> tuple[Slices, float, dict[int, float]]:
    """Split the slices at a backtest's origin.

    Return the earlier slices, the time to forecast until, and the tested slices' exposures.
    """
    count, stop = _slices_until(slices, origin), _slices_until(slices, end)
    if count < 2 or stop == count:
        raise InputError("A backtest needs two slices before its origin, and one after.")
    window = slices.window
    until = float(slices.knots[stop - 1])
    if window is not None:
        ends = _ends(slices)
        # Just short of the last slice's end, which belongs to the next.
        window = np.minimum(window, ends[count - 1])
        until = ends[stop - 1] - 1e-9 * slices.spacing
        window = window[window[:, 0] < window[:, 1]]
    earlier = replace(slices, knots=slices.knots[:count], window=window)
    exposures = {k: slices.exposure(k) for k in range(count, stop)}
    _require_regular(slices, earlier, until, exposures)
    return earlier, until, exposures


def _as_mark(mark: Mark, drawn: Columns) -> Mark:
    values = drawn[mark.name]
    values = np.asarray(
        values if mark.levels is None else pd.Index(mark.levels).get_indexer(values), float
    )
    sizes = drawn.get(sizes_column(mark), np.ones(len(values)))
    return replace(
        mark,
        response=Response(mark.response.family, values, sizes),
        columns=as_observed(mark, drawn, len(values)),
    )


def _ends(slices: Slices) -> Floats:
    return np.append(slices.cuts, slices.end)


def _slices_until(slices: Slices, time: float) -> int:
    """Count the slices up to `time`.

    A fit knows each event's slice but not its time, so a time inside a slice is refused.
    """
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
    """Refuse tested slices that differ from the whole, equal steps of a forecast."""
    ahead = {k: 1.0 if span is None else np.ptp(span) for k, span in stages_until(earlier, until)}
    misses = [ahead.get(k, 0.0) - exposures.get(k, 0.0) for k in {*ahead, *exposures}]
    misses += [earlier.moment(k).number - slices.knots[k] for k in exposures]
    if np.abs(misses).max() > _SLACK * slices.spacing:
        raise InputError("The slices after an origin must be evenly spaced, with no gaps.")
