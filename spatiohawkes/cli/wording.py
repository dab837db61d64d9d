"""The library's messages, in terms of the command's options."""

import re
from typing import Any

_OPPOSITES = {"gmrf": "no-gmrf", "dayfirst": "monthfirst", "time_independent": "time-dependent"}
_OPPOSITES |= {"uncertainty": "no-uncertainty"}
_RENAMED = {"times": "time", "magnitudes": "magnitude"}
_KEYWORDS = """
anisotropic approximation area barrier barrier_outside bins completeness control counts covariates
crs csep dayfirst decay decimal detection_formula domain effort encoding families fields fixed
formula gmrf histogram incomplete inhibition interpolation isotropic keep_crowded keep_kernel kernel
layer level magnitude mark mark_effort mark_formulas marks max_cells max_distance max_edge
max_events max_iterations max_lag max_magnitude max_nodes max_pairs max_parameters max_unknowns
mesh_budget method n_components n_simulations outside parameters penalty productivity range_prior
resolution same_place seed sequence shape sheet spatial_kernel stationary stdev_prior stream
threshold tied time time_independent time_knots time_only time_unit transmission trials truncation
type types uncertainty until waiting where window windows x y
"""
_NAMES = [*_KEYWORDS.split(), *_RENAMED]
_ASSIGNED = re.compile(
    rf"(?<![\w/\\.'`-])({'|'.join(_NAMES)})=(True|False|None|'[^']*'|\"[^\"]*\"|\.\.\.|(?=.?))"
)
# Where a bare word is surely an option: with an underscore, in backticks, or as the subject.
_BARE = re.compile(
    rf"(?<![\w/\\.'`-])({'|'.join(name for name in _NAMES if '_' in name)})(?![\w'/]|\.\w)"
    r"|`(where)`"
    r"|(?:^|(?<=so )|(?<=Unknown ))(until|level|shape|threshold|window|resolution|time|kernel"
    r"|approximation|method|outside|waiting|decay|penalty|decimal|interpolation|incomplete)"
    r"(?= must| ')"
)
# Advice that only a Python program can follow, and what stands for it here.
_PHRASES = {
    r" \((on the command line, )?--[-\w/ ]+\)": "",
    r"the window's bounds( such as .*\)) in \d+ rows?: [\d, ]+": r"--window\1",
    r"the window's bounds": "--window",
    r"until must be datetimes too": "--until must be a date, or a duration such as 30D",
    r", as a GeoSeries or GeoDataFrame with": " with",
    r"Look at show_detection\(fit\)": "Look at the report's detection function",
    r"Give it as a pair \(raster, band\)": "Give it as NAME=FILE:BAND",
    r"give it formula='~ 1'": "give it --survey-formulas SURVEY='~ 1'",
    r"Look at show_\w+\(fit\)": "Look at the report's goodness of fit",
    r" or cutoff\b": "",
    r"(?<=', )None\.$": "'none'.",
    r" \(convert them with pandas[^)]*\)": " (write a date as 2024-05-31)",
    r"Pass a finer mesh, from build_mesh\([^)]*\)": "Give a smaller --max-edge",
    r"build_mesh\(domain, max_edge=[^)]*\)": "--max-edge",
    r", or test it with wald\(\)": "",
    r" For a polygon layer, pass geopandas\S*": "",
    r"Convert the data with to_crs\(4326\)": "Save the data in EPSG:4326",
    r"barrier=True": "--barrier-outside",
    r'(?<=incomplete="drop") to read_events': "",
    r"Give it as a pair \(layer, column\)": "Give it as NAME=FILE:COLUMN",
    r"Give a Series indexed by time, a pair \(times, values\), or a function of time": (
        "Give a table of times and values in --covariates"
    ),
    r"Leave it out of streams=, unless you need its rows in the table": "Check its events' times",
    r"formula=, histogram= or background=": "formula= or histogram=",
    r"window=\(start, end\)": "--window START END",
    r"\bof locs\b": "of the events",
    r"(?<![\w/'])fit_(m?lgcp|stelfi|etas|m?hawkes)(?![\w/]|\.\w)": r"the model \1",
}


def flag(keyword: str, value: Any = None) -> str:
    if value is False and keyword in _OPPOSITES:
        return f"--{_OPPOSITES[keyword]}"
    return "--" + _RENAMED.get(keyword, keyword).replace("_", "-")


def in_options(message: str) -> str:
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)
    message = _ASSIGNED.sub(_as_option, message)
    return _BARE.sub(lambda found: flag(found[found.lastindex or 0]), message)


def one_line(text: str) -> str:
    """Without the control characters that a file's labels may hold."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _as_option(found: re.Match[str]) -> str:
    name, value = found.groups()
    if value in ("True", "False", "..."):
        return flag(name, value != "False")
    if value:
        word = "none" if value == "None" else value[1:-1]
        return f"{flag(name)} {word if word.isidentifier() else value}"
    if re.match(r"[\w(-]", found.string[found.end() :]):
        return found[0] if name in ("x", "y", "time") else f"{flag(name)} "
    return flag(name)
