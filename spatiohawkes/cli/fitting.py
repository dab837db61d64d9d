"""The command `fit`: from options to a call of the library, and from its result to files."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

import spatiohawkes as sh
from spatiohawkes.cli import exciting, maps, reading
from spatiohawkes.cli.arguments import (
    Given,
    assignments,
    coefficients,
    keywords_of,
    number_or_text,
    window_pairs,
)
from spatiohawkes.cli.hull import grown_hull
from spatiohawkes.cli.output import staged, write_csv
from spatiohawkes.cli.overview import Overview
from spatiohawkes.cli.wording import flag
from spatiohawkes.errors import InputError, first_few, unknown_name, warn
from spatiohawkes.formulas.formula import special_terms
from spatiohawkes.formulas.plain_formula import require_plain
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.strata import StratifiedFit
from spatiohawkes.results.survey_reports import has_index

SAVED_FIT = "fit.shfit"
_STRATA = "abundance_by_stratum.csv"
_INDEX = "abundance_by_time.csv"
RESULTS = ["coefs.csv", SAVED_FIT, "intensity.tif", "intensity.csv", _STRATA, _INDEX, "report.html"]
_OUTSIDE_BRACKETS = re.compile(r"=(?![^\[(]*[\])])")
# The options that are not keywords of a model's call.
_ALWAYS = {"model", "events", "out", "overwrite", "seed", "time", "windows", *reading.FILE_OPTIONS}
_IN_SPACE = {
    "shape",
    "max_cells",
    "max_edge",
    "max_nodes",
    "barrier_outside",
    *reading.PLACE_OPTIONS,
}


def run_fit(given: Given) -> None:
    model = given["model"].value
    call = getattr(sh, f"fit_{model}")
    accepted = keywords_of(call) - (exciting.OF_PLACES if "time_only" in given else set())
    further = (_IN_SPACE if "domain" in accepted else set()) | (
        {"magnitude", "time_only"} if model == "etas" else set()
    )
    further |= {"control"} if model == "lgcp" and "types" in given else set()
    alone = " with --time-only" * (model == "etas" and "time_only" in given)
    given.require_only(_ALWAYS | further | accepted, f"the model {model}{alone}")
    for pair in (("window", "windows"), ("barrier", "barrier_outside")):
        if len(given.among(pair)) > 1:
            raise InputError(f"Give {flag(pair[0])} or {flag(pair[1])}, not both.")
    keywords = from_text(given.among(accepted)) | exciting.without_files(given)
    with staged(given, RESULTS) as folder:
        events = reading.events_for(given, spatial="domain" in accepted, timed=_is_timed(given))
        keywords |= _columns(given, events) | exciting.with_events(given, events)
        notes: list[str] = [*events.attrs["file"].notes]
        if "windows" in given:
            keywords["window"] = reading.windows(given)
        if "domain" in accepted:
            keywords |= in_space(given, events, notes)
        elif "covariates" in given:
            keywords["covariates"] = reading.time_covariates(given)
        write_results(call(**keywords), notes, given, folder, given["events"].name)


def write_results(fit: sh.Fit, notes: list[str], given: Given, folder: Path, source: str) -> None:
    """`source` names the data in the report."""
    from spatiohawkes.cli.report import write_report

    write_csv(fit.coefs.rename_axis("name").reset_index(), folder / "coefs.csv")
    fit.save(folder / SAVED_FIT)
    if isinstance(fit, sh.SurveyFit) and has_index(fit):
        write_csv(fit.abundance(by="time").reset_index(), folder / _INDEX)
    map_facts = {}
    if isinstance(fit, sh.SurveyFit) and fit.unmapped_covariates:
        map_facts = {
            "No map": f"it needs {first_few(fit.unmapped_covariates)}; use predict --covariates"
        }
    elif isinstance(fit, SpatialFit):
        grid = _bands(fit, given)
        maps.write_map(grid, folder / "intensity.tif")
        map_facts = maps.describe_total(fit, grid)
    elif isinstance(fit, StratifiedFit):
        write_csv(fit.predict().reset_index(), folder / _STRATA)
    else:
        _write_rates(fit, folder)
    overview = Overview.of(fit, notes, map_facts)
    write_report(fit, overview, given, folder / "report.html", source)
    print(overview.text())


def _is_timed(given: Given) -> bool:
    """A Cox process leaves a column of times alone unless an option asks for it."""
    asked = given.among(["time", "time_knots", "window", "windows", "time_unit"])
    return given["model"] not in ("lgcp", "mlgcp") or bool(asked)


def from_text(keywords: dict[str, Any]) -> dict[str, Any]:
    """The options that need no file, so that a slip in one is found before any is read."""
    if "formula" in keywords:
        require_plain(keywords["formula"])
    if "window" in keywords:
        pairs = window_pairs(*keywords["window"])
        keywords["window"] = pairs[0] if len(pairs) == 1 else pairs
    if "resolution" in keywords:
        keywords["resolution"] = number_or_text(keywords["resolution"])
    for name in {"fixed", "parameters"} & set(keywords):
        keywords[name] = coefficients(keywords[name], name)
    if "tied" in keywords:
        keywords["tied"] = [_tied_names(text) for text in keywords["tied"]]
    for name in {"kernel", "penalty"} & set(keywords):
        keywords[name] = None if keywords[name].lower() == "none" else keywords[name]
    return keywords


def _tied_names(text: str) -> list[str]:
    names = [name.strip() for name in _OUTSIDE_BRACKETS.split(text)]
    if len(set(names)) < 2 or not all(names):
        raise InputError(f"--tied takes NAME=NAME, such as 'beta[a]=beta[b]', but got {text!r}.")
    return names


def _columns(given: Given, events: pd.DataFrame) -> dict[str, Any]:
    model, found = given["model"], {}
    if _is_timed(given):
        found["times"] = reading.standard_column(events, "time", given)
    if model == "etas":
        found["magnitudes"] = reading.standard_column(events, "magnitude", given)
    if model == "mhawkes":
        found["stream"] = reading.standard_column(events, "stream", given)
    if "types" in given:
        types = events[reading.column(events, given["types"], "types")]
        # A formula knows them by the user's name, which the reader may have changed.
        found["types"] = types.rename(given["types"]) if types.name == "stream" else types
        if "control" in given and given["control"] not in (labels := set(map(str, found["types"]))):
            raise unknown_name("--control", given["control"], sorted(labels))
    if "sequence" in given:
        found["sequence"] = events[reading.column(events, given["sequence"], "sequence")]
    if model == "mlgcp":
        return found | _marks(given, events)
    if "marks" in given:
        if len(given["marks"]) > 1:
            raise InputError(f"The model {model} takes one column in --marks.")
        found["marks"] = events[reading.column(events, given["marks"][0], "marks")]
    return found


def _marks(given: Given, events: pd.DataFrame) -> dict[str, Any]:
    def named(text: str, option: str) -> Any:
        return reading.column(events, text, option)

    def by_mark(option: str, form: str) -> dict[Any, str]:
        pairs = assignments(given.get(option, []), option, f"MARK={form}")
        return {named(mark, option): value for mark, value in pairs.items()}

    if "marks" not in given:
        raise InputError("The model mlgcp needs --marks, a column measured on each event.")
    found: dict[str, Any] = {
        "marks": [named(mark, "marks") for mark in given["marks"]],
        "fields": [named(mark, "fields") for mark in given.get("fields", [])],
        "families": by_mark("families", "FAMILY"),
        "mark_formulas": by_mark("mark_formulas", "FORMULA"),
    }
    for formula in found["mark_formulas"].values():
        require_plain(formula)
    for option in ("trials", "mark_effort"):
        sizes = {mark: number_or_text(text) for mark, text in by_mark(option, "N").items()}
        found[option] = {k: named(v, option) if isinstance(v, str) else v for k, v in sizes.items()}
    return {name: value for name, value in found.items() if value}


def in_space(given: Given, events: Any, notes: list[str]) -> dict[str, Any]:
    found = {"locs": events}
    if "domain" in given:
        found["domain"] = reading.polygons(given["domain"])
    else:
        found["domain"], note = grown_hull(events)
        notes.append(note)
        warn(note)
    if "barrier" in given:
        found["barrier"] = reading.polygons(given["barrier"])
    elif "barrier_outside" in given:
        found["barrier"] = True
    if "effort" in given:
        found["effort"] = reading.surface(given["effort"])
    if "covariates" in given:
        timed = given.get("model") in ("stelfi", "etas")
        found["covariates"] = (
            reading.space_time_covariates if timed else reading.space_covariates
        )(given)
    if "max_edge" in given:
        found["mesh"] = _mesh(given, found["domain"], events.crs)
    elif "max_nodes" in given:
        raise InputError("--max-nodes goes with --max-edge.")
    return found


def _mesh(given: Given, domain: Any, crs: Any) -> sh.Mesh:
    if (
        not given.get("gmrf", given.get("model", "lgcp") in ("lgcp", "mlgcp"))
        and given.get("method") != "dual"
        and not special_terms(given.get("formula"), "field")
    ):
        raise InputError("--max-edge needs a field. Add --gmrf.")
    # The length is in the events' units, whatever the domain's are.
    if crs is not None:
        domain = domain.set_crs(crs) if domain.crs is None else domain.to_crs(crs)
    return sh.build_mesh(domain, **given.among(["max_edge", "max_nodes"]))


def _bands(fit: Any, given: Given) -> Any:
    grid = fit.predict(**(size := given.among(["shape", "max_cells"])))
    for label in fit.types if isinstance(fit, sh.MultitypeFit) else []:
        grid[f"intensity[{label}]"] = fit.predict(type=label, **size)["intensity"]
        if "control" in given and str(label) != given["control"]:
            risk = fit.relative_risk(label, given["control"], **size)
            grid = grid.assign({f"{n}[{label}]": risk[n] for n in ("relative_risk", "exceedance")})
    return grid


def _write_rates(fit: Any, folder: Path) -> None:
    if not fit.sequences:
        write_csv(fit.predict(), folder / "intensity.csv")
    else:
        tables = {name: fit.predict(sequence=name) for name in fit.sequences}
        write_csv(pd.concat(tables, names=["sequence"]).reset_index(0), folder / "intensity.csv")
