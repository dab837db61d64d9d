"""This module holds covariates that were measured where a survey looked, and have no map."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.covariates.sources import CoordinateCovariate, Source, Varying, called, values_at
from spatiohawkes.errors import InputError
from spatiohawkes.messages import naming

_ROUNDING = 0.01  # Of a column's span. A table and a layer that agree this well are the same.


@dataclass(frozen=True)
class Unmapped:
    """A covariate whose values are a column of each survey's table. It has none elsewhere."""

    name: str

    def __call__(self, xy: Floats) -> NoReturn:
        raise InputError(
            naming(
                "{} is known only in the surveys' tables, so a map or a total needs its values. "
                "Give a layer, a grid of points or one value in {covariates=}, or predict at a "
                "table that has this column.",
                called(self.name),
            )
        )


def count_differences(column: pd.Series, source: Source, xy: Floats) -> int:
    """Count the rows in which a table's column differs from a layer at the rows' places."""
    if isinstance(source, Unmapped | Varying | CoordinateCovariate) or not len(xy):
        return 0
    mapped = values_at(str(column.name), source, xy)
    known = mapped.notna().to_numpy() & column.notna().to_numpy()
    given = column.to_numpy()[known]
    found = mapped.to_numpy()[known]
    try:
        given = given.astype(float)
        found = found.astype(float)
    except (TypeError, ValueError):
        return int(np.sum(given.astype(str) != found.astype(str)))
    span = np.ptp(given) if len(given) else 0.0
    return int(np.sum(~np.isclose(found, given, atol=_ROUNDING * span)))
