"""The `get_*` and `show_*` calls for recorder arrays."""

from typing import Any

import pandas as pd

from spatiohawkes.errors import InputError
from spatiohawkes.results.array import ArrayFit
from spatiohawkes.results.array_tables import daily_pattern, recorder_coefs
from spatiohawkes.results.excited import has_dates
from spatiohawkes.results.fit import Fit


def _array_fit(fit: object) -> ArrayFit:
    if not isinstance(fit, ArrayFit):
        raise InputError(f"Expected a fit from fit_array_hawkes, got {fit!r:.80}.")
    return fit


def get_daily_pattern(
    fit: Fit, posterior: Any = None, *, shift: float = 0.0, level: float = 0.95
) -> pd.DataFrame:
    """Tabulate the harmonics' effect on each recorder's log background, by `hour` of the day.

    Hours count from midnight for datetimes, and from time 0 for numbers. `shift` is added to them,
    as for local time.
    """
    return daily_pattern(_array_fit(fit), posterior, shift, level)


def show_daily_pattern(
    fit: Fit, posterior: Any = None, *, shift: float = 0.0, ax: Any = None
) -> Any:
    """Plot `get_daily_pattern`, a panel for each recorder."""
    from spatiohawkes.plots.streams import draw_daily_patterns

    table = get_daily_pattern(fit, posterior, shift=shift)
    dated = shift or has_dates(_array_fit(fit))
    return draw_daily_patterns(table, "Hour of the day" if dated else "Hours after time 0", ax)


def show_recorder_coefs(
    fit: Fit, posterior: Any = None, *, terms: Any = None, ax: Any = None
) -> Any:
    """Plot each recorder's coefficients with 95 % intervals: by default all but the harmonics."""
    from spatiohawkes.plots.streams import draw_recorder_coefs

    return draw_recorder_coefs(recorder_coefs(_array_fit(fit), posterior, terms), ax)
