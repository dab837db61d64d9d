"""Conventional distance sampling: a detection function, and a density in each stratum."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Floats, Seed
from spatiohawkes.errors import Finding, InputError, first_few, unknown_name
from spatiohawkes.estimation.sampling import field_target
from spatiohawkes.estimation.search import Solution
from spatiohawkes.estimation.strata import fit_detection
from spatiohawkes.inference.estimate import Search
from spatiohawkes.inference.target import Target
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.messages import naming
from spatiohawkes.observations.dispersion import within_clusters
from spatiohawkes.observations.sightings import Sightings
from spatiohawkes.observations.strata import TRANSECT, StratifiedSurvey
from spatiohawkes.results import design_based, detection
from spatiohawkes.results.design_based import Density
from spatiohawkes.results.fit import Fit

_LEAST_SHARE = 1e-7  # Of a stratum's area, that a real survey searches.
_MOST_COVER = 100  # Repeats can cover an area a few times, but a wrong unit is this factor or more.
_STRATA_SHOWN = 10  # In a summary.
_MERGE = "Merge strata that are alike, if the design allows."
_SPLIT = f"If the effort was on several lines or points, give each its own {TRANSECT}."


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
        """Estimate the number in all the strata, with `std_error`, `lower` and `upper`.

        Its row is `count`, and where sightings have sizes there is one of `individuals` too. The
        interval includes the variation between transects, and the uncertainty of detection and
        of any multipliers. `predict` gives each stratum's.
        """
        survey = self._survey
        if not survey.areas.all():
            raise InputError(
                f"There is no area for {_named(survey.strata[survey.areas == 0])}, so there is "
                "no total. predict() gives densities."
            )
        return self._totals(survey.areas, level)

    @suggests_options
    def design_based(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the same as `abundance`, since a survey with no map has no other estimate."""
        return self.abundance(level=level)

    @suggests_options
    def predict(self, where: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the density and the number in each stratum, or in those named in `where`.

        It has the `area`, the density as `intensity` with `std_error`, `lower` and `upper`, and
        the `count` with its own. Where sightings have sizes, `individuals` and their density
        `individuals_intensity` follow. Densities are per unit of the table's areas.
        """
        survey = self._survey
        rows = []
        for number, area in enumerate(survey.areas):
            densities = self._totals(np.eye(len(survey.areas))[number], level)
            row = {"area": area, **densities.loc["count"].rename({"estimate": "intensity"})}
            amounts = densities * (area or np.nan)
            if "individuals" in densities.index:
                amounts.loc["individuals_intensity"] = densities.loc["individuals"]
            for name, values in amounts.iterrows():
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
        """Draw a new flat table from the same transects, whose counts vary as those observed do."""
        return self._survey.drawn(self._estimate.theta, random_generator(seed)).table()

    def plot(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """Plot the strata's densities with their intervals, beside the detection function.

        It returns the two Axes. `ax` may be two of your own, or one for the densities alone.
        """
        from spatiohawkes.plots.surveys import draw_densities, strata_axes

        strata = self.predict(level=level)
        axes = strata_axes(ax, len(strata))
        sizes = self._sightings.sizes
        noun = "Density" if sizes is None or (sizes == 1).all() else "Groups"
        draw_densities(axes[0], strata, f"{noun} {self._per_area}", level)
        if len(axes) == 1:
            return axes[0]
        detection.show_curve(self._sightings_of(None), self._estimate, level, axes[1])
        return axes

    @property
    def _per_area(self) -> str:
        return f"per {self._survey.area_unit or 'square unit'}"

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
        area = f"of area {survey.areas.sum():,.7g} {unit}" if survey.areas.any() else "with no area"
        facts = {
            f"Survey {survey.name}": survey.describe(),
            "Strata": f"{first_few(survey.strata)}, {area}",
        }
        if survey.area_unit is None:
            facts["Units"] = "none named: distances and lengths in one unit, areas in its square"
        if survey.multipliers.given:
            facts["Multipliers"] = survey.multipliers.describe()
        facts |= self._density_facts()
        if survey.areas.all():
            facts["Abundance"] = design_based.describe_totals(self.abundance()) + ", design-based"
        return facts

    def _density_facts(self) -> dict[str, str]:
        """Describe the density of the whole, or each stratum's where no areas can weigh them."""

        def described(shares: Floats) -> str:
            return f"{design_based.describe_totals(self._totals(shares, 0.95))} {self._per_area}"

        strata = self._survey.strata
        areas = self._survey.areas
        if len(strata) == 1:
            return {"Density": described(np.ones(1))}
        if areas.all():
            return {"Density": described(areas / areas.sum())}
        shown = zip(strata[:_STRATA_SHOWN], np.eye(len(strata)), strict=False)
        facts = {f"Density in {label}": described(shares) for label, shares in shown}
        if len(strata) > _STRATA_SHOWN:
            facts["Other densities"] = "in the table of predictions"
        return facts

    def _findings(self) -> Iterator[Finding]:
        survey = self._survey
        sightings = self._sightings
        theta = self._estimate.theta
        clustering = within_clusters(sightings.scores(theta), sightings.line).beyond(1.0).ratio
        yield from detection.findings(survey.name, sightings, theta, clustering)
        yield from self._unit_findings()
        sighted = np.bincount(survey.stratum[sightings.line], minlength=len(survey.areas))
        if (empty := sighted == 0).any():
            yield Finding(
                f"There are no sightings in {_named(survey.strata[empty])}.",
                "The estimate and its standard error are zero there, but animals may be present.",
                _MERGE,
            )
        if (alone := (np.bincount(survey.stratum) == 1) & ~empty).any():
            each = "each of " if alone.sum() > 1 else ""
            yield Finding(
                f"There is only one transect in {each}{_named(survey.strata[alone])}.",
                "The count there was taken as Poisson, so its standard error is likely too small.",
                _MERGE if len(survey.strata) > 1 else _SPLIT,
            )

    def _unit_findings(self) -> Iterator[Finding]:
        survey = self._survey
        curve = self._sightings.detection
        reach = curve.edges[-1:]
        strip = float((reach * curve.girth(reach))[0]) / (1 + curve.radial) * survey.conversion
        searched = strip * survey.effort.sum()
        # Cameras have millions of visits, so each point's circle counts once.
        covered = strip * len(survey.effort) if curve.radial else searched
        area = survey.areas.sum()
        # Areas of 1, like those of 0, are how a table asks for densities alone.
        measured = not np.isin(survey.areas, (0, 1)).all()
        if measured and (covered >= _MOST_COVER * area or searched < _LEAST_SHARE * area):
            yield Finding(
                f"The transects of {survey.name!r} cover {design_based.rounded(searched / area)} "
                "times the area of the strata.",
                "That suggests wrong units, and then the density is wrong by a power of ten.",
                naming("Check {distance_unit=}, {effort_unit=} and {area_unit=}."),
            )

    def _target(self) -> Target:
        return field_target([], self._survey.terms(), self._estimate.theta, {}, "laplace")

    def _refitted(self, rng: np.random.Generator) -> "StratifiedFit":
        drawn = self._survey.drawn(self._estimate.theta, rng)
        survey, solution = fit_detection(drawn, replace(self._search, progress=None))
        return StratifiedFit(survey, solution, [], self._search)


def _named(strata: pd.Index) -> str:
    return f"the {'stratum' if len(strata) == 1 else 'strata'} {first_few(strata)}"
