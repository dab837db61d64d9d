"""Held-out scores of a Cox process, and cross-validation on spatial blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._parallel import replicate
from spatiohawkes._types import Floats, Ints, Seed
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import positive_count, positive_number, random_generator
from spatiohawkes.inputs.slices import Slices
from spatiohawkes.inputs.window import read_window
from spatiohawkes.models.diagnostics import Blocks
from spatiohawkes.models.lgcp.ahead import stages_until
from spatiohawkes.models.lgcp.likelihood import CoxModel
from spatiohawkes.models.surface import Surface
from spatiohawkes.results.score import Score, make_score


def poisson_score(
    surface_at: Callable[[int], Surface],
    exposures: dict[int, float],
    events: tuple[Floats, Ints],
    shape: Any,
    uniform_rate: float,
) -> Score:
    """The log-likelihood of a Poisson process with the predicted mean intensity, inside `shape`."""
    (xy, index), loglik, poisson, expected = events, 0.0, 0.0, 0.0
    for k, exposure in exposures.items():
        surface, own = surface_at(k), xy[index == k]
        survey = surface.background.survey
        sites = (survey if shape is None else survey.within(shape)).integral_sites()
        total, effort = (
            exposure * sites.areas @ surface.rate(sites).value,
            survey.log_effort(own).sum(),
        )
        loglik += (np.log(surface.rate_at(own)).sum() if len(own) else 0.0) + effort - total
        poisson += (
            len(own) * np.log(uniform_rate) + effort - uniform_rate * exposure * sites.areas.sum()
        )
        expected += float(total)
    return make_score(loglik, len(xy), poisson, expected=float(expected))


def later_slices(slices: Slices, times: Any, window: Any) -> tuple[Ints, dict[int, float]]:
    """The slice of each later time, and the exposures up to the window's end or the last time."""
    numbers = slices.clock.to_numbers(times) if len(times) else np.empty(0)
    fitted_end = slices.clock.format(slices.end)
    if window is not None:
        (start, end), *others = read_window(window, slices.clock)
        if others or abs(start - slices.end) > 1e-6 * slices.spacing:
            raise InputError(f"window= must be one interval from the fit's end, {fitted_end}.")
    elif len(numbers):
        end = numbers.max()
    else:
        raise InputError("With no events to score, give the quiet time as window=.")
    if np.any((numbers <= slices.end) | (numbers > end)):
        raise InputError(f"The times must follow {fitted_end}, and lie in any window=.")
    stages = stages_until(slices, end)
    return slices.index_of(numbers), {
        k: 1.0 if own is None else float(np.ptp(own)) for k, own in stages
    }


def block_cross_validation(
    model: CoxModel,
    score: Callable[[Any, Any, Any], Score],
    n_folds: int,
    block_size: float | None,
    seed: Seed,
    n_jobs: int,
) -> pd.DataFrame:
    """`score(kept rows, training area, test area)` refits and scores one fold."""
    region, n_folds = model.background.survey.observed, positive_count(n_folds, "n_folds")
    side = np.sqrt(region.area / (5 * n_folds)) if block_size is None else block_size
    if region.diameter / positive_number(side, "block_size") > 300:
        raise InputError(f"block_size={side:g} is tiny for a domain {region.diameter:.4g} across.")
    blocks = Blocks(region, side)
    if not 2 <= n_folds <= len(blocks.polygons):
        raise InputError(
            f"n_folds must be from 2 to the {len(blocks.polygons)} blocks, not {n_folds}."
        )
    fold = random_generator(seed).permutation(len(blocks.polygons)) % n_folds
    of_event = fold[blocks.holding(model.pattern.xy)]

    def one(number: int, _: np.random.Generator) -> dict[str, float]:
        train, test = (
            shapely.union_all(blocks.polygons[(fold == number) == own]) for own in (False, True)
        )
        return vars(score(of_event != number, train, test))

    done = replicate(one, n_folds, seed, n_jobs, "Cross-validation")
    table = pd.DataFrame.from_dict(done.results, orient="index").reindex(range(n_folds))
    table.attrs = {"failures": done.failures, "block_size": float(side)}
    return table.rename_axis("fold")
