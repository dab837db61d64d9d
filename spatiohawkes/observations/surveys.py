"""This module defines what every way of observing a Cox process must offer to its model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.sources import Source
from spatiohawkes.errors import InputError
from spatiohawkes.fields.options import PLAIN, FieldOptions
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Loss, Term
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.predictor import Predictor
from spatiohawkes.spaces.plane.region import Region
from spatiohawkes.spaces.time.moments import Moments
from spatiohawkes.spaces.time.slices import Slices

# From a loss to its term, with the log intensity at a layout's sites as the predictor.
TermOf: TypeAlias = Callable[[Loss], Term]
SitesOfRows: TypeAlias = tuple[Sites, Ints]


@dataclass(frozen=True)
class CoxChoices:
    method: str = "exact"
    gmrf: bool = True
    options: FieldOptions = PLAIN
    slices: Slices | None = None
    cell: list[float] | None = None  # What a place stands for, where many repeat.
    # Whether predictions take the mean effect of a survey's own terms. In format 2 it was zero.
    averages_terms: bool = True
    may_split: bool = False  # Whether many slices may get the approximation "split".
    time_column: str | None = None  # Where the surveys' tables have their times.

    @property
    def n_slices(self) -> int:
        return 1 if self.slices is None else len(self.slices)

    @property
    def jitters(self) -> bool:
        """Whether piled events may be spread out.

        Laplace fits leave them, as other software does.
        """
        return self.gmrf and self.method == "exact" and self.options.approximation != "laplace"

    def exposure(self, index: int) -> float:
        return 1.0 if self.slices is None else self.slices.exposure(index)

    @property
    def exposures(self) -> dict[int, float]:
        return {index: self.exposure(index) for index in range(self.n_slices)}

    def at(self, predictor: Predictor, index: int) -> Predictor:
        """Return a predictor in one slice. Beyond the fitted ones its fields are the last's."""
        if self.slices is None:
            return predictor
        moment = self.slices.moment(index)
        return replace(predictor, study=predictor.study.at_time(moment), moment=moment)

    def by_slice(
        self, study: StudyArea, indices: Ints, rule: Callable[[StudyArea, Bools], SitesOfRows]
    ) -> SitesOfRows:
        """Return the sites of polygons or lines in these slices, in order, and each site's row.

        `rule` gives those of the chosen rows, from the study at one time.
        """
        if self.slices is None:
            return rule(study, np.ones(len(indices), bool))
        parts = []
        rows = []
        for index in np.unique(indices):
            moment = self.slices.moment(index)
            sites, row = rule(study.at_time(moment), indices == index)
            parts.append(sites.dated(moment))
            rows.append(np.flatnonzero(indices == index)[row])
        row = np.concatenate(rows)
        order = np.argsort(row, kind="stable")
        return Sites.joined(parts).take(order), row[order]

    def moments(self, indices: Ints) -> Moments | None:
        """Return the moments of rows that lie in these slices, or None in a model with no time."""
        return None if self.slices is None else self.slices.moments(indices)

    def integral_sites(
        self,
        study: StudyArea,
        rule: Callable[[StudyArea], Sites] = StudyArea.integral_sites,
        exposures: Mapping[int, float] | None = None,
    ) -> Sites:
        """Return a quadrature over space and time: the `rule` in each slice, times its exposure.

        `exposures` may name other slices than the fit's, each with its length.
        """
        if self.slices is None:
            return rule(study)
        lasting = None if study.varies_in_time else rule(study)
        parts = []
        for index, exposure in (exposures or self.exposures).items():
            moment = self.slices.moment(index)
            sites = rule(study.at_time(moment)) if lasting is None else lasting
            parts.append(replace(sites, areas=sites.areas * exposure).dated(moment))
        return Sites.joined(parts)


class Layout(NamedTuple):
    """The sites at which a survey needs the intensity. A site with no area is an event."""

    sites: Sites
    counts: Floats  # The number of events at each site.
    row: Ints  # Each site's line, plot or polygon. Empty for a map of events.
    constant: float = 0.0  # It is added to minus the log-likelihood.


