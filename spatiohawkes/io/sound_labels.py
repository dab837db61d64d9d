"""The two habits of programs that annotate sound: lines of frequencies, and a row for each view."""

import re

import pandas as pd

from spatiohawkes.errors import InputError, warn
from spatiohawkes.inputs.origin import rows_named
from spatiohawkes.io.cells import cell_table
from spatiohawkes.io.columns import usual_columns
from spatiohawkes.io.text import rows_of

_LABEL = re.compile(r"(\d+[.,]\d+)\t(\d+[.,]\d+)(\t[^\t\n]*)?$", re.MULTILINE)


def read_label_track(text: str) -> pd.DataFrame | None:
    """Audacity's labels: a start, an end and a text, then perhaps a line of frequencies."""
    if not (first := _LABEL.match(text)) or not (first[3] or "\n\\\t" in text):
        return None
    labels: dict[int, list[str]] = {}
    last = 0
    for number, cells in rows_of(text, "\t", quoted=False).items():
        if cells[0] == "\\" and len(labels[last]) == 3:
            labels[last] += cells[1:3]
        elif cells[0] == "\\":
            raise InputError(f"The frequencies in row {number} follow no label.")
        elif (label := _LABEL.match("\t".join(cells))) and _number(label[1]) <= _number(label[2]):
            labels[last := number] = [*cells, ""][:3]
        else:
            return None
    names = ["column_1", "column_2", "column_3", "low_frequency", "high_frequency"]
    table = cell_table(labels, names[: max(map(len, labels.values()))])
    return table.assign(**{"time (s)": table["column_1"], "stream": table["column_3"]})


def in_one_view(table: pd.DataFrame) -> pd.DataFrame:
    """Raven lists a selection once for the waveform, and again for the spectrogram."""
    keys = usual_columns(table, ["selection", "begintime", "channel"])
    views = usual_columns(table, ["view"])
    if len(keys) < 2 or not views:
        return table
    repeated = table.duplicated(keys) & ~table.duplicated(keys + views)
    if not repeated.any():
        return table
    warn(
        f"A selection is one event, so its other views were merged into it: "
        f"{rows_named(table.index[repeated])}."
    )
    # Each view has measurements that the others leave blank.
    filled = table.mask(table == "").groupby([table[key] for key in keys]).transform("first")
    return table.mask(table == "", filled.fillna(""))[~repeated]


def _number(text: str) -> float:
    return float(text.replace(",", "."))
