"""Delimited text as rows of cells: its encoding, then its delimiter."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter

from spatiohawkes.errors import InputError, warn
from spatiohawkes.io.cells import is_value, is_word
from spatiohawkes.io.dates import is_date
from spatiohawkes.io.header import Rows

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


def split_rows(text: str) -> tuple[Rows, str]:
    """The rows that are not blank, and the delimiter between their cells."""
    declared = re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else _delimiter_of(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    # An outline as WKT is longer than the module's default limit on a cell.
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        return _rows(text, delimiter), delimiter
    finally:
        csv.field_size_limit(limit)


def _detected_text(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    start = data[:2000]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > max(len(start) / 4, 0.9 * start.count(0)):
            return data.decode(encoding)
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    if not strays or b"\x00" in data.rstrip(b"\x00"):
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
        f"The file is not UTF-8, and was read as {encoding}, which gives text such as "
        f"{example!r}. If that is wrong, save it as UTF-8, or pass encoding=."
    )
    return encoding


def _delimiter_of(text: str) -> str:
    """The one that gives most lines the same width. A comma may be a decimal mark, so is last."""
    lines = [line[:10_000] for line in text.split("\n", _SAMPLE_LINES)[:-1] or [text]]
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
    rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0
    width, count = widths.most_common(1)[0]
    headed = any(len(row) > 1 and is_word(row[-1].strip() or row[0].strip()) for row in rows)
    narrow = sum(len(row) == 1 and is_value(row[0]) for row in rows)
    return count if (headed or len(rows[0]) == width) and count > narrow else 0


def _rows(text: str, delimiter: str) -> Rows:
    """A quote that is never closed would swallow the rows after it, so is refused."""
    try:
        return _parse(text, delimiter, strict=True)
    except csv.Error:
        rows = _parse(text + "\n\n", delimiter, strict=False, trim=False)
    for number, cells in rows.items():
        if any("\n" in cell for cell in cells):
            raise InputError(f"A quotation mark in row {number} is not closed.")
    return _parse(text, delimiter, strict=False)


def _parse(text: str, delimiter: str, strict: bool, trim: bool = True) -> Rows:
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    rows = ([cell.strip() for cell in cells] if trim else cells for cells in reader)
    return {number: cells for number, cells in enumerate(rows, 1) if any(cells)}