@dataclass(frozen=True, kw_only=True)
class Survey(ABC):
    """One way of observing a Cox process.

    It sees the common intensity, times the terms of its own `covariates` and any own field.
    """

    name: str
    xy: Floats  # The places that tell of the intensity, for a mesh to suit.
    slice: Ints  # The time slice of each event, site, polygon or line.
    covariates: Covariates | None = None
    own_field: bool = False

    located: ClassVar[bool] = True  # Whether `xy` are events.

    @property
    def n_events(self) -> float:
        return len(self.xy)

    @property
    def slice_of_places(self) -> Ints:
        """The time slice of each of `xy`."""
        return self.slice

    @property
    def surveyed_slices(self) -> list[int]:
        return np.unique(self.slice).tolist()

    @property
    def grain(self) -> float:
        """The shortest range of a field that it can show, whatever the mesh."""
        return 0.0

    @property
    def largest_area(self) -> float:
        """The largest area that one observed value covers. All the mesh nodes in it are coupled."""
        return 0.0

    @property
    def formula(self) -> str | None:
        return None if self.covariates is None else self.covariates.formula

    @property
    def sources(self) -> dict[str, Source]:
        return {} if self.covariates is None else self.covariates.sources

    def study_of(self, study: StudyArea) -> StudyArea:
        """Return the study with any further covariates that this survey needs."""
        if self.sources.keys() <= study.covariates.sources.keys():
            return study
        sources = {**self.sources, **study.covariates.sources}
        return replace(study, covariates=replace(study.covariates, sources=sources))

    def declared(
        self, parameters: Parameters, layout: Layout, designs: Mapping[str, Design]
    ) -> Self:
        """Declare any parameters beyond the regression, and return the survey with their slots."""
        return self

    def like(self, fitted: "Survey") -> Self:
        """Return this survey with the slots of a fitted one, which must have the same model."""
        if self._model_key != fitted._model_key:
            raise InputError("This survey must be of the same kind and options as the fitted one.")
        return self

    @property
    def _model_key(self) -> tuple[object, ...]:
        return type(self), self.formula

    def rate(self, layout: Layout, theta: Floats | None = None) -> float:
        """Return the constant intensity that would explain the results, roughly if no `theta`."""
        return max(self.n_events, 1) / layout.sites.areas.sum()

    def means(self, layout: Layout, rates: Floats, theta: Floats) -> Floats:
        """Return the expected events on each line, site or polygon, given `rates` at the sites."""
        return np.array([layout.sites.areas @ rates])

    def expected(self, means: Floats, theta: Floats) -> Floats:
        """Return the mean of what is recorded, given `means`.

        For a presence it is a probability.
        """
        return means

    def require_possible(self, layout: Layout, zero_offset: Bools) -> None:  # noqa: B027
        """Refuse events that could only come from the sites where an offset is log(0)."""

    def loglik(self, layout: Layout, log_rates: Floats, theta: Floats) -> float:
        """Return the log-likelihood at these log intensities, one for each site of the layout."""

        def term_of(loss: Loss) -> Term:
            return Term(loss, np.empty((len(log_rates), 0)), np.empty(0, int), (), log_rates)

        terms = self.terms(layout, term_of, theta)
        return -sum(term.loss.in_predictor(theta, term.fixed_part(theta)).value for term in terms)

    @property
    @abstractmethod
    def is_empty(self) -> bool:
        """Whether the survey covers no ground at all."""

    @abstractmethod
    def describe(self, unit: str | None) -> str:
        """Put the survey in words, for a summary. `unit` is that of the plane."""

    @abstractmethod
    def layout(self, study: StudyArea, choices: CoxChoices, memo: dict[int, object]) -> Layout:
        """Return the n sites at which the intensity is needed, with their `counts` (n,).

        `memo` lets surveys of one `study` share a quadrature.
        """

    @abstractmethod
    def terms(self, layout: Layout, term_of: TermOf, start: Floats) -> list[Term]:
        """Return the terms whose losses add up to minus the survey's log-likelihood.

        The first has the intensity in its predictor: `term_of` makes a term from a loss of the log
        intensity (n,) at the layout's sites. `start` is a first guess at theta.
        """

    @abstractmethod
    def within(self, shape: shapely.Geometry, region: Region) -> Self:
        """Return the part of the survey that was made inside `shape`, which is in the plane."""

    @abstractmethod
    def during(self, indices: Collection[int]) -> Self:
        """Return the part of the survey that was made in these time slices."""

    @abstractmethod
    def drawn(
        self,
        predictor: Predictor,
        choices: CoxChoices,
        theta: Floats,
        latent: Floats | None,
        rng: np.random.Generator,
        max_events: int,
    ) -> Self:
        """Return the same survey with new results, simulated at `theta` and `latent`."""

    @abstractmethod
    def table(self, region: Region) -> pd.DataFrame:
        """Return the survey's results as a GeoDataFrame, in the user's CRS."""


def with_columns(sites: Sites, columns: pd.DataFrame, rows: Ints) -> Sites:
    """Return the sites with any of `columns` that they lack. Site i takes row `rows[i]`."""
    missing = columns.drop(columns=sites.table.columns, errors="ignore").iloc[rows]
    return replace(sites, table=pd.concat([sites.table, missing.reset_index(drop=True)], axis=1))
