"""The calls that check a survey's family by its quantile residuals."""

from typing import TYPE_CHECKING

import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Seed
from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.quantiles import quantile_table
from spatiohawkes.results.surveys import SurveyFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@suggests_options
def get_quantiles(
    fit: Fit, *, survey: str | None = None, level: float = 0.95, seed: Seed = None
) -> pd.DataFrame:
    """Tabulate a `survey`'s randomised quantile residuals, by default those of the first.

    The survey has counts, presences or measurements. The residuals are `observed`, in rising
    order, at one draw of the fields from their posterior. A true model would give about
    `expected`, and each from `null_lower` to `null_upper` with the probability `level`.
    """
    if not isinstance(fit, SurveyFit):
        raise InputError(f"Expected a fit from fit_surveys with a map, got {fit!r:.80}.")
    return quantile_table(fit, survey, level, random_generator(seed))


@suggests_options
def show_quantiles(
    fit: Fit,
    *,
    survey: str | None = None,
    level: float = 0.95,
    seed: Seed = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the Q-Q plot of `get_quantiles`. If the family suits, the dots follow the line."""
    from spatiohawkes.plots.quantiles import draw_normal_quantiles

    table = get_quantiles(fit, survey=survey, level=level, seed=seed)
    return draw_normal_quantiles(table, level, ax)
