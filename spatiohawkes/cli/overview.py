"""What the terminal and the report both say about a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from spatiohawkes.cli.wording import in_options, one_line
from spatiohawkes.errors import Finding
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.strata import StratifiedFit
from spatiohawkes.results.summary import Summary
from spatiohawkes.results.survey_reports import UNKNOWN_UNITS, describe_units
from spatiohawkes.results.surveys import SurveyFit


@dataclass(frozen=True)
class Overview:
    """A fit's summary, with advice that names the command's options."""

    title: str
    facts: dict[str, str]
    coefs: pd.DataFrame
    notes: list[str]
    findings: list[Finding]
    additions: dict[str, str]  # Facts that the library's summary lacks.

    @classmethod
    def of(cls, fit: Fit, notes: Sequence[str], map_facts: dict[str, str]) -> "Overview":
        """Gather a fit's facts, notes and findings, worded for the command line."""
        facts = fit.facts
        findings = [
            Finding(*map(in_options, (finding.symptom, finding.consequence, finding.next_step)))
            for finding in fit.check()
        ]
        remarks = [in_options(note) for note in (*notes, *fit.adjustments)]
        additions = {} if "Units" in facts else _units(fit)
        return cls(fit.title, facts, fit.coefs, remarks, findings, additions | map_facts)

    def text(self) -> str:
        facts = {label: one_line(fact) for label, fact in self.facts.items()}
        remarks = [one_line(text) for text in (*self.notes, *self.findings)]
        summary = Summary.of(self.title, facts, self.coefs.rename(index=one_line), remarks)
        added = "".join(f"\n{label}: {one_line(fact)}" for label, fact in self.additions.items())
        return f"{summary}\n{added}" if added else summary


def _units(fit: Fit) -> dict[str, str]:
    """State the units of a survey, and of a map whose CRS does not give them."""
    if isinstance(fit, SurveyFit | StratifiedFit):
        return {"Units": describe_units(fit)}
    if isinstance(fit, SpatialFit) and fit.unit is None:
        return {"Units": UNKNOWN_UNITS}
    return {}
