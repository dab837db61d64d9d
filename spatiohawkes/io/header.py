"""The table among a sheet's rows: under any title, and above any notes."""

import re
from itertools import islice
from typing import Any

import pandas as pd

from spatiohawkes.errors import InputError, counted, warn
from spatiohawkes.io.cells import Rows, cell_table, is_value, is_word
from spatiohawkes.io.columns import is_usual, unused_name

_SAMPLE_ROWS = 200
_UNIT = re.compile(
    r"\(\D*\)|\[\D*\]|-|°\w?|%|deg\w*|utc|k?m|s|sec\w*|min\w*|h|days|db|units?|[ymdhs:/ -]{5,}",
    re.IGNORECASE,
)
_TAGS = re.compile(r"(</?\w+>\s*)+")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


def table_of(rows: Rows, bulk: pd.DataFrame | None = None) -> pd.DataFrame:
    """The cells under the header, indexed by row number. `bulk` has the middle of a long file."""
    if not rows:
        raise InputError("The file is empty.")
    start = _header_row(rows)
    names = rows[start] if start else [""] * max(map(len, rows.values()))
    if bulk is not None:
        rows, bulk = _sifted(rows, bulk, names)
    body = {
        number: cells
        for number, cells in rows.items()
        if number > start and cells != names and not _is_comment(cells, len(names))
    }
    _drop_units(body, start)
    _drop_notes(body, _filled(names))
    names = _named_for(body, names)
    table = cell_table(body, _labels(names))
    if bulk is not None and len(bulk):
        bulk = bulk.iloc[:, : len(names)].set_axis(table.columns, axis=1)
        early = table.index < bulk.index[0]
        table = pd.concat([table[early], bulk, table[~early]]).sort_index()
    used = [name != "" or (table.iloc[:, k] != "").any() for k, name in enumerate(names)]
    return table.loc[:, used]


def _sifted(rows: Rows, bulk: pd.DataFrame, names: list[Any]) -> tuple[Rows, pd.DataFrame]:
    """Move to `rows` those of the bulk that may not be data, and leave out blank ones."""
    filled, first = (bulk != "").to_numpy(dtype=bool), bulk.iloc[:, 0]
    odd = first.str.startswith("#").to_numpy(dtype=bool) | filled[:, len(names) :].any(axis=1)
    if bulk.shape[1] < len(names):
        odd[:] = True
    elif any(names):
        k = next(k for k, name in enumerate(names) if name)
        odd |= (bulk.iloc[:, k] == names[k]).to_numpy(dtype=bool)
    used = filled.any(axis=1)
    moved = bulk[odd & used]
    rows = rows | dict(zip(moved.index, moved.to_numpy().tolist(), strict=True))
    return dict(sorted(rows.items())), bulk[used & ~odd]


def _header_row(rows: Rows) -> int:
    """The row with most words above the columns of values, or 0 if there is no header."""
    sample = dict(islice(rows.items(), _SAMPLE_ROWS))
    valued = _value_columns(list(sample.values()))
    if not valued:
        return max(sample, key=lambda n: (sum(map(is_usual, sample[n])), _filled(sample[n])))
    words = {n: sum(is_word(row[k]) for k in valued if k < len(row)) for n, row in sample.items()}
    following = dict(zip(sample, list(words.values())[1:], strict=False))

    def merit(number: int) -> tuple[int, ...]:
        cells = sample[number]
        heads_values = following.get(number) == 0
        return words[number], sum(map(is_usual, cells)), _filled(cells), heads_values

    best = max(sample, key=merit)
    above = [n for n in sample if n < best and not words[n]]
    data_above = sum(_filled(sample[n]) >= _filled(sample[best]) for n in above)
    return best if words[best] and (merit(best)[1] or not data_above) else 0


def _value_columns(sample: list[list[Any]]) -> list[int]:
    late = sample[len(sample) // 2 :]
    return [
        k
        for k in range(max(map(len, late)))
        if sum(is_value(row[k]) - is_word(row[k]) / 2 for row in late if k < len(row)) > 0
    ]


def _drop_units(body: Rows, header: int) -> None:
    cells = body.get(header + 1, [])
    if header and cells and all(cell == "" or _UNIT.fullmatch(str(cell)) for cell in cells):
        del body[header + 1]


def _drop_notes(body: Rows, width: int) -> None:
    """Totals and notes under the table are not events."""
    for number in reversed(list(body)):
        cells = [cell for cell in body[number] if cell != ""]
        apart = number - 1 not in body and len(body) > 1
        lone = len(cells) == 1 and is_word(cells[0]) and (width > 2 or apart)
        # A sentence that the delimiter cut up has words where the first row has values.
        pairs = zip(next(iter(body.values())), body[number], strict=False)
        words = [is_word(cell) for top, cell in pairs if is_value(top) and cell != ""]
        worded = sum(words) > len(words) / 2 and is_word(cells[0])
        if not (lone or (worded and len(cells) != width) or _TOTAL.fullmatch(str(cells[0]))):
            return
        if not _TAGS.fullmatch(text := " ".join(map(str, cells))):
            warn(f"Row {number}, {text!r:.60}, was left out as a note under the table.")
        del body[number]


def _named_for(body: Rows, names: list[Any]) -> list[Any]:
    """A row wider than the header has its cells under the wrong names."""
    wide = [number for number, cells in body.items() if _filled(cells[len(names) :])]
    if not wide:
        return names
    labelled = [cells[0] for cells in body.values()] == [str(k + 1) for k in range(len(body))]
    if labelled and all(len(cells) == len(names) + 1 for cells in body.values()):
        return ["", *names]  # R writes no heading above its row names.
    raise InputError(
        f"Row {wide[0]} has {counted(len(body[wide[0]]), 'cell')}, but the header has "
        f"{len(names)}. Put quotation marks around a value that holds the delimiter."
    )


def _labels(names: list[Any]) -> list[str]:
    labels: list[str] = []
    for position, name in enumerate(names, 1):
        label = " ".join(str(name).removeprefix("#").split()) or str(name) or f"column_{position}"
        labels.append(unused_name(label, labels))
    return labels


def _is_comment(cells: list[Any], width: int) -> bool:
    """Not a spreadsheet's error, such as #DIV/0!, nor a row that is numbered #12."""
    first = str(cells[0])
    if not first.startswith("#") or re.fullmatch(r"#[A-Z/0]+[!?]?", first):
        return False
    worded = re.match(r"#+\s+[^\W\d]", " ".join(map(str, cells[:2])))
    return not any(map(is_value, cells)) or bool(worded and (first == "#" or len(cells) != width))


def _filled(cells: list[Any]) -> int:
    return sum(cell != "" for cell in cells)
