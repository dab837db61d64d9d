"""The same two events in each format that users download."""

import bz2
import datetime
import gzip
import io
import json
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import spatiohawkes as sh

ROWS = [("2021-03-14T04:15:30", 172.5, -43.5), ("2021-04-25T00:50:00", -70.25, 42.0)]
HEADER = ("time", "longitude", "latitude")


def each(pattern):
    return "".join(pattern.format(*row, k=k) for k, row in enumerate(ROWS))


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def darwin_table(tag, kind, file, terms):
    fields = "".join(
        f'<field index="{k}" term="http://rs.tdwg.org/dwc/terms/{term}"/>'
        for k, term in enumerate(terms.split(), 1)
    )
    return (
        f'<{tag} rowType="http://rs.tdwg.org/dwc/terms/{kind}" fieldsTerminatedBy="\\t" '
        f'fieldsEnclosedBy="" ignoreHeaderLines="1" encoding="UTF-8">'
        f"<files><location>{file}</location></files>"
        f'<{"id" if tag == "core" else "coreid"} index="0"/>{fields}</{tag}>'
    )


def darwin_core(tables, files):
    meta = f'<archive xmlns="http://rs.tdwg.org/dwc/text/">{"".join(tables)}</archive>'
    return zipped({"meta.xml": meta, "eml.xml": "<eml/>", "rights.txt": "Free", **files})


def xls(rows, mac=False):
    book = xlwt.Workbook()
    book.dates_1904 = mac
    sheet, dated = book.add_sheet("Events"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value, *[dated] * isinstance(value, datetime.datetime))
    book.save(data := io.BytesIO())
    return data.getvalue()


def xlsx_of_1904(rows):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in rows:
        book.active.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def ods():
    space = "urn:oasis:names:tc:opendocument:xmlns"
    rest = '<t:table-cell t:number-columns-repeated="16000"/></t:table-row>'
    header = "".join(f"<t:table-cell><x:p>{name}</x:p></t:table-cell>" for name in HEADER)
    rows = each(
        '<t:table-row><t:table-cell o:date-value="{}"><x:p>shown</x:p></t:table-cell>'
        '<t:table-cell o:value="{}"/><t:table-cell o:value="{}"/>' + rest
    )
    content = (
        f'<o:document-content xmlns:o="{space}:office:1.0" xmlns:t="{space}:table:1.0" '
        f'xmlns:x="{space}:text:1.0"><t:table t:name="Events"><t:table-row>{header}{rest}{rows}'
        f'<t:table-row t:number-rows-repeated="1048000">{rest}</t:table></o:document-content>'
    )
    return zipped({"content.xml": content, "meta.xml": "<meta/>"})


