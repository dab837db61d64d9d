"""The options of `fit` that say how events trigger others, as the library's keywords."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from spatiohawkes.cli import reading
from spatiohawkes.cli.arguments import Given, number_or_text
from spatiohawkes.errors import InputError
from spatiohawkes.formulas.plain_formula import require_plain
from spatiohawkes.io.tables import read_table

_VARIABLE = re.compile(r"\b[^\W\d]\w*\b(?!\s*[(=])")


# The keywords of fit_etas that need the events' places.
OF_PLACES = {"domain", "outside", "spatial_kernel", "keep_crowded", "max_pairs", "approximation"}
OF_PLACES |= {"gmrf", "anisotropic", "barrier", "range_prior", "stdev_prior", "time_knots"}


def without_files(given: Given) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "productivity" in given:
        require_plain(given["productivity"])
    if "max_lag" in given:
        found["max_lag"] = number_or_text(given["max_lag"])
    return found


def with_events(given: Given, events: pd.DataFrame) -> dict[str, Any]:
    """`events` gains any column that `--productivity` names as the file does."""
    found: dict[str, Any] = {}
    for name in _VARIABLE.findall(given.get("productivity", "")):
        with suppress(InputError):
            events[name] = events[reading.column(events, name, "productivity")]
    if "productivity" in given and given["model"] == "hawkes":
        found["data"] = events
    if "counts" in given:
        found["counts"] = events[reading.column(events, given["counts"], "counts")]
    if "completeness" in given:
        level = number_or_text(given["completeness"])
        named = isinstance(level, str) and level != "auto"
        found["completeness"] = (
            events[reading.column(events, str(level), "completeness")] if named else level
        )
    if "types" in given and given.get("transmission", "all") not in ("within", "all"):
        types = events[reading.column(events, given["types"], "types")]
        found["transmission"] = _matrix(given, types)
    if "time_only" in given:
        found |= {"times": events, "locs": None, "domain": None}
    return found


def _matrix(given: Given, types: pd.Series) -> pd.DataFrame:
    """Its first column has the sources' types, and the other headings are the offspring's."""
    path = Path(given["transmission"]).expanduser()
    if not path.is_file():
        raise InputError(
            f"--transmission takes within, all or a table, but there is no file {path}."
        )
    table = read_table(path, **given.among(reading.SPELLINGS))
    if table.columns[-1] == f"column_{table.shape[1]}":  # Numbers were not taken for headings.
        table = table.iloc[1:].set_axis(table.iloc[0], axis=1)
    labels = {number_or_text(str(label)): label for label in types.dropna().unique()}

    def as_type(text: object) -> object:
        return labels.get(number_or_text(str(text)), text)

    matrix = table.iloc[:, 1:].set_axis(table.iloc[:, 0]).rename(index=as_type, columns=as_type)
    if matrix.index.has_duplicates:
        raise InputError(f"{path} has two rows for one type.")
    return matrix
