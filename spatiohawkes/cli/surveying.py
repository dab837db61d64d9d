"""The command `surveys`: from files of sightings, lines and counts to one fit."""

from pathlib import Path
from typing import Any

import spatiohawkes as sh
from spatiohawkes.cli import fitting, reading
from spatiohawkes.cli.given import Given, assignments, keywords_of, number_or_text
from spatiohawkes.cli.output import staged
from spatiohawkes.cli.wording import flag
from spatiohawkes.data.plain_formula import require_plain
from spatiohawkes.errors import InputError, unknown_name

# Each survey is named after the option that gives its file. These options go with it.
_OWN_OPTIONS = {
    "points": {"effort"},
    "transects": {
        *("sightings", "distance", "truncation", "detection", "size"),
        *("bins", "detection_formula", "transect"),
    },
    "counts": {"family"},
    "presences": set(),
}
# What each takes from the options of the form SURVEY=VALUE.
_KEYWORDS = {
    "points": {"formula"},
    "transects": {"formula", "effort"},
    **{kind: {"formula", "effort", "area"} for kind in ("counts", "presences")},
}


def run_surveys(given: Given) -> None:
    kinds = [kind for kind in _OWN_OPTIONS if kind in given]
    if not kinds:
        raise InputError(f"Give at least one of {', '.join(map(flag, _OWN_OPTIONS))}.")
    for kind, options in _OWN_OPTIONS.items():
        for option in given.among(options) if kind not in kinds else ():
            raise InputError(f"{flag(option)} goes with {flag(kind)}.")
    own = {kind: dict[str, Any]() for kind in kinds}
    for option, keyword in (("survey_formulas", "formula"), ("area", "area"), ("visits", "effort")):
        for kind, text in assignments(given.get(option, []), option, "SURVEY=VALUE").items():
            if kind not in kinds or keyword not in _KEYWORDS[kind]:
                raise unknown_name(
                    f"survey in {flag(option)}:",
                    kind,
                    [k for k in kinds if keyword in _KEYWORDS[k]],
                )
            own[kind][keyword] = text if keyword == "formula" else number_or_text(text)
    for formula in [given.get("detection_formula"), *(o.get("formula") for o in own.values())]:
        require_plain(formula)
    keywords = fitting.from_text(given.among(keywords_of(sh.fit_surveys)))
    with staged(given, fitting.RESULTS) as folder:
        notes: list[str] = []
        tables = {name: _table(given, name, notes) for name in given.among([*kinds, "sightings"])}
        surveys = {kind: _survey(kind, given, tables, own[kind]) for kind in kinds}
        keywords |= fitting.in_space(given, tables[kinds[0]][0], notes)
        keywords = {name: own for name, own in keywords.items() if name not in ("locs", "effort")}
        source = ", ".join(Path(_file(given[kind], kind)[0]).name for kind in kinds)
        fitting.write_results(sh.fit_surveys(surveys, **keywords), notes, given, folder, source)


def _file(text: str, option: str) -> tuple[str, str | None, str | None]:
    """The path, the layer and the column in FILE#LAYER:COLUMN."""
    source, column = reading.split(text, ":") if option in ("counts", "presences") else (text, "")
    if column is None:
        raise InputError(f"{flag(option)} takes FILE:COLUMN, but got {text!r}.")
    return *reading.split(source, "#"), column or None


def _table(given: Given, option: str, notes: list[str]) -> tuple[Any, Any]:
    path, layer, column = _file(given[option], option)
    table = reading.places(Given({**given, option: Path(path), "layer": layer}), option)
    notes += table.attrs["file"].notes
    return table, column and reading.column(table, column, option)


def _survey(
    kind: str, given: Given, tables: dict[str, tuple[Any, Any]], own: dict[str, Any]
) -> Any:
    table, column = tables[kind]
    if kind == "points":
        return sh.Points(
            table, reading.surface(given["effort"]) if "effort" in given else None, **own
        )
    if kind == "counts":
        return sh.Counts(table, column, **given.among(["family"]), **own)
    if kind == "presences":
        return sh.Presences(table, column, **own)
    if "sightings" not in tables:
        raise InputError("--transects needs --sightings, the file of what was seen from them.")
    seen, own = tables["sightings"][0], own | given.among(_OWN_OPTIONS[kind] - {"sightings"})
    for option in given.among(["distance", "size"]):
        own[option] = reading.column(seen, given[option], option)
    if "bins" in given:
        own["bins"] = [number_or_text(text) for text in given["bins"].split(",")]
    return sh.Transects(seen, table, **own)
