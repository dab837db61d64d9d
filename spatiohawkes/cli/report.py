"""One HTML file with everything in it: no script, and nothing fetched."""

import base64
import io
import re
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spatiohawkes as sh
from spatiohawkes._progress import status_line
from spatiohawkes.cli.arguments import Given
from spatiohawkes.cli.figures import Exhibit, relative_risks, sections
from spatiohawkes.cli.overview import Overview
from spatiohawkes.cli.wording import in_options
from spatiohawkes.errors import warn
from spatiohawkes.messages import message_of, naming

_DPI, _SHOWN_DPI, _MAX_ROWS = 150, 100, 200
_HALF_INCHES = 6.0
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MEANINGS = {
    "intercept": "Log of the baseline intensity",
    "mu": "Background rate",
    "range": "Distance over which the field is correlated",
    "stdev": "Strength of the field, on the log scale",
    "log_tau": "The field's scale, as stelfi and INLA give it",
    "log_kappa": "The field's inverse range, likewise",
    "time_rho": "Correlation of the field from slice to slice",
    "alpha": "Jump in the rate after an event",
    "beta": "Rate of decay; the mean delay is 1/beta",
    "branching_ratio": "Events that each event triggers directly",
    "spectral_radius": "The process is stable below 1",
    "xsigma": "Spread of triggered events along x",
    "ysigma": "Spread of triggered events along y",
    "sigma": "Spread of triggered events in every direction",
    "rho": "Correlation of those two spreads",
    "c": "Delay after which triggering falls off",
    "p": "Power of that fall in time",
    "tau": "Delay after which triggering dies away",
    "median": "Median delay from an event to one that it triggers",
    "sdlog": "Standard deviation of the log of that delay",
    "a": "Growth of triggering with magnitude",
    "d": "Squared distance after which triggering falls off",
    "q": "Power of that fall in space",
    "gamma": "Growth of the triggered area with magnitude",
    "kappa": "Growth of the triggered area with the trigger's isolation",
    "b": "Gutenberg-Richter slope of the magnitudes",
    "k": "Shape of the waits; above 1 is more regular",
    "detection_sigma": "Scale of the detection function",
    "detection_shape": "Sharpness of its shoulder",
    "effective_half_width": "As many are missed within this distance as are seen beyond it",
    "effective_radius": "As many are missed within this distance as are seen beyond it",
    "sharing": "How far the mark follows the events' field",
}


def write_report(fit: sh.Fit, overview: Overview, given: Given, path: Path, source: str) -> None:
    matplotlib.use("Agg")
    parts = {"Summary": _summary(overview), "Checks": _checks(overview)}
    parts["Coefficients"] = _coefficients(overview)
    with status_line("Drawing the report") as report:
        found = sections(fit, given.get("seed", 0))
        if "control" in given:
            found = {"Relative risk": list(relative_risks(fit, given["control"]))} | found
        for heading, exhibits in found.items():
            report(heading.lower())
            parts[heading] = f'<div class="exhibits">{"".join(map(_exhibit, exhibits))}</div>'
    path.write_text(_page(overview.title, source, parts), encoding="utf-8")


