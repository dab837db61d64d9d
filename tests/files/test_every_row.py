"""Each row is read, or named as left out, by the number that a spreadsheet gives it."""

import pickle
import re

import pandas as pd
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes.io import text

GAPPY = """A title

id,time,longitude,latitude,note
a,2021-01-14,4.1,50.1,"two
lines"
b,,,,

c,2021-01-16,4.3,50.4,
d,2021-01-19,9.5,50.2,
"""
DOMAIN = shapely.box(4, 50, 5, 51)


@pytest.mark.parametrize("delimiter", ["\t", ","])
@pytest.mark.parametrize(
    "places",
    [
        ['"Old Mill', "Pond", "Wood", "Gate at 4 18' 10\"", "Field"],
        ['"Old Mill', 'Gate"', "Wood"],
        ["Pond", '"Old" Mill', '"Wood'],
    ],
)
def test_stray_quotes_are_text(read_noting, places, delimiter):
    rows = [("id", "locality", "t"), *((str(k), own, str(k)) for k, own in enumerate(places))]
    events, said = read_noting("\n".join(map(delimiter.join, rows)))
    assert events.locality.tolist() == places
    assert events.time.tolist() == list(range(len(places)))
    assert ("is not closed" in said) == (delimiter == ",")


def test_a_catalogue_in_a_web_page(read_noting):
    events, said = read_noting(
        "Search results\n<PRE>\n#YYY/MM/DD HH:mm:SS.ss ET MAG  M   LAT     LON   EVID\n"
        "2015/03/14 01:02:03.40 eq 3.10 l  34.10 -117.10  1001\n"
        "2015/03/15 11:12:60.00 eq 3.40 l  34.20 -117.30  1002\n\n"
        "# Number of events: 2\nSearch took 3 s\n</PRE>\n"
    )
    assert events.time.astype(str).tolist() == [
        "2015-03-14 01:02:03.400",
        "2015-03-15 11:13:00.000",
    ]
    assert said == "Row 8, 'Search took 3 s', was left out as a note under the table."


@pytest.mark.parametrize(
    "fit",
    [
        lambda events: sh.fit_hawkes(events),
        lambda events: sh.fit_hawkes(events["time"]),
        lambda events: sh.fit_hawkes([events, events.dropna(subset="time")]),
        lambda events: sh.fit_lgcp(events, DOMAIN),
        lambda events: sh.fit_lgcp(events.geometry[1:], DOMAIN),
        lambda events: sh.fit_stelfi("time", events.sort_values("time").to_crs(3857), DOMAIN),
    ],
)
def test_a_fit_names_the_files_row(read, fit):
    with pytest.raises(sh.InputError, match=r'in row 5 of .*events\.csv\. Pass incomplete="drop"'):
        fit(read(GAPPY))


def test_rows_keep_their_numbers_when_others_are_dropped(read):
    with pytest.warns(sh.InputWarning, match="Left out 1 row with no place or time: row 5"):
        events = read(GAPPY, incomplete="drop")
    assert events.id.to_dict() == {0: "a", 1: "c", 2: "d"}
    with pytest.raises(sh.InputError, match=r"outside the domain in row 8 of \S+csv\.$"):
        sh.fit_lgcp(events, DOMAIN, outside="raise")
    with pytest.raises(sh.InputError, match="no place or time in row 5"):
        read(GAPPY, incomplete="raise")
    with pytest.raises(sh.InputError, match="Did you mean 'drop'"):
        read(GAPPY, incomplete="dorp")
    with pytest.raises(sh.InputError, match="Every row has no place or time"):
        read("time,x,y\n1,,\n,2,3", incomplete="drop")


def test_a_table_numbered_afresh_is_not_taken_for_the_file(read):
    events = read(GAPPY).sort_values("time").reset_index(drop=True)
    with pytest.raises(sh.InputError, match="in 1 row: 3"):
        sh.fit_hawkes(events)


def test_the_origin_is_plain_text_elsewhere(read, tmp_path):
    events = read(GAPPY)
    assert type(pickle.loads(pickle.dumps(events)).attrs["file"]) is str
    events.to_parquet(tmp_path / "copy.parquet")
    assert sh.read_events(tmp_path / "copy.parquet").id.tolist() == list("abcd")


@pytest.mark.parametrize(
    "odd",
    ["", ",,", "# A comment,,", "time,n,name", ' 7 , 8 ,"a, ""b"""', '7,8,"a\nb"', "7,8", '7,8,"a'],
)
def test_a_long_file_reads_as_it_would_line_by_line(read_noting, monkeypatch, odd):
    rows = [f"{k / 4},{k},x{k}" for k in range(400)]
    content = "\n".join(["Title", "time,n,name", *rows[:300], odd, *rows[300:], "", "Total,9,"])
    found, said = read_noting(content)
    monkeypatch.setattr(text, "_bulk", lambda *_: None)
    expected, also_said = read_noting(content)
    pd.testing.assert_frame_equal(found, expected)
    assert found.attrs["file"].rows.tolist() == expected.attrs["file"].rows.tolist()
    assert len(found) == 400 + ("7" in odd)
    assert said == also_said
    assert re.search("Row 405.*Total", said)
