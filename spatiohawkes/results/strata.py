"""Conventional distance sampling: a detection function, and a density in each stratum."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats, Seed
from spatiohawkes.data.checks import random_generator
from spatiohawkes.errors import Finding, InputError, first_few, unknown_name
from spatiohawkes.estimation.sampling import field_target
from spatiohawkes.estimation.search import Solution
from spatiohawkes.estimation.strata import fit_detection
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.target import Target
from spatiohawkes.messages import naming
from spatiohawkes.observations.dispersion import within_clusters
from spatiohawkes.observations.sightings import Sightings
from spatiohawkes.observations.strata import StratifiedSurvey
from spatiohawkes.results import design_based, detection
from spatiohawkes.results.design_based import Density
from spatiohawkes.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SHARE = 1e-7  # Of a stratum's area, that a real survey searches.


class StratifiedFit(Fit):
    """A fit from `fit_surveys` to a table from `Transects.from_table`.

    Its `loglik` is that of the distances. Its totals are design-based.
    """

    def __init__(
        self, survey: StratifiedSurvey, solution: Solution, notes: Sequence[str], search: Search
    ) -> None:
        self._survey = survey
        self._search = search
        super().__init__(solution.parameters, solution.estimate, len(survey.sightings), notes)

    @property
    def surveys(self) -> list[str]:
        """The survey's name, in a list."""
        return [self._survey.name]

    @suggests_options
    def abundance(self, *, level: float = 0.95) -> pd.DataFrame:
        """The number in all the strata, with `std_error`, `lower` and `upper`.

        Its row is `count`, and where sightings have sizes there is one of `individuals` too. The
        interval includes the variation between transects, and the uncertainty of detection and
        of any multipliers. `predict` gives each stratum's.
        """
        survey = self._survey
        if not survey.areas.all():
            raise InputError(
                f"The stratum {first_few(survey.strata[survey.areas == 0])} has no area, so there "
                "is no total. predict() gives its density."
            )
        return self._totals(survey.areas, level)

    @suggests_options
    def design_based(self, *, level: float = 0.95) -> pd.DataFrame:
        """The same as `abundance`, since a survey with no map has no other estimate."""
        return self.abundance(level=level)

    @suggests_options
    def predict(self, where: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each stratum, or for those named in `where`.

        It has the `area`, the density as `intensity` with `std_error`, `lower` and `upper`, and
        the `count` and any `individuals` with theirs. Densities are per unit of the table's areas.
        """
        survey = self._survey
        rows = []
        for number, area in enumerate(survey.areas):
            densities = self._totals(np.eye(len(survey.areas))[number], level)
            row = {"area": area, **densities.loc["count"].rename({"estimate": "intensity"})}
            for name, values in (densities * (area or np.nan)).iterrows():
                row |= {
                    f"{name}{end}": value
                    for end, value in zip(design_based.ENDINGS, values, strict=True)
                }
            rows.append(row)
        table = pd.DataFrame(rows, index=survey.strata)
        if where is None:
            return table
        for label in (labels := list(where) if np.ndim(where) else [where]):
            if label not in survey.strata:
                raise unknown_name("stratum", label, survey.strata)
        return table.loc[labels]

    @suggests_options
    def simulate(self, seed: Seed = None) -> pd.DataFrame:
        """A new flat table from the same transects, whose counts vary as the observed ones do."""
        return self._survey.drawn(self._estimate.theta, random_generator(seed)).table()

    def plot(self, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """Plot the detection function, as `show_detection` does."""
        return detection.show_curve(self._sightings_of(None), self._estimate, level, ax)

    def _sightings_of(self, name: str | None) -> detection.Named:
        if name not in (None, self._survey.name):
            raise unknown_name("survey", name, self.surveys)
        return detection.Named(self._survey.name, self._sightings, self._sightings.detection.unit)

    @property
    def _sightings(self) -> Sightings:
        return self._survey.sightings

    @cached_property
    def _densities(self) -> dict[str, list[Density]]:
        survey = self._survey
        return design_based.sighted_densities(
            survey.sightings,
            survey.searched(),
            self._estimate.theta,
            survey.sightings.line,
            survey.effort * survey.conversion,
            survey.stratum,
        )

    def _totals(self, areas: Floats, level: float) -> pd.DataFrame:
        return design_based.totals(self._densities, areas, self._estimate, self.n_events, level)

    @property
    def _title(self) -> str:
        return "Distance sampling in strata"

    def _facts(self) -> dict[str, str]:
        survey = self._survey
        unit = survey.area_unit or "square units"
        facts = {
            f"Survey {survey.name}": survey.describe(),
            "Strata": f"{first_few(survey.strata)}, of area {survey.areas.sum():,.7g} {unit}",
        }
        if survey.area_unit is None:
            facts["Units"] = "none named: distances and lengths in one unit, areas in its square"
        if survey.multipliers.given:
            facts["Multipliers"] = survey.multipliers.describe()
        if survey.areas.all() or len(survey.areas) == 1:
            shares = survey.areas / survey.areas.sum() if survey.areas.all() else np.ones(1)
            density = design_based.describe_totals(self._totals(shares, 0.95))
            facts["Density"] = f"{density} per {survey.area_unit or 'square unit'}"
        if survey.areas.all():
            facts["Abundance"] = design_based.describe_totals(self.abundance()) + ", design-based"
        return facts

    def _findings(self) -> Iterator[Finding]:
        survey, sightings, theta = self._survey, self._sightings, self._estimate.theta
        clustering = within_clusters(sightings.scores(theta), sightings.line).beyond(1.0).ratio
        yield from detection.findings(survey.name, sightings, theta, clustering)
        yield from self._unit_findings()
        sighted = np.bincount(survey.stratum[sightings.line], minlength=len(survey.areas))
        if (empty := sighted == 0).any():
            yield Finding(
                f"There are no sightings in the stratum {first_few(survey.strata[empty])}.",
                "Its estimate and its standard error are zero, though animals may live there.",
                "Merge it with a stratum like it, if the design allows.",
            )
        if (alone := (np.bincount(survey.stratum) == 1) & ~empty).any():
            yield Finding(
                f"The stratum {first_few(survey.strata[alone])} has only one transect.",
                "Its count was taken as Poisson, so its standard error is likely too small.",
                "Merge it with a stratum like it, if the design allows.",
            )

    def _unit_findings(self) -> Iterator[Finding]:
        survey, curve = self._survey, self._sightings.detection
        reach = curve.edges[-1:]
        strip = float((reach * curve.girth(reach))[0]) / (1 + curve.radial) * survey.conversion
        # Cameras have millions of visits, so only a point's own circle can be too large.
        one = strip * (1 if curve.radial else survey.effort.min())
        searched = strip * survey.effort.sum()
        area = survey.areas.sum()
        if area and (one > area or searched < _LEAST_SHARE * area):
            yield Finding(
                f"The transects of {survey.name!r} cover {searched / area:.2g} times the area of "
                "the strata.",
                "That suggests wrong units, and then the density is wrong by a power of ten.",
                naming("Check {distance_unit=}, {effort_unit=} and {area_unit=}."),
            )

    def _target(self) -> Target:
        return field_target([], self._survey.terms(), self._estimate.theta, {}, "laplace")

    def _refitted(self, rng: np.random.Generator) -> "StratifiedFit":
        drawn = self._survey.drawn(self._estimate.theta, rng)
        survey, solution = fit_detection(drawn, replace(self._search, progress=None))
        return StratifiedFit(survey, solution, [], self._search)
