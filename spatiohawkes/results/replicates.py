"""Tables that summarise many fits."""

from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._parallel import Replicated


class ReplicateTable(pd.DataFrame):
    """A DataFrame that keeps what it summarises. Tables derived from it are plain ones.

    Attributes
    ----------
    replicates : DataFrame
        The results of the replicates that succeeded, by their number.
    failures : dict
        By number, why each of the others failed.
    """

    # pandas compares and copies `attrs` in most operations, so a table cannot be kept there.
    _metadata = ["replicates", "failures"]  # noqa: RUF012
    replicates: pd.DataFrame
    failures: dict[int, str]

    @classmethod
    def of(cls, summary: Any, replicates: pd.DataFrame, done: Replicated) -> "ReplicateTable":
        table = cls(summary)
        table.replicates = replicates
        table.failures = done.failures
        return table


def by_replicate(rows: dict[int, Any]) -> pd.DataFrame:
    """Stack the replicates' results as rows, indexed by their numbers."""
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="replicate"))


def spread(values: pd.DataFrame) -> pd.Series:
    """Return each column's standard deviation: infinite if a value is, zero if all are equal."""
    infinite = np.isinf(values)
    deviation = values.mask(infinite).std().mask(values.nunique() == 1, 0.0)
    return deviation.mask(infinite.any(), np.inf).where(values.count() > 1)
