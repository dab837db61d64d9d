"""This module remembers a table's file, so that a message can name the file's own rows."""

from collections.abc import Collection
from typing import Any, Self

import numpy as np
import pandas as pd

from spatiohawkes._types import Ints
from spatiohawkes.errors import first_few
from spatiohawkes.messages import Advice, naming

DROP_OPTION = naming('Pass {incomplete="drop"}') + Advice(" to read_events", command="")
_ROWS_COMPARED = 200


class Origin(str):
    """A file's path, kept in `attrs["file"]`, which pandas hands on to a table's columns and rows.

    It is text because pandas writes `attrs` to Parquet as JSON.
    """

    table: pd.DataFrame  # As it was read, numbered from 0.
    rows: Ints  # The file's number for each of those rows.
    incomplete: Ints  # The file's rows that have no place or time.
    notes: list[str]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)

    def rows_of(self, part: pd.Series | pd.DataFrame) -> Ints | None:
        """Return the file's rows for part of the table, or None if it has been renumbered."""
        labels = part.index
        if labels.dtype.kind != "i" or labels.min() < 0 or labels.max() >= len(self.rows):
            return None
        sample = pd.DataFrame(part).iloc[:: 1 + len(part) // _ROWS_COMPARED]
        shared = [name for name in sample if name in self.table]
        compared = [name for name in shared if name != "geometry"] or shared
        original = self.table.iloc[sample.index]
        same = compared and all(sample[name].equals(original[name]) for name in compared)
        return self.rows[labels] if same else None


def from_file(
    table: pd.DataFrame, path: object, incomplete: Collection[int] = (), notes: Collection[str] = ()
) -> pd.DataFrame:
    """Renumber a table that is indexed by its file's rows, and attach its origin."""
    origin = Origin(path)
    result = table.reset_index(drop=True)
    origin.table = result.copy(deep=False)
    origin.rows = table.index.to_numpy()
    origin.incomplete = np.asarray(incomplete)
    origin.notes = list(notes)
    result.attrs["file"] = origin
    return result


def origin_of(source: Any) -> Origin | None:
    origin = source.attrs.get("file") if isinstance(source, pd.Series | pd.DataFrame) else None
    return origin if isinstance(origin, Origin) else None


def rows_named(rows: Collection[int]) -> str:
    return f"{'row' if len(rows) == 1 else 'rows'} {first_few(rows)}"