def _page(title: str, source: str, parts: dict[str, str]) -> str:
    anchors = {heading: heading.lower().replace(" ", "-") for heading in parts}
    links = "".join(f'<a href="#{anchor}">{heading}</a>' for heading, anchor in anchors.items())
    body = "\n".join(
        f'<section id="{anchors[heading]}"><h2>{heading}</h2>\n{content}</section>'
        for heading, content in parts.items()
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(source)}: {escape(title)}</title>
<style>{files(__package__).joinpath("report.css").read_text(encoding="utf-8")}</style></head>
<body><header><h1>{escape(title)}</h1>
<p>Fitted to {escape(source)} by spatiohawkes {sh.__version__}</p><nav>{links}</nav></header>
<main>{body}</main></body></html>
"""


def _summary(overview: Overview) -> str:
    stated = overview.facts | overview.additions
    facts = (f"<dt>{escape(k)}</dt><dd>{escape(fact)}</dd>" for k, fact in stated.items())
    notes = (f'<p class="note">{escape(note)}</p>' for note in overview.notes)
    return f"<dl>{''.join(facts)}</dl>{''.join(notes)}"


def _checks(overview: Overview) -> str:
    found = "".join(
        f'<p class="finding"><strong>{escape(finding.symptom)}</strong> '
        f"{escape(finding.consequence)}<br>{escape(finding.next_step)}</p>"
        for finding in overview.findings
    )
    return found or '<p class="passed">The fit converged, and the checks found no problem.</p>'


def _coefficients(overview: Overview) -> str:
    coefs = overview.coefs
    # A covariate may share its name with a kernel's coefficient, and so may a mixture's weight.
    other = set(
        re.findall(r"\w+", " ".join(overview.facts.get(k, "") for k in ("Formula", "Baseline")))
    )
    other |= set() if "c" in coefs.index else {"p"}
    stems = [name.partition("[")[0] for name in coefs.index]
    meanings = ["" if stem in other else _MEANINGS.get(stem, "") for stem in stems]
    for k, name in enumerate(coefs.index):
        if name.endswith("[productivity]"):
            meanings[k] = "Change in the log of the number of events that one triggers"
        if name.startswith(("stdev[s(", "stdev[re(")):
            meanings[k] = "Size of a smooth's bends, or of the differences between groups"
    table = coefs.assign(meaning=meanings).rename_axis("name").reset_index()
    footnote = "Lower to upper is the 95 % interval. Units are those of the summary."
    return f'{_table(table)}<p class="caption">{footnote}</p>'


def _table(table: pd.DataFrame) -> str:
    kinds = [' class="number"' * (dtype.kind in "iuf") for dtype in table.dtypes]

    def row(tag: str, texts: Any) -> str:
        cells = (f"<{tag}{k}>{escape(text)}</{tag}>" for k, text in zip(kinds, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>\n"

    head = row("th", (name[0].upper() + name[1:].replace("_", " ") for name in table.columns))
    shown = table.head(_MAX_ROWS).itertuples(index=False)
    rows = "".join(row("td", map(_cell, values)) for values in shown)
    more = f"<p>And {len(table) - _MAX_ROWS:,} more rows.</p>" * (len(table) > _MAX_ROWS)
    return f'<div class="scroll"><table><thead>{head}</thead>{rows}</table></div>{more}'


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _exhibit(exhibit: Exhibit) -> str:
    name, before = escape(exhibit.name), set(plt.get_fignums())
    caption = f"<figcaption><strong>{name}.</strong> {escape(exhibit.caption)}</figcaption>"
    try:
        made = exhibit.make()
        if isinstance(made, pd.DataFrame):
            return f'<figure class="wide">{caption}{_table(made)}</figure>'
        figure = np.ravel(made)[0].figure
        # Panels of time slices need the whole width.
        half = exhibit.half and np.size(made) == 1
        if half:
            figure.set_size_inches(figure.get_size_inches() * _HALF_INCHES / figure.get_figwidth())
        return (
            f'<figure class="{"half" if half else "wide"}">{caption}{_image(figure, name)}</figure>'
        )
    except (ValueError, ArithmeticError) as error:
        # A picture that cannot be drawn must not cost the user the fit.
        warn(note := naming("The report leaves out {!r}. {}", exhibit.name, message_of(error)))
        return f'<p class="note wide">{escape(in_options(note))}</p>'
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)


def _image(figure: Any, name: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI, bbox_inches="tight")
    pixels = int.from_bytes(image.getvalue()[16:20])  # The width, in the PNG's header.
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{name}" width="{pixels * _SHOWN_DPI // _DPI}" src="{source}">'
