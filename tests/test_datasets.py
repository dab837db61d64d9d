import shutil
import socket
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest

import spatiohawkes as sh

LOCATED = {"sasquatch", "nz_earthquakes", "whale_recorders"}
DATED = {"sasquatch": "date", "nz_earthquakes": "time", "niwa_retweets": "time"}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache and an empty mirror, so that no test reaches the authors' repositories."""
    monkeypatch.setenv("SPATIOHAWKES_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("SPATIOHAWKES_MIRROR", str(tmp_path / "mirror"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "mirror").mkdir()
    return tmp_path / "cache"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The mirror's folder, served on the loopback interface."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("SPATIOHAWKES_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        yield tmp_path / "mirror"
        server.shutdown()


@pytest.mark.parametrize("name", sh.datasets.names())
def test_equals_the_reference_table(name, data_dir, monkeypatch):
    monkeypatch.setenv("SPATIOHAWKES_MIRROR", str(data_dir / "upstream"))
    table = sh.datasets.load(name)
    assert table.attrs["credit"]
    expected = pd.read_csv(data_dir / f"{name}.csv")
    if name in DATED:
        expected[DATED[name]] = pd.to_datetime(expected[DATED[name]]).dt.as_unit("us")
    if name in LOCATED:
        assert table.crs == "EPSG:4326"
        assert table.geometry.x.equals(table["longitude"])
        assert table.geometry.y.equals(table["latitude"])
        table = pd.DataFrame(table.drop(columns="geometry"))
    if name == "whale_noise":
        table = table.round(3)  # as the reference is
    pd.testing.assert_frame_equal(table, expected, rtol=1e-13, atol=0)


def test_downloads_once(served, data_dir):
    shutil.copy(data_dir / "upstream" / "marked.rda", served)
    first = sh.datasets.load("marked")
    (served / "marked.rda").unlink()
    assert sh.datasets.load("marked").equals(first)


def test_offline_says_where_to_get_the_file_and_put_it(cache, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setenv("SPATIOHAWKES_MIRROR", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(sh.InputError, match=r"no connection.*/5b98\w+/data/marked") as caught:
            sh.datasets.load("marked")
    assert str(caught.value).endswith(f"save it as {cache / 'marked.rda'}")


def test_a_file_put_there_by_hand_is_used(cache, data_dir):
    cache.mkdir()
    shutil.copy(data_dir / "upstream" / "marked.rda", cache)
    assert len(sh.datasets.load("marked")) == 159


def test_a_missing_or_altered_download_is_not_kept(served, cache):
    with pytest.raises(sh.InputError, match="HTTP status 404"):
        sh.datasets.load("marked")
    (served / "marked.rda").write_text("<html>Sign in</html>")
    with pytest.raises(sh.InputError, match="wrong checksum"):
        sh.datasets.load("marked")
    assert not list(cache.iterdir())


def test_a_damaged_file_in_the_cache_is_refused(cache):
    cache.mkdir()
    (cache / "marked.rda").write_bytes(b"BZh")
    with pytest.raises(sh.InputError, match=r"wrong checksum.*Delete it"):
        sh.datasets.load("marked")


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(sh.InputError, match="Did you mean 'sasquatch'"):
        sh.datasets.load("sasquach")


def test_importing_the_package_leaves_the_readers_unloaded():
    heavy = {"pooch", "rdata", "geopandas", "openpyxl"}
    code = f"import spatiohawkes, sys; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
