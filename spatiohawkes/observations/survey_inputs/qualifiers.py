"""This module reads columns that qualify a flat table's effort or rate, like `Sample.Fraction`."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from spatiohawkes._types import Ints
from spatiohawkes.errors import InputError, first_few, unknown_name
from spatiohawkes.inputs.checks import finite_numbers
from spatiohawkes.messages import naming
from spatiohawkes.observations.multipliers import Multipliers

_TELLING_NAME = re.compile(r"multiplier|fraction|covered|availab|rate(?![a-z])", re.IGNORECASE)
_ROUNDING = 1e-3  # A value that was copied by hand may have fewer digits than its column.


def read_multipliers(given: object, table: pd.DataFrame) -> Multipliers:
    """Read multipliers whose estimates and standard errors may be the names of columns."""

    def resolved(value: object) -> object:
        if isinstance(value, tuple | list):
            return [resolved(part) for part in value]
        return _constant(table, value) if isinstance(value, str) else value

    if isinstance(given, Mapping):
        given = {name: resolved(value) for name, value in given.items()}
    return Multipliers.read(given)


def _constant(table: pd.DataFrame, heading: str) -> float:
    """Return the one value of a column. Rows may leave it blank."""
    if heading not in table:
        raise unknown_name("column for a multiplier:", heading, table.columns)
    values = np.unique(finite_numbers(table[heading].dropna(), f"values of {heading!r}"))
    if len(values) != 1:
        raise InputError(
            f"A multiplier's column must hold one value, but {heading!r} has "
            f"{first_few(values) or 'none'}. If it differs between transects, multiply the "
            "Effort by it instead."
        )
    return float(values[0])


def unused_notes(
    table: pd.DataFrame, line: Ints, used: Collection[str], multipliers: Multipliers
) -> list[str]:
    """Return a note on any columns that may qualify the effort and played no part in the fit.

    Such a column has one number for each transect, or else a name that gives it away. `line`
    numbers each row's transect.
    """
    given = [number for pair in multipliers.given.values() for number in pair]
    unused = []
    for heading, column in table.items():
        numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
        values = numbers.dropna().unique()
        # All ones change nothing, and all zeros are how Distance leaves a column empty.
        if values.tolist() in ([], [0], [1]) or any(column.equals(table[name]) for name in used):
            continue
        if len(values) == 1 and (same := np.isclose(given, values[0], _ROUNDING, 0)).any():
            del given[same.argmax()]
        elif _TELLING_NAME.search(str(heading)) or (
            numbers.count() == column.count() and numbers.groupby(line).nunique().max() == 1
        ):
            unused.append(repr(heading))
    if not unused:
        return []
    several = len(unused) > 1
    return [
        naming(
            "The {} {} {} not used. If {} qualifies the effort or the rate of sightings, name it "
            "in {multipliers=} or multiply the Effort by it.",
            "columns" if several else "column",
            ", ".join(unused),
            "were" if several else "was",
            "one" if several else "it",
        )
    ]
