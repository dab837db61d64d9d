"""This module deals with rows of a survey that have no result, such as sites never visited."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spatiohawkes.errors import InputError, counted, require_choice
from spatiohawkes.inputs.checks import column_or_values, describe_rows, refuse_rows
from spatiohawkes.messages import naming
from spatiohawkes.observations.survey_inputs.setting import Setting

Given = TypeVar("Given", bound=Any)

_PER_ROW = ("units", "sites", "values", "area", "effort", "trials", "expected")


def without_missing(given: Given, table: Any, noun: str, name: str, setting: Setting) -> Given:
    """Apply a survey's `missing` policy, and return it with the rows that have a result."""
    require_choice("missing", given.missing, ["raise", "drop"])
    values = column_or_values(given.values, table, noun)
    if np.ndim(values) != 1 or not hasattr(table, "__len__") or len(values) != len(table):
        return given  # The reader of the values says what is wrong with them.
    absent = pd.Series(values).isna().to_numpy()
    if not absent.any():
        return given
    if given.missing == "raise" or absent.all():
        try:
            refuse_rows(absent, f"Missing {noun}s", table)
        except InputError as error:
            advice = "" if absent.all() else naming(" Pass {missing='drop'} to leave them out.")
            raise InputError(error.args[0] + advice) from None
    rows = describe_rows(absent, table)
    setting.note(name, f"{counted(int(absent.sum()), 'row')} with no {noun}: left out ({rows}).")
    kept = {}
    for option in _PER_ROW:
        column = getattr(given, option, None)
        if isinstance(column, list | tuple) and len(column) == len(absent):
            kept[option] = [entry for entry, gap in zip(column, absent, strict=True) if not gap]
        elif getattr(column, "shape", ())[:1] == absent.shape:
            kept[option] = column[~absent]  # type: ignore[index]
    return replace(given, **kept)
