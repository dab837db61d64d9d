import gzip
import warnings

import pandas as pd
import pytest

import spatiohawkes as sh
from spatiohawkes.io.columns import find_column
from spatiohawkes.io.tables import read_table

CLEAN = """time,longitude,latitude,magnitude,stream,depth
2021-01-03 04:05:06,172.125,-43.512,3.1,Zürich,1200.5
2021-02-14 15:30:00,-70.3046,42.019,4.25,café,33
2021-03-25 23:59:59,172.68,-43.58,6.3,café,7
"""
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped digits": EUROPEAN.replace("1200", "1.200"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "padded cells": CLEAN.replace(",", " , "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
    "title": "Quakes, 2021\nExported,2022-01-01\n\n" + CLEAN,
    "comments": f"# Quakes\n{CLEAN}# End\n",
    "units": f"{HEADER}\nUTC,deg,deg,,,(m)\n{BODY}",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("\n2021-03", f"\n{HEADER}\n2021-03"),
    "separate accents": CLEAN.replace("é", "e\u0301", 1),
    "other names": CLEAN.replace("time", "Date Time").replace("magnitude,stream", "ML,CALL_TYPE"),
    "hemispheres": CLEAN.replace("-43.512", "43.512 S").replace("-70.3046", "70.3046°W"),
}


def test_the_clean_file(read):
    events = read(CLEAN)
    assert events.crs == "EPSG:4326"
    assert events.drop(columns="geometry").iloc[0].tolist() == [
        pd.Timestamp(2021, 1, 3, 4, 5, 6), 172.125, -43.512, 3.1, "Zürich", 1200.5
    ]  # fmt: skip
    assert events.geometry[1].coords[0] == (-70.3046, 42.019)


@pytest.mark.parametrize("form", SAVED)
def test_saved_another_way(read, form):
    with warnings.catch_warnings(action="error", category=sh.InputWarning):
        pd.testing.assert_frame_equal(read(SAVED[form]), read(CLEAN))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (EUROPEAN.encode("cp1252"), "read as cp1252.*Zürich"),
        (CLEAN + "\nSource: GeoNet\n", "Row 6.*note"),
        (CLEAN + "Total,,,,,1240.5\n", "Row 5.*note"),
        (CLEAN.replace("café,7", "CAFÉ,7"), "'CAFÉ' as 'café'"),
    ],
)
def test_a_guess_is_announced(read, content, warning):
    with pytest.warns(sh.InputWarning, match=warning):
        pd.testing.assert_frame_equal(read(content), read(CLEAN))


def test_a_named_code_page(read):
    assert read("t,type\n1,Łódź\n".encode("cp1250"), encoding="cp1250").stream[0] == "Łódź"


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n1.25\n30\n",
        "Calls\n\nSeconds\n0.5\n1.25\n30",
        "time\n0,5\n1,25\n30\n",
        "  t   x   y\n 0.5  1   2\n1.25  3   4\n  30  5   6\n",
        '"t"\t"n"\n"1"\t0.5\t7\n"2"\t1.25\t7\n"3"\t30\t7\n',
    ],
)
def test_numbers_as_times(read, content):
    assert read(content).time.tolist() == [0.5, 1.25, 30]


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d-%b-%Y %H:%M",
        '"%A, %B %d, %Y %I:%M%p"',
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
    ],
)
def test_spellings_of_dates(read, spelling):
    moments = pd.to_datetime(["2021-01-03 00:05", "2021-02-14 12:30", "2022-11-25 23:59"])
    events = read("date\n" + "\n".join(moments.strftime(spelling)))
    assert events.time.tolist() == list(moments)


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time\n14/02/2021,18:00",
        "TIME;DATE\n6:00 PM;14 févr. 2021",
        "date,time\n20210214,1800",
        "date,time\n44241,0.75",
        "date\n44241.75",
        "year,month,day,hour\n2021,2,14,18",
        "date,hour\n2021-02-14,18",
        "date,hour\n2021-02-14,18:00",
        "seen,Hour,Minute,Second\n14.02.2021,17,59,60",
        "date,hour,hr\n2021-02-14 18:00,18,70",
        "year,month,day,time\n2021,2,14,18:00:00",
        "id,seen\n1,2021-02-14 18:00",
    ],
)
def test_times_in_parts_and_serials(read, content):
    assert read(content).time.tolist() == [pd.Timestamp(2021, 2, 14, 18)]


