"""The command `surveys`: from files of sightings, lines and counts to one fit."""

from pathlib import Path
from typing import Any

import pandas as pd

import spatiohawkes as sh
from spatiohawkes.cli import fitting, reading
from spatiohawkes.cli.arguments import Given, assignments, keywords_of, number_or_text
from spatiohawkes.cli.output import staged
from spatiohawkes.cli.wording import flag
from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.formulas.plain_formula import require_plain
from spatiohawkes.observations.survey_inputs.flat_tables import read_flat_table

_DETECTION_OPTIONS = {
    *("truncation", "detection", "bins", "detection_formula"),
    *("size", "distance_unit", "multipliers"),
}
# Each survey is named after the option that gives its file. These options go with it.
_SURVEY_OPTIONS = {
    "points": {"effort", "background"},
    "transects": {"sightings", "distance", "transect", "overdispersion", *_DETECTION_OPTIONS},
    "counts": {"expected", "family"},
    "presences": set(),
    "measurements": {"family", "trials"},
}
# What each takes from the options of the form SURVEY=VALUE.
_KEYWORDS = {
    "points": {"formula"},
    "transects": {"formula", "effort"},
    **{kind: {"formula", "effort", "area"} for kind in ("counts", "presences")},
    "measurements": {"formula", "effort"},
}
_SECOND_FILES = ("sightings", "background")
_TABLE_ONLY = {"effort_unit", "point_transects"}
_TABLE_READING = {"sheet", "decimal", "encoding"}
_TABLE_SEARCH = {"fixed", "tied", "max_iterations"}


def run_surveys(given: Given) -> None:
    """Fit a flat table, or else the surveys that have a map, and write the results."""
    require_plain(given.get("detection_formula"))
    if "table" in given:
        _run_flat_table(given)
    else:
        _run_mapped(given)


def _run_flat_table(given: Given) -> None:
    allowed = {"table", "out", "overwrite", "area_unit"} | _DETECTION_OPTIONS
    allowed |= _TABLE_ONLY | _TABLE_READING | _TABLE_SEARCH
    given.require_only(allowed, "--table, whose estimates are design-based and have no map")
    options = _detection_keywords(given) | given.among(["effort_unit", "area_unit"])
    search = fitting.from_text(given.among(_TABLE_SEARCH))
    with staged(given, fitting.RESULTS) as folder:
        table = read_flat_table(given["table"], **given.among(_TABLE_READING))
        if "size" in given:
            options["size"] = reading.column(table, given["size"], "size")
        survey = sh.Transects.from_table(table, points="point_transects" in given, **options)
        fit = sh.fit_surveys({"table": survey}, None, gmrf=False, **search)
        fitting.write_results(fit, [], given, folder, given["table"].name)


def _run_mapped(given: Given) -> None:
    kinds = _mapped_kinds(given)
    options = _options_by_survey(given, kinds)
    keywords = fitting.from_text(given.among(keywords_of(sh.fit_surveys)))
    with staged(given, fitting.RESULTS) as folder:
        notes: list[str] = []
        tables = {
            name: _table(given, name, notes) for name in given.among([*kinds, *_SECOND_FILES])
        }
        surveys = {kind: _survey(kind, given, tables, options[kind]) for kind in kinds}
        keywords |= fitting.in_space(given, tables[kinds[0]][0], notes)
        keywords = {k: value for k, value in keywords.items() if k not in ("locs", "effort")}
        source = ", ".join(Path(_file(given[kind], kind)[0]).name for kind in kinds)
        fitting.write_results(sh.fit_surveys(surveys, **keywords), notes, given, folder, source)


def _mapped_kinds(given: Given) -> list[str]:
    """Return the kinds of survey that were given, and refuse the options of any others."""
    kinds = [kind for kind in _SURVEY_OPTIONS if kind in given]
    if not kinds:
        raise InputError(f"Give at least one of {', '.join(map(flag, _SURVEY_OPTIONS))}, --table.")
    options_of = _SURVEY_OPTIONS | {"table": _TABLE_ONLY}
    for option, value in given.among(sorted(set().union(*options_of.values()))).items():
        takers = [kind for kind, options in options_of.items() if option in options]
        if not set(takers) & set(kinds):
            raise InputError(f"{flag(option, value)} goes with {' or '.join(map(flag, takers))}.")
    if "domain" not in given:
        raise InputError(f"{flag(kinds[0])} needs --domain, the region to map.")
    return kinds


