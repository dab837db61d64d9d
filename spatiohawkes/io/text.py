"""Delimited text as rows of cells: its encoding, then its delimiter."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spatiohawkes.errors import InputError, warn
from spatiohawkes.inputs.origin import rows_named
from spatiohawkes.io.cells import TEXT, Rows, is_value, is_word
from spatiohawkes.io.dates import is_date
from spatiohawkes.messages import naming

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949"]
_STRAY = re.compile("[\udc80-\udcff]")
_SAMPLE_LINES = 200
_HEAD_LINES, _TAIL_LINES = 250, 30
_LONGEST_CELL = 2**31 - 1


def decode(data: bytes, encoding: str | None = None) -> str:
    """The text of a file, with plain line ends."""
    try:
        text = data.decode(encoding) if encoding else _detected_text(data)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"The text cannot be decoded: {error}.") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("This is not text, nor a workbook, a map layer or Parquet.")
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")


def split_rows(text: str) -> tuple[Rows, pd.DataFrame | None, str]:
    """The rows that are not blank, and the delimiter between their cells.

    Titles and notes stand at a file's ends. The middle of a long one comes apart, as a table, if
    it is regular enough to be split all at once.
    """
    declared = re.match(r'"?sep=([^"\n])"?[,;]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter_of(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    elif head := re.match(rf"(?:.*\n){{{_HEAD_LINES}}}", text):
        end = len(text)
        for _ in range(_TAIL_LINES):
            end = text.rfind("\n", 0, end)
        if end > head.end() and (bulk := _bulk(text, head.end(), end + 1, delimiter)) is not None:
            width, after = bulk.shape[1], bulk.index[-1]
            tail = rows_of(text[end + 1 :], delimiter, width=width)
            rows = rows_of(head[0], delimiter, width=width)
            return rows | {after + n: cells for n, cells in tail.items()}, bulk, delimiter
    return rows_of(text, delimiter), None, delimiter


def rows_of(text: str, delimiter: str, *, quoted: bool = True, width: int = 0) -> Rows:
    """Numbered as in a spreadsheet, where a cell with line breaks stays in its row."""
    lines = text.split("\n")
    width = width or _usual_width(lines, delimiter)
    rows, strays, position, number = {}, [], 0, 0
    # An outline as WKT is longer than the module's default limit on a cell.
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        while position < len(lines):
            line, number, used = lines[position], number + 1, 1
            if not quoted or '"' not in line:
                cells = line.split(None if delimiter == " " else delimiter)
            elif record := _quoted_record(lines, position, delimiter, width):
                cells, used = record
            else:
                cells = _with_stray_quotes(line, delimiter)
                if any(cell.startswith('"') and cell.count('"') % 2 for cell in cells):
                    strays.append(number)
            position += used
            if any(cells := [cell.strip() for cell in cells]):
                rows[number] = cells
    finally:
        csv.field_size_limit(limit)
    # Tables with tabs seldom quote their cells, so there such a mark is no surprise.
    if strays and delimiter != "\t":
        warn(f"A quotation mark in {rows_named(strays)} is not closed, and was read as text.")
    return rows


def _detected_text(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    start = data[:2000]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > max(len(start) / 4, 0.9 * start.count(0)):
            return data.decode(encoding)
    with suppress(UnicodeError):
        return data.decode("utf-8")
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    if b"\x00" in data.rstrip(b"\x00"):
        return text
    if len(re.findall(r"[^\x00-\x7f]", text)) > 3 * strays:
        # UTF-8, with a few letters pasted in from a Western code page.
        return _STRAY.sub(lambda s: bytes([ord(s[0]) % 256]).decode("cp1252", "replace"), text)
    return data.decode(_code_page_of(data))


def _code_page_of(data: bytes) -> str:
    """Detectors mistake short Western text, whose mark is that its accents come singly."""
    encoding = "cp1252" if not re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "mac-roman"
    runs = re.findall(rb"[\x80-\xff]+", data)
    if sum(map(len, runs)) > 1.7 * len(runs):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[^\n,;\t]*[\x80-\xff][^\n,;\t]*", data[:200_000]))
        best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    example = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", data.decode(encoding, "replace"))[0]
    warn(
        naming(
            "The file is not UTF-8, and was read as {}, which gives text such as {!r}. If "
            "that is wrong, save it as UTF-8, or pass {encoding=}.",
            encoding,
            example,
        )
    )
    return encoding


def _delimiter_of(text: str) -> str:
    """The one that gives most lines the same width. A comma may be a decimal mark, so is last."""
    lines = [line[:10_000] for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    lines = [line.strip(" ") for line in lines if line.strip()]
    scores = {delimiter: _regular_lines(lines, delimiter) for delimiter in "\t;|,"}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if scores[best]:
        return best
    spaced = _regular_lines([line.replace("\t", " ") for line in lines], " ")
    # Spaces inside a date do not part columns. A tab, which is absent, keeps the lines whole.
    return " " if spaced and not is_date(lines[-1]) else "\t"


def _regular_lines(lines: list[str], delimiter: str) -> int:
    """How many lines have the commonest width, or 0 if `delimiter` does not make a table."""
    rows = _sample_rows(lines, delimiter)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0
    width, count = widths.most_common(1)[0]
    headed = any(len(row) > 1 and is_word(row[-1].strip() or row[0].strip()) for row in rows)
    narrow = sum(len(row) == 1 and is_value(row[0]) for row in rows)
    return count if (headed or len(rows[0]) == width) and count > narrow else 0


def _usual_width(lines: list[str], delimiter: str) -> int:
    sample = [line[:10_000] for line in lines[:_SAMPLE_LINES] if line.strip()]
    widths = Counter(map(len, _sample_rows(sample, delimiter)))
    return max(widths, key=lambda width: (width > 1, widths[width], width), default=1)


def _sample_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """Quotes are trusted up to the first that is out of place."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, used = [], 0
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            used = reader.line_num
    return rows + [_with_stray_quotes(line, delimiter) for line in lines[used:]]


