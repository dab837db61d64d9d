import datetime
import zipfile

import geopandas
import openpyxl
import pandas as pd
import pytest
import shapely

import spatiohawkes as sh
from spatiohawkes.io.domains import read_domain

TIMES = pd.to_datetime(["2021-01-03 04:05:06", "2021-02-14 15:30:00"])
POINTS = shapely.points([(1570000.5, 5180000), (1571000, 5181000.25)])
EVENTS = geopandas.GeoDataFrame({"Date": TIMES, "MAG": [3.1, 4]}, geometry=POINTS, crs=2193)
REGION = geopandas.GeoDataFrame(geometry=[shapely.box(1.5e6, 5.1e6, 1.6e6, 5.2e6)], crs=2193)
SUFFIXES = ["gpkg", "geojson", "shp", "zip", "parquet"]

pytestmark = pytest.mark.filterwarnings("ignore:.*(String field|date field):RuntimeWarning")


def save(layer, folder, suffix):
    path = folder / f"my layer.{suffix}"
    if suffix == "parquet":
        layer.to_parquet(path)
    elif suffix == "zip":
        save(layer, folder, "shp")
        parts = list(folder.iterdir())
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, f"export/{part.name}")
            archive.writestr("__MACOSX/export/._my layer.shp", "")
    else:
        layer.to_file(path)
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_events_in_layers(tmp_path, suffix):
    events = sh.read_events(save(EVENTS, tmp_path, suffix))
    assert events.crs == "EPSG:2193"
    assert events.geometry.tolist() == list(POINTS)
    assert events.time.tolist() == list(TIMES)
    assert events.magnitude.tolist() == [3.1, 4]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_domains_in_layers(tmp_path, suffix):
    domain = read_domain(save(REGION, tmp_path, suffix), crs=4326)
    assert domain.crs == "EPSG:2193"
    assert domain.geometry[0].equals(REGION.geometry[0])


@pytest.mark.parametrize("text", ["{}", "SRID=2193;{}\n", 'WKT,name\n"{}",a\n'])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_domains_as_wkt(tmp_path, text, encoding):
    (tmp_path / "region.txt").write_text(text.format(REGION.geometry[0].wkt), encoding)
    domain = read_domain(tmp_path / "region.txt", None if "SRID" in text else "EPSG:2193")
    assert domain.crs == "EPSG:2193"
    assert domain.geometry.tolist() == REGION.geometry.tolist()


def test_points_are_not_a_domain(tmp_path):
    with pytest.raises(sh.InputError, match="must hold polygons, but holds Point"):
        read_domain(save(EVENTS, tmp_path, "geojson"))


def test_layers_are_chosen_by_shape_or_name(tmp_path):
    path = tmp_path / "project.gpkg"
    REGION.to_file(path, layer="region")
    EVENTS.to_file(path, layer="quakes")
    assert (len(sh.read_events(path)), len(read_domain(path))) == (2, 1)
    EVENTS[:1].to_file(path, layer="felt")
    with pytest.raises(sh.InputError, match=r"'quakes', 'felt'.*layer="):
        sh.read_events(path)
    assert len(sh.read_events(path, layer="Felt")) == 1


def test_projected_geojson_is_not_taken_for_degrees(tmp_path):
    (tmp_path / "region.geojson").write_text(shapely.to_geojson(REGION.geometry[0]))
    assert read_domain(tmp_path / "region.geojson", 2193).crs == "EPSG:2193"
    with pytest.warns(sh.InputWarning, match="not degrees"):
        assert read_domain(tmp_path / "region.geojson").crs is None


def test_plain_parquet_with_its_times_as_the_index(tmp_path):
    pd.DataFrame({"lon": [1.5, 2], "lat": [3, 4]}, TIMES.rename("time")).to_parquet(tmp_path / "a")
    events = sh.read_events(tmp_path / "a")
    assert events.time.tolist() == list(TIMES)
    assert events.crs == "EPSG:4326"


def test_a_workbook_with_notes_a_title_and_mixed_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Survey of 2021"],
        [],
        [None, "DATE", "Time", "X", "Y"],
        [None, datetime.date(2021, 1, 3), datetime.time(4, 5, 6), 1570000.5, 5180000],
        [],
        [None, "14/02/2021", "15:30", "1571000", "5181000,25"],
    ]:
        sheet.append(row)
    book.save(tmp_path / "survey.xlsx")
    for name in (None, "data", 1):
        events = sh.read_events(tmp_path / "survey.xlsx", sheet=name)
        assert events.time.tolist() == list(TIMES)
        assert events.geometry.tolist() == list(POINTS)
    with pytest.raises(sh.InputError, match="Did you mean 'Data'"):
        sh.read_events(tmp_path / "survey.xlsx", sheet="dta")


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "zip", "parquet"])
def test_truncated_files(tmp_path, suffix):
    path = save(EVENTS, tmp_path, suffix)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(sh.InputError, match="damaged"):
        sh.read_events(path)


def test_absent_files(tmp_path):
    path = save(EVENTS, tmp_path, "shp")
    path.with_suffix(".shx").unlink()
    with pytest.raises(sh.InputError, match=r"needs its \.shx"):
        sh.read_events(path)
    with pytest.raises(sh.InputError, match="no such file"):
        sh.read_events(tmp_path / "absent.csv")