def _options_by_survey(given: Given, kinds: list[str]) -> dict[str, dict[str, Any]]:
    """Return each survey's keywords, of those that need no file."""
    found = {kind: dict[str, Any]() for kind in kinds}
    for option, keyword in (("survey_formulas", "formula"), ("area", "area"), ("visits", "effort")):
        takers = [kind for kind in kinds if keyword in _KEYWORDS[kind]]
        for kind, text in assignments(given.get(option, []), option, "SURVEY=VALUE").items():
            if kind not in takers:
                raise unknown_name(f"survey in {flag(option)}:", kind, takers)
            found[kind][keyword] = text if keyword == "formula" else number_or_text(text)
    if "area_unit" in given and "area" not in given and "measurements" not in kinds:
        raise InputError("--area-unit goes with --area or --table, or with --measurements.")
    for kind, keywords in found.items():
        require_plain(keywords.get("formula"))
        if "area" in keywords or (kind == "measurements" and "area" not in given):
            keywords |= given.among(["area_unit"])
    with_rows = [kind for kind in kinds if kind not in ("points", "transects")]
    with_columns = with_rows + ["points"] * ("background" in given)
    for option, takers in (("missing", with_rows), ("measured", with_columns)):
        if option in given and not takers:
            raise InputError(f"{flag(option)} goes with a table of sites, such as --counts.")
        for kind in takers:
            found[kind] |= given.among([option])
    if "transects" in found:
        found["transects"] |= _detection_keywords(given)
        found["transects"] |= given.among(["transect", "overdispersion"])
    return found


def _detection_keywords(given: Given) -> dict[str, Any]:
    """Return the keywords that transects take, whether they are on a map or in a flat table."""
    found = given.among(_DETECTION_OPTIONS)
    if "bins" in given:
        found["bins"] = _numbers(given["bins"], "bins", "numbers with commas between them")
    if "truncation" in given:
        ends = _numbers(given["truncation"], "truncation", "FAR or NEAR,FAR", most=2)
        found["truncation"] = ends[0] if len(ends) == 1 else tuple(ends)
    if "multipliers" in given:
        form = "NAME=VALUE or NAME=VALUE,SE"
        columns = "table" in given
        found["multipliers"] = {
            name: _numbers(text, "multipliers", form, most=2, columns=columns)
            for name, text in assignments(given["multipliers"], "multipliers", form).items()
        }
    return found


def _numbers(
    text: str, option: str, form: str, most: int | None = None, columns: bool = False
) -> list[float | str]:
    """Read numbers, or else the names of `columns`, that have commas between them."""
    parts = [number_or_text(part) for part in text.split(",")]
    numbers = [part for part in parts if columns or isinstance(part, float)][:most]
    if len(numbers) < len(parts):
        raise InputError(f"{flag(option)} takes {form}, but got {text!r}.")
    return numbers


def _file(text: str, option: str) -> tuple[str, str | None, str | None]:
    """The path, the layer and the column in FILE#LAYER:COLUMN."""
    has_column = option in ("counts", "presences", "measurements")
    source, column = reading.split(text, ":") if has_column else (text, "")
    if column is None:
        raise InputError(f"{flag(option)} takes FILE:COLUMN, but got {text!r}.")
    return *reading.split(source, "#"), column or None


def _table(given: Given, option: str, notes: list[str]) -> tuple[Any, Any]:
    path, layer, column = _file(given[option], option)
    table = reading.places(Given({**given, option: Path(path), "layer": layer}), option)
    notes += table.attrs["file"].notes
    return table, column and reading.column(table, column, option)


def _survey(
    kind: str, given: Given, tables: dict[str, tuple[Any, Any]], keywords: dict[str, Any]
) -> Any:
    table, column = tables[kind]
    if kind == "points":
        effort = reading.surface(given["effort"]) if "effort" in given else None
        background = tables["background"][0] if "background" in tables else None
        return sh.Points(table, effort, background=background, **keywords)
    if kind == "measurements":
        if "trials" in given:
            keywords = keywords | {"trials": number_or_text(given["trials"])}
        return sh.Measurements(table, column, **given.among(["family"]), **keywords)
    if kind == "counts":
        if "expected" in given:
            keywords = keywords | {"expected": reading.column(table, given["expected"], "expected")}
        # Beside measurements, the family is theirs.
        family = {} if "measurements" in given else given.among(["family"])
        return sh.Counts(table, column, **family, **keywords)
    if kind == "presences":
        return sh.Presences(table, column, **keywords)
    if "sightings" not in tables:
        raise InputError("--transects needs --sightings, the file of what was seen from them.")
    seen = tables["sightings"][0]
    columns = {
        option: reading.column(seen, name, option)
        for option, name in given.among(["distance", "size"]).items()
    }
    if (key := given.get("transect")) and key in seen and key in table:
        seen, table = _with_comparable_labels([seen, table], key)
    return sh.Transects(seen, table, **keywords | columns)


def _with_comparable_labels(tables: list[Any], key: str) -> list[Any]:
    """Give the files' labels one type: numbers, unless that would merge labels such as 1.10."""
    labels = [table[key] for table in tables]
    numbers = [pd.to_numeric(column, errors="coerce") for column in labels]
    if all(new.nunique() == old.nunique() for new, old in zip(numbers, labels, strict=True)):
        labels = numbers
    else:
        labels = [column.map(str, na_action="ignore") for column in labels]
    return [table.assign(**{key: new}) for table, new in zip(tables, labels, strict=True)]