def test_serials_under_a_plain_heading(read):
    with pytest.warns(sh.InputWarning, match="name the column t"):
        assert read("time\n44241.75\n44242").time[0] == pd.Timestamp(2021, 2, 14, 18)
    assert read("t\n44241.75\n44242").time[0] == 44241.75


def test_time_zones(read):
    moment = pd.Timestamp("2021-02-14 18:00Z")
    assert (read("time\n2021-02-14T19:00+01:00\n14 Feb 2021 18:00 UTC").time == moment).all()
    assert read("timestamp\n1613325600").time[0] == moment


def test_ambiguous_day_and_month(read):
    content = "date\n01/02/2024\n03/04/2024"
    with pytest.raises(sh.InputError, match=r"row 2.*dayfirst=.*--dayfirst/--monthfirst"):
        read(content)
    assert read(content, dayfirst=True).time[0] == pd.Timestamp(2024, 2, 1)
    assert read(content, dayfirst=False).time[0] == pd.Timestamp(2024, 1, 2)
    assert read(content, read_table).date[0] == "01/02/2024"


def test_ambiguous_comma(read):
    content = 'time,n\n"1,234",1\n"2,500",2'
    with pytest.raises(sh.InputError, match="decimal="):
        read(content)
    assert read(content, decimal=",").time[0] == 1.234
    assert read(content, decimal=".").time[0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff", "not text"),
        (CLEAN.replace("4.25", "big"), "'big' in row 3 of column 'magnitude'"),
        (CLEAN.replace("4.25", "4,25"), "Row 3 has 7 cells"),
        (CLEAN.replace("02-14", "02-30"), "row 3.*calendar"),
        (CLEAN.replace("longitude,latitude", "latitude,longitude"), "swapped"),
        ("time\n#DIV/0!\n1\n2\n", "#DIV/0!"),
        ("date\n13/01/2024\n01/14/2024", "month first, but"),
        ("date\n24-01-15\n24-02-16\n24-02-20", "year first"),
        ("time\n23:50\n00:10", "times of day"),
        ("date\n2024-01-03\n2024-02-03\n2024-05-03\n13/03/2024", "swapped their days"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(sh.InputError, match=f"events.csv: .*{message}"):
        read(content)


def test_named_columns(read):
    content = "When,East,North,Size,Kind,time,id\n1.5,1570000,5180000,3,NA,x,007\n2,,,4,b,y,7"
    events = read(
        content, time="when", x="EAST", y="north", magnitude="size", stream="kind", crs=2193
    )
    assert list(events) == [
        "time",
        "East",
        "North",
        "magnitude",
        "stream",
        "time_2",
        "id",
        "geometry",
    ]
    assert events.crs == "EPSG:2193"
    assert events.geometry.isna().tolist() == [False, True]
    assert events[["stream", "id"]].iloc[0].tolist() == ["NA", "007"]
    with pytest.raises(sh.InputError, match="Did you mean 'When'"):
        read(content, time="wen")


def test_two_candidates_for_a_role_are_left_alone(read):
    assert list(read("t,type,call type,ml,mw\n1,a,b,3,4")) == [
        "time",
        "type",
        "call type",
        "ml",
        "mw",
    ]


def test_a_table_keeps_its_names(read):
    table = read("Minute;1;Noise Level\n0;1,5;3\n1;2,5;n/a", read_table)
    assert table["1"].tolist() == [1.5, 2.5]
    assert table[find_column(table, "noise_level")].isna().tolist() == [False, True]
