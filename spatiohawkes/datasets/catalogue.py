"""The data sets by name, each with its file, its reader and its credit."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from spatiohawkes.datasets import readers
from spatiohawkes.datasets.sources import address, fetch
from spatiohawkes.errors import require_choice
from spatiohawkes.messages import Message

_STELFI = "the R package stelfi, by Jones-Todd and van Helsdingen"
_WHALES = "Kang, Schliep, Gelfand, Yack, Clark and Schick"
_BATS = "Denis, Dion-Blanc, Lacoste, Sansonnet and Bas"


class _Entry(NamedTuple):
    file: str
    read: Callable[[Path], pd.DataFrame]
    credit: str


_CATALOGUE = {
    "bat_calls": _Entry("data_set_labeled.csv", readers.bat_calls, _BATS),
    "bat_sites": _Entry("data_set_labeled.csv", readers.bat_sites, _BATS),
    "marked": _Entry("marked.rda", readers.marked, f"From {_STELFI}"),
    "multi_hawkes": _Entry("multi_hawkes.rda", readers.multi_hawkes, f"From {_STELFI}"),
    "niwa_retweets": _Entry("retweets_niwa.rda", readers.niwa_retweets, f"From {_STELFI}"),
    "nz_earthquakes": _Entry(
        "nz_earthquakes.rda", readers.nz_earthquakes, f"GeoNet, via {_STELFI}"
    ),
    "sasquatch": _Entry(
        "sasquatch.rda", readers.sasquatch, f"Bigfoot Field Researchers Organization, via {_STELFI}"
    ),
    "whale_calls": _Entry("ccb.RData", readers.whale_calls, _WHALES),
    "whale_noise": _Entry("ccb.RData", readers.whale_noise, _WHALES),
    "whale_recorders": _Entry("CCB_2010.csv", readers.whale_recorders, _WHALES),
}


def names() -> list[str]:
    """The names that `load` takes.

    Examples
    --------
    >>> names()[:3]
    ['bat_calls', 'bat_sites', 'marked']
    """
    return list(_CATALOGUE)


def load(name: str) -> pd.DataFrame:
    """Load one of the papers' data sets, downloading it from its authors on first use.

    Files are kept in the user's cache, or in the folder that ``SPATIOHAWKES_CACHE`` names.
    ``SPATIOHAWKES_MIRROR`` names an address or a folder to fetch them from instead.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    pandas.DataFrame or geopandas.GeoDataFrame
        A GeoDataFrame where there are longitudes and latitudes. ``attrs["credit"]`` says whom to
        cite, and ``attrs["source"]`` is the address of their file.

    Raises
    ------
    InputError
        If the file cannot be fetched, or has the wrong checksum. The message says where to get
        it and where to put it.
    """
    require_choice(Message("data set"), name, names())
    entry = _CATALOGUE[name]
    table = entry.read(fetch(entry.file))
    table.attrs = {"credit": entry.credit, "source": address(entry.file)}
    return table