def _quoted_record(
    lines: list[str], first: int, delimiter: str, width: int
) -> tuple[list[str], int] | None:
    """Its cells and how many lines it takes, or None if its quotes are not those of a cell.

    Two stray marks make a well-formed cell of all between them. That shows, since each line that
    they would swallow is a whole row by itself.
    """
    following = (lines[k] + "\n" for k in range(first, len(lines)))
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        cells, used = next(reader), reader.line_num
    except csv.Error:
        return None
    if used > 1 and width > 1:
        top, *rest = (_with_stray_quotes(x, delimiter) for x in lines[first : first + used] if x)
        values = [k for k, cell in enumerate(top[:width]) if is_value(cell.strip())]
        alike = [
            len(row) >= width and sum(is_word(row[k].strip()) for k in values) <= len(values) / 2
            for row in rest
        ]
        if len(top) >= width and sum(alike) >= len(alike) / 2:
            return None
    elif delimiter == "\t" and len(cells) < width == lines[first].count("\t") + 1:
        return lines[first].split("\t"), 1
    return cells, used


def _with_stray_quotes(line: str, delimiter: str) -> list[str]:
    """One line's cells. Quotes that do not enclose a whole cell are part of its text."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    mark = re.escape(delimiter)
    cell = rf' *+(?:"((?:[^"]|"")*+)" *|([^{mark}]*)){mark}'
    return [bare or text.replace('""', '"') for text, bare in re.findall(cell, line + delimiter)]


def _bulk(text: str, start: int, end: int, delimiter: str) -> pd.DataFrame | None:
    """The lines between two positions, if each is one row and all are equally wide."""
    if not delimiter.isascii():
        return None
    if '"' in text:
        mark = rf"\x{ord(delimiter):02x}"
        cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
        whole = pa.scalar(text, pa.large_string())
        if not pc.match_substring_regex(whole, rf"^{cell}(?:[\n{mark}]{cell})*$").as_py():
            return None
    width = _usual_width(text[start : start + 100_000].split("\n"), delimiter)
    names = [str(k) for k in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(text[start:end].encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = {k: pd.array(pc.utf8_trim_whitespace(table[k]), TEXT) for k in names}
    return pd.DataFrame(columns, pd.RangeIndex(len(table)) + _HEAD_LINES + 1)
