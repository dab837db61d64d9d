"""The files that options name, as the tables and layers that the library takes."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from spatiohawkes.cli.arguments import Given, assignments, number_or_text
from spatiohawkes.cli.wording import flag, in_options
from spatiohawkes.covariates.layers import is_layer
from spatiohawkes.errors import InputError, first_few
from spatiohawkes.formulas.formula import sum_formula
from spatiohawkes.formulas.plain_formula import require_plain
from spatiohawkes.io import columns
from spatiohawkes.io.domains import read_domain
from spatiohawkes.io.events import read_rows
from spatiohawkes.io.layers import LAYER_SUFFIXES
from spatiohawkes.io.tables import read_table
from spatiohawkes.messages import message_of

SPELLINGS = {"dayfirst", "decimal", "encoding"}
FILE_OPTIONS = {"sheet", "layer", "incomplete", *SPELLINGS}
PLACE_OPTIONS = {"x", "y", "crs"}
_POLYGON_SUFFIXES = {*LAYER_SUFFIXES, ".zip", ".parquet", ".wkt", ".csv"}


def events_for(given: Given, *, spatial: bool, timed: bool) -> pd.DataFrame:
    if not timed:
        return places(given, "events")
    options = given.among([*FILE_OPTIONS, *PLACE_OPTIONS, "magnitude", "stream"])
    if names := given.get("time"):
        options["time"] = names[0] if len(names) == 1 else names
    events = read_rows(given["events"], placed=spatial, **options)
    advice = " To fit without places, pass --time-only." * (given.get("model") == "etas")
    return _located(events, given["events"], advice) if spatial else events


def places(given: Given, option: str = "where") -> Any:
    """Points or polygons. Dates play no part, so those that are ambiguous just stay text."""
    options = given.among(FILE_OPTIONS | PLACE_OPTIONS)
    table = read_rows(given[option], timed=False, labels=given.get("transect"), **options)
    return _located(table, given[option])


def windows(given: Given) -> pd.DataFrame:
    table = read_table(given["windows"], **given.among(SPELLINGS))
    return table[[column(table, name, "windows") for name in ("start", "end")]]


def times(given: Given) -> pd.Series:
    return _timed(given["where"], given.among(FILE_OPTIONS))["time"]


def standard_column(events: pd.DataFrame, role: str, given: Given) -> pd.Series:
    if role not in events:
        raise InputError(
            f"Cannot tell which column of {given['events']} is the {role}. Name it with "
            f"{flag(role)}; the columns are {_listed(events)}."
        )
    return events[role]


def column(events: pd.DataFrame, name: str, option: str) -> Any:
    """The label of a column, which the reader may have given a standard name."""
    try:
        return columns.find_column(events, name)
    except InputError as error:
        for role, usual in (("magnitude", columns.MAGNITUDES), ("stream", columns.STREAMS)):
            if role in events and columns.bare_name(name) in usual:
                return role
        raise InputError(f"{flag(option)}: " + message_of(error)) from None


def polygons(source: Path | str) -> Any:
    """From FILE, or from FILE#LAYER."""
    path, layer = split(str(source), "#")
    try:
        return read_domain(path, layer=layer)
    except InputError as error:
        raise InputError(in_options(message_of(error), layer=f"{Path(path).name}#LAYER")) from None


def surface(source: Path | str) -> Any:
    """A polygon layer, or the path of a raster."""
    path, _ = split(str(source), "#")
    return polygons(source) if Path(path).suffix.lower() in _POLYGON_SUFFIXES else Path(path)


def space_covariates(given: Given, *, constants: bool = False) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, text in assignments(given["covariates"], "covariates", "NAME=FILE").items():
        if constants and isinstance(number := number_or_text(text), float):
            found[name] = number
            continue
        source, label = split(text, ":")
        found[name] = _covariate(source)
        if label is not None and isinstance(found[name], Path):
            found[name] = found[name], int(label) if label.isdecimal() else label
        elif label is not None:
            found[name] = found[name], column(found[name], label, "covariates")
    _require_plain_names(list(found))
    return found


def _covariate(source: str) -> Any:
    """A surface, or a layer of scattered points."""
    try:
        return surface(source)
    except InputError:
        path, layer = split(source, "#")
        with suppress(InputError):
            if is_layer(table := read_rows(path, timed=False, layer=layer), 0):
                return table
        raise


def time_covariates(given: Given) -> dict[str, pd.Series]:
    found: dict[str, pd.Series] = {}
    for path in given["covariates"]:
        if "=" in path and not Path(path).exists():
            raise InputError("In time alone, --covariates takes a table's FILE, with no NAME=.")
        table = _timed(path, given.among({"incomplete", *SPELLINGS})).set_index("time")
        for name, values in table[_plain_columns(table)].items():
            if name in found:
                raise InputError(f"Two tables in --covariates have a column {name!r}.")
            found[str(name)] = values
    if "formula" not in given:
        _require_plain_names(list(found))
    return found


def space_time_covariates(given: Given) -> dict[str, Any]:
    """NAME=FILE is a surface, and a bare FILE is a table of times and values."""
    texts = given["covariates"]
    tables = [text for text in texts if "=" not in text or Path(text).exists()]
    for path in tables:
        if Path(path).suffix.lower() in (".tif", ".tiff", ".nc", *LAYER_SUFFIXES):
            raise InputError(f"--covariates takes NAME=FILE for a surface, but got {path!r}.")
    surfaces = [text for text in texts if text not in tables]
    found = space_covariates(Given(given | {"covariates": surfaces})) if surfaces else {}
    in_time = time_covariates(Given(given | {"covariates": tables})) if tables else {}
    for name, values in in_time.items():
        if name in found:
            raise InputError(f"--covariates names {name!r} twice.")
        # Whole numbers could be taken for the labels of rows.
        numbered = values.index.dtype.kind in "iu"
        found[name] = values.set_axis(values.index.astype(float)) if numbered else values
    return found


def _require_plain_names(names: list[str]) -> None:
    """Refuse covariates' names that could not stand between backticks in a default formula."""
    for name in names:
        if "`" in name or "\\" in name:
            raise InputError(f"The covariate {name!r} has ` or \\ in its name. Rename it.")
    require_plain(sum_formula(names))


def _timed(path: Path | str, options: dict[str, Any]) -> pd.DataFrame:
    options = {"incomplete": "raise"} | options
    table = read_rows(path, placed=False, **options)
    if "time" not in table:
        raise InputError(f"{path} needs a column named time, but has {_listed(table)}.")
    return table


def _located(table: pd.DataFrame, path: Path, advice: str = "") -> Any:
    if not hasattr(table, "geom_type"):
        raise InputError(
            f"Cannot tell which columns of {path} are the coordinates. Name them with --x and "
            f"--y; the columns are {_listed(table)}.{advice}"
        )
    return table


def _listed(table: pd.DataFrame) -> str:
    return first_few(map(repr, _plain_columns(table)), 20) or "none"


def _plain_columns(table: pd.DataFrame) -> list[Any]:
    # pandas knows the type "geometry" only once geopandas has been imported.
    return [label for label, kind in table.dtypes.items() if kind.name != "geometry"]


def split(text: str, mark: str) -> tuple[str, str | None]:
    """A path and what follows its last `mark`, unless that is part of the path, as in C:\\a."""
    path, _, rest = text.rpartition(mark)
    if not Path(path).suffix or Path(text).expanduser().exists():
        return text, None
    return path, rest