CSV = ",".join(HEADER) + "\n" + each("{},{},{}\n")
PLACED = "eventDate decimalLongitude decimalLatitude"
QUAKEML = (
    '<?xml version="1.0"?><q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" '
    'xmlns="http://quakeml.org/xmlns/bed/1.2"><eventParameters>'
    + each(
        '<event publicID="e{k}"><preferredOriginID>o{k}</preferredOriginID>'
        "<preferredMagnitudeID>m</preferredMagnitudeID><type>earthquake</type>"
        '<origin publicID="early"><time><value>2000-01-01T00:00:00Z</value></time></origin>'
        '<origin publicID="o{k}"><time><value>{}Z</value></time><longitude><value>{}</value>'
        "</longitude><latitude><value>{}</value></latitude></origin>"
        '<magnitude publicID="first"><mag><value>9</value></mag></magnitude>'
        '<magnitude publicID="m"><mag><value>3.{k}</value></mag></magnitude></event>'
    )
    + "</eventParameters></q:quakeml>"
)
GPX = '<gpx xmlns="http://www.topografix.com/GPX/1/1">{}</gpx>'
WAYPOINTS = each('<wpt lon="{1}" lat="{2}"><time>{0}Z</time><name>nest {k}</name></wpt>')
TRACK = f"<trk><trkseg>{WAYPOINTS.replace('wpt', 'trkpt')}</trkseg></trk>"
FEATURES = [
    {
        "type": "Feature",
        "properties": {"time": pd.Timestamp(time).value // 10**6, "updated": 1700000000123},
        "geometry": {"type": "Point", "coordinates": [x, y, 5]},
    }
    for time, x, y in ROWS
]
GEOJSON = json.dumps({"type": "FeatureCollection", "features": FEATURES}).encode()
FILES = {
    "quakes.xml": QUAKEML,
    "quakes.xml.gz": gzip.compress(QUAKEML.encode()),
    "fdsn.txt": "#EventID | Time | Latitude | Longitude | Depth/km | Magnitude | Location\n"
    + each("e{k}|{0}|{2}|{1}|5.0|3.{k}|10 km N of Here, There\n"),
    "waypoints.gpx": GPX.format(WAYPOINTS),
    "track.gpx": GPX.format(TRACK),
    "feed.geojson": GEOJSON,
    "feed.geojson.gz": gzip.compress(GEOJSON),
    "table.csv.bz2": bz2.compress(CSV.encode()),
    "qualified.csv": "time,END_LON,END_LAT,BEGIN_LON,BEGIN_LAT\n" + each("{},0,0,{},{}\n"),
    "download.zip": zipped({"terms.txt": "Cite us, please", "about.json": "{}", "data.csv": CSV}),
    "checklists.zip": zipped({"terms.txt": "Cite us", "data.txt": CSV.replace(",", "\t")}),
    "occurrences.zip": darwin_core(
        [darwin_table("core", "Occurrence", "occurrence.txt", f"locality {PLACED}")],
        {"occurrence.txt": "any heading\n" + each('{k}\t"Mill\t{}\t{}\t{}\n'), "verbatim.txt": CSV},
    ),
    "samples.zip": darwin_core(
        [
            darwin_table("core", "Event", "event.txt", f"eventID parentEventID {PLACED}"),
            darwin_table("extension", "Occurrence", "seen.txt", "scientificName"),
        ],
        {
            "event.txt": "id\n" + each("s{k}\ts{k}\t\t\t{1}\t{2}\nv{k}\tv{k}\ts{k}\t{0}\t\t\n"),
            "seen.txt": "id\n" + each("v{k}\tOrca\n"),
        },
    ),
    "old.xls": xls([HEADER, *((datetime.datetime.fromisoformat(t), x, y) for t, x, y in ROWS)]),
    "open.ods": ods(),
}


@pytest.mark.parametrize("name", FILES)
def test_the_same_events(read_noting, name):
    events, said = read_noting(FILES[name], name=name)
    times = events.time.dt.strftime("%Y-%m-%dT%H:%M:%S")
    assert list(zip(times, events.geometry.x, events.geometry.y, strict=True)) == ROWS
    assert events.crs.is_geographic
    assert not said
    if name.startswith(("quakes", "fdsn")):
        assert events.magnitude.tolist() == [3.0, 3.1]


@pytest.mark.parametrize("name", [name for name in FILES if name[-3:] not in ("txt", "csv")])
def test_half_a_file_is_refused(read, name):
    with pytest.raises(sh.InputError, match=name):
        read(FILES[name][: len(FILES[name]) // 2], name=name)


@pytest.mark.parametrize("write", [xlsx_of_1904, lambda rows: xls(rows, mac=True)])
def test_serial_dates_count_from_the_workbooks_own_day(read, write):
    assert read(write([["date"], [42794.5]])).time[0] == pd.Timestamp("2021-03-01 12:00")


def test_a_track_beside_waypoints(read_noting):
    both = GPX.format(WAYPOINTS + TRACK + TRACK)
    events, said = read_noting(both)
    assert events.name.tolist() == ["nest 0", "nest 1"]
    assert "not the 4 points of layer='track_points'" in said
    assert len(read_noting(both, layer="track_points")[0]) == 4


def test_an_archive_of_several_tables(read):
    archive = zipped({"2021/march.csv": CSV, "2021/april.csv": CSV + "2021-04-30,1,2"})
    with pytest.raises(sh.InputError, match=r"march\.csv.*april\.csv.*layer="):
        read(archive)
    assert len(read(archive, layer="april")) == 3


@pytest.mark.parametrize("option", ["sheet", "layer"])
def test_an_option_that_the_format_cannot_use(read, option):
    with pytest.raises(sh.InputError, match=f"leave out {option}="):
        read(CSV, **{option: "Events"})
