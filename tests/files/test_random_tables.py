"""Random events survive each way of writing them, and damage gives no error but an InputError."""

import csv
import io
import itertools
import random
import tracemalloc
import warnings
from contextlib import suppress

import pandas as pd
import pytest

import spatiohawkes as sh
from tests.files.test_formats import FILES

ENCODINGS = ["utf-8-sig", "utf-16", "cp1252"]
SEPARATORS = [",", ";", "\t", "|"]
SPELLINGS = [
    {"time": "%Y-%m-%dT%H:%M:%S"},
    {"Event Date": "%d.%m.%Y %H:%M", "last_edited": "2023-01-01 10:%M"},
    {"obs_date": "%b %d, %Y", "obs_time": "%H%M"},
    {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M"},
]
LAYOUTS = {
    "plain": lambda header, rows: [header, *rows],
    "untidy": lambda header, rows: [
        *(["Survey, 2021"], [], header, rows[0], [""] * len(header)),
        *(header, *rows[1:], [], ["# The end"]),
    ],
}
NAMES = ["Zürich", "café", "a, b; c|d", 'the "Mill"', "two\nlines", "=1+1", "O'Hara"]


def random_events(rng):
    """The first day is past the 12th, which shows the order of day and month."""
    count = rng.randint(2, 12)
    minutes = [rng.randrange(10**6) for _ in range(count - 1)]
    return {
        "time": pd.Timestamp("2020-01-13 04:15") + pd.to_timedelta([0, *minutes], "min"),
        "lon": [round(rng.uniform(-180, 180), 4) for _ in range(count)],
        "lat": [round(rng.uniform(-90, 90), 4) for _ in range(count)],
        "site": rng.choices(NAMES, k=count),
    }


def written(events, layout, separator, spelling, rng):
    mark = "," if separator == ";" else "."
    columns = [(name, *events["time"].strftime(form)) for name, form in spelling.items()]
    columns += [(n, *(f"{x:.4f}".replace(".", mark) for x in events[n])) for n in ("lon", "lat")]
    columns.insert(rng.randint(0, len(columns)), ("site", *events["site"]))
    header, *rows = zip(*columns, strict=True)
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n"])
    writer = csv.writer(
        text := io.StringIO(), delimiter=separator, quoting=quoting, lineterminator=ending
    )
    writer.writerows(LAYOUTS[layout](header, rows))
    return text.getvalue()


@pytest.mark.filterwarnings("error::spatiohawkes.InputWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_combination_reads_back(read, layout):
    rng = random.Random(layout)
    for encoding, separator, spelling in itertools.product(ENCODINGS, SEPARATORS, SPELLINGS):
        events = random_events(rng)
        text = written(events, layout, separator, spelling, rng)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The file is not UTF-8")
            found = read(text.encode(encoding))
        assert {name: found[name].tolist() for name in events} == {
            name: list(values) for name, values in events.items()
        }, text


PIECES = [*(bytes([k]) for k in b'"\n\t,;/-:.# 09e\\\x00\xff'), b"9" * 30, b"inf", b"1e999", b"<a>"]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(data))
        piece = rng.choice([b"", rng.choice(PIECES), data[rng.randrange(len(data)) :][:20]])
        data[start : start + rng.choice([0, 1, len(piece), 5])] = piece
    return bytes(data)


@pytest.mark.filterwarnings("ignore::spatiohawkes.InputWarning", "ignore::RuntimeWarning:pyogrio")
def test_a_damaged_file_gives_a_table_or_an_input_error(read):
    rng = random.Random(0)
    ways = list(itertools.product(LAYOUTS, SEPARATORS, SPELLINGS))
    samples = [("a.csv", written(random_events(rng), *way, rng)) for way in ways] + [*FILES.items()]
    tables = 0
    for position, (name, content) in enumerate(samples):
        data = mutated(content if isinstance(content, bytes) else content.encode(), rng)
        if position % 10 == 0:  # Tracing is slow.
            tracemalloc.start()
        try:
            with suppress(sh.InputError):
                tables += len(read(data, name=name)) > 0
            assert tracemalloc.get_traced_memory()[1] < 50e6
        finally:
            tracemalloc.stop()
    assert 0 < tables < len(samples)
