"""A log-Gaussian Cox process has one intensity, and a likelihood for each way it was observed."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.background.extrapolation import limited
from spatiohawkes.components.base import Component, Prior, priors_of
from spatiohawkes.components.declaring import FieldMaker, count_fields
from spatiohawkes.components.field import Field, finest_field
from spatiohawkes.components.smooths import add_penalised
from spatiohawkes.errors import InputError, about, unknown_name
from spatiohawkes.fields.options import FieldOptions
from spatiohawkes.formulas.formula import NOTHING, Design, has_intercept, offset_of
from spatiohawkes.inference.coefficients import IDENTITY, Coefficient, Linear
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.integration.quadrature import Sites
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.models.delta import WEIGHT, declare_encounters, delta_survey, delta_terms
from spatiohawkes.observations.jitter import Jitter
from spatiohawkes.observations.marks import Mark
from spatiohawkes.observations.measurements import (
    on_one_scale,
    predictor_at,
    typical_offset,
    unit_of,
)
from spatiohawkes.observations.points import PointSurvey, Types, require_possible_events
from spatiohawkes.observations.presence_background import BackgroundSurvey
from spatiohawkes.observations.surveys import CoxChoices, Layout, Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.predictor import Predictor, bound_ranges, covariate_sample, laid_out

Designs = Mapping[str, Design]


@dataclass(frozen=True)
class Pattern:
    """The data of a fit: events with their slices, marks or types, or else `surveys`."""

    xy: Floats
    slice: Ints
    marks: list[Mark] = field(default_factory=list)
    types: Types | None = None
    surveys: list[Survey] = field(default_factory=list)

    @classmethod
    def of(cls, surveys: list[Survey]) -> "Pattern":
        xy = np.concatenate([survey.xy for survey in surveys])
        indices = np.concatenate([survey.slice_of_places for survey in surveys])
        return cls(xy, indices, surveys=surveys)

    def take(self, rows: Ints | Bools) -> "Pattern":
        marks = [mark.take(rows) for mark in self.marks]
        types = self.types
        types = types and replace(types, codes=types.codes[rows])
        return Pattern(self.xy[rows], self.slice[rows], marks, types)

    def observations(self, choices: CoxChoices) -> list[Survey]:
        """Return the data as surveys: one per type, or one with no name for a plain pattern."""
        if self.surveys:
            return on_one_scale(self.surveys)
        whole = PointSurvey(name="", xy=self.xy, slice=self.slice, cell=choices.cell)
        if (types := self.types) is None:
            return [whole]
        return [
            replace(
                whole,
                name=str(label),
                xy=self.xy[types.codes == k],
                slice=self.slice[types.codes == k],
                covariates=types.covariates[k],
                own_field=choices.gmrf,
            )
            for k, label in enumerate(types.labels)
        ]

    def count_fields(self, study: StudyArea, choices: CoxChoices) -> int:
        """Return how many fields a model of this pattern has, to size its mesh by."""
        steps = [step for mark in self.marks for step in mark.steps]
        owners = [(survey.formula, survey.own_field) for survey in self.observations(choices)]
        owners += [(step.covariates.formula, step.own_field) for step in steps]
        n_predictors = 1 if delta_survey(self.surveys) is None else 2
        owners += [(study.covariates.formula, choices.gmrf)] * n_predictors
        return sum(count_fields(formula, usual=usual) for formula, usual in owners)

    @property
    def busiest(self) -> Floats:
        """The places in the slice with the most events.

        Taking one slice keeps a station that is visited in every slice from counting as a repeat.
        """
        return self.xy[self.slice == np.bincount(self.slice).argmax()]


class SurveyPart(NamedTuple):
    survey: Survey
    predictor: Predictor  # The intensity as that survey sees it, at unit effort.


@dataclass(frozen=True)
class MarkPart:
    """A mark whose family's parameters are declared, with its predictor."""

    mark: Mark
    predictor: Predictor


@dataclass(frozen=True)
class CoxModel:
    """A Cox process as a fit keeps it. The priors and terms are built from it when needed.

    `components` are those of all its predictors, in their order in the latent vector.
    """

    choices: CoxChoices
    pattern: Pattern
    parameters: Parameters
    components: list[Component]
    background: Predictor
    surveys: list[SurveyPart]
    marks: list[MarkPart]
    covariate_sample: pd.DataFrame
    encounters: Predictor | None = None  # The predictor of n, in a delta-gamma model.

    @classmethod
    def build(
        cls, study: StudyArea, pattern: Pattern, choices: CoxChoices, designs: Designs | None = None
    ) -> tuple["CoxModel", list[Prior], list[Term]]:
        """Return the model, its priors and its terms. With no events it serves a simulation.

        A saved fit brings its trained `designs`.
        """
        surveys = pattern.observations(choices)
        quadratures: dict[int, object] = {}
        layouts = [_laid_out(survey, study, choices, quadratures) for survey in surveys]
        assembly = _Assembly(study, pattern, choices, layouts, designs or {})
        seen = [assembly.add_survey(*pair) for pair in zip(surveys, layouts, strict=True)]
        assembly.report_uncentred(seen)
        steps = [step for mark in pattern.marks for step in mark.steps]
        at_events = [mark_sites(study, step, pattern, choices) for step in steps]
        marks = [assembly.add_mark(*pair) for pair in zip(steps, at_events, strict=True)]
        parameters = assembly.parameters
        components, place = laid_out(
            *(part.predictor for part in seen), *(part.predictor for part in marks)
        )
        model = cls(
            choices,
            pattern,
            parameters,
            components,
            assembly.background,
            seen,
            marks,
            assembly.sample,
            assembly.encounters,
        ).changed(place)
        bound_ranges(parameters, model.fields, pattern.xy, min(survey.grain for survey in surveys))
        terms = []
        for (survey, predictor), layout in zip(model.surveys, layouts, strict=True):
            term_of = partial(predictor.term, sites=layout.sites)
            if (encounters := model.encounters) is None:
                terms += survey.terms(layout, term_of, parameters.start)
            else:
                terms += delta_terms(survey, predictor, encounters, layout.sites, parameters.start)
        for part, sites in zip(model.marks, at_events, strict=True):
            if len(part.mark.response.values):
                terms.append(part.predictor.term(part.mark.response.loss, sites))
        return model, model.priors(), terms

    def changed(self, change: Callable[[Predictor], Predictor]) -> "CoxModel":
        """Return the model with each of its predictors changed."""
        return replace(
            self,
            background=change(self.background),
            encounters=self.encounters and change(self.encounters),
            surveys=[part._replace(predictor=change(part.predictor)) for part in self.surveys],
            marks=[replace(part, predictor=change(part.predictor)) for part in self.marks],
        )

    def priors(self) -> list[Prior]:
        return priors_of(self.components)

    @property
    def fields(self) -> list[Field]:
        return [part for part in self.components if isinstance(part, Field)]

    @property
    def predictors(self) -> list[Predictor]:
        return [part.predictor for part in self.surveys] + [part.predictor for part in self.marks]

    def own_terms(self, owner: str) -> Predictor:
        """Return the predictor of a survey, a type or a mark, without the common one or fields."""
        found = {part.mark.name: part.predictor for part in self.marks}
        for survey, predictor in self.surveys:
            owned = tuple(part for part in predictor.components if part.owner == survey.name)
            for design, slots in predictor.added:
                found[survey.name] = replace(
                    predictor, design=design, slots=slots, added=(), components=owned
                )
        if str(owner) not in found:
            raise unknown_name("owner of a formula", owner, found)
        return found[str(owner)].without_fields()

    def steps_of(self, mark: Mark) -> list[MarkPart]:
        names = [step.name for step in mark.steps]
        return [part for part in self.marks if part.mark.name in names]

    @property
    def designs(self) -> dict[str, Design]:
        """The trained formulas, by the tag of their owner."""
        found = {"": self.background.design}
        found |= {f"[{part.mark.name}]": part.predictor.design for part in self.marks}
        for survey, predictor in self.surveys:
            found |= {f"[{survey.name}]": design for design, _ in predictor.added}
            if isinstance(survey, TransectSurvey) and survey.sightings.scale is not None:
                found[f"detection[{survey.name}]"] = survey.sightings.scale.design
        return found

    @property
    def maps(self) -> list[tuple[PointSurvey, Predictor]]:
        """The surveys that are maps of events."""
        return [(seen, at) for seen, at in self.surveys if isinstance(seen, PointSurvey)]

    @property
    def jitter(self) -> Jitter | None:
        """The spreading out of events that share a place, over all the maps, or None."""
        each = (survey.jitter(self.background.study, self.choices) for survey, _ in self.maps)
        found = [jitter for jitter in each if jitter is not None]
        return (
            Jitter(np.concatenate([part.moves for part in found]), found[0].cell) if found else None
        )

    @property
    def intensity_fields(self) -> list[Field]:
        """The fields of the events' intensity, as against those of their marks."""
        owners = {"", *(survey.name for survey, _ in self.surveys if self.pattern.types)}
        return [field for field in self.fields if field.owner in owners]

    def leading_field(self, theta: Floats) -> Field:
        """Return the field that the mesh must suit. Among those of types it is the strongest."""
        if self.pattern.types:
            return max(self.fields, key=lambda field: field.stdev(theta))
        return finest_field(self.intensity_fields, theta)

    def at(self, predictor: Predictor, index: int) -> Predictor:
        """Return a predictor in one slice. Beyond the fitted ones its fields are the last's."""
        return self.choices.at(predictor, index)


class _Assembly:
    """The parameters and the components of a model, as each observation adds its own."""

    def __init__(
        self,
        study: StudyArea,
        pattern: Pattern,
        choices: CoxChoices,
        layouts: list[Layout],
        designs: Designs,
    ) -> None:
        self.parameters = Parameters()
        self._designs = designs
        surveys = pattern.observations(choices)
        sites = _all_sites(study, layouts)
        self._anchor = None if pattern.types else anchor_of(surveys)
        self._levels = {
            survey.name: float(predictor_at(survey, survey.rate(layout)))
            - typical_offset(survey, survey.formula, layout.sites)
            for survey, layout in zip(surveys, layouts, strict=True)
        }
        self._level = 0.0 if self._anchor is None else self._levels[self._anchor.name]
        unit = unit_of(surveys[0])
        options = choices.options
        common = Predictor.declared(
            self.parameters,
            study,
            sites,
            self._level - typical_offset(surveys[0], study.covariates.formula, sites),
            options if choices.gmrf else FieldOptions(approximation=options.approximation),
            Design.empty() if pattern.types else designs.get(""),
            unit,
        )
        if "" not in designs and not any(map(partial(_sees_all, study), surveys)):
            common = replace(common, design=limited(common.design, study.covariates))
        steps = None if choices.slices is None else choices.slices.steps
        if options.stdev_prior is not None:
            stdev, chance = options.stdev_prior
            options = replace(options, stdev_prior=(stdev / unit, chance))
        self._fields_of = FieldMaker(self.parameters, study, options, steps).fields_of
        fields = self._fields_of(
            study.covariates.formula, common.design, usual=choices.gmrf, unit=unit
        )
        self.background = common.with_components(*fields)
        self.encounters = None
        if (delta := delta_survey(surveys)) is not None:
            self.encounters = declare_encounters(self.parameters, self.background, delta.response)
            self.background = self.background.with_components(
                *add_penalised(self.parameters, common.design, WEIGHT),
                *self._fields_of(
                    study.covariates.formula, common.design, usual=choices.gmrf, owner=WEIGHT
                ),
            )
        self.sample = covariate_sample(sites)

    def add_survey(self, survey: Survey, layout: Layout) -> SurveyPart:
        sites = layout.sites
        name = survey.name
        predictor = replace(self.background, study=survey.study_of(self.background.study))
        design = Design.empty()
        with about_survey(name):
            if survey.covariates is not None:
                anchors = self._anchor is not None and self._anchor.name == name
                design = self._designs.get(f"[{name}]") or self._trained(
                    survey, sites, anchors=anchors
                )
                level = (self._levels[name] - self._level) * ("intercept" in design.names)
                if not survey.n_events and "intercept" in design.names:
                    raise InputError("There are no events, to estimate its own intercept from.")
                slots, penalised = self._add_regression(design, name, level, predictor.unit)
                predictor = replace(predictor, added=((design, slots),)).with_components(*penalised)
            survey = survey.declared(self.parameters, layout, self._designs)
            fields = self._fields_of(
                survey.formula, design, usual=survey.own_field, owner=name, unit=predictor.unit
            )
        return SurveyPart(survey, predictor.with_components(*fields))

    def _trained(self, survey: Survey, sites: Sites, *, anchors: bool) -> Design:
        design = Design.train_on(survey.formula, sites.table, sites.areas, intercept=not anchors)
        lost_intercept = anchors and survey.formula and has_intercept(survey.formula)
        if lost_intercept and design.names and "intercept" in self.background.design.names:
            return design.centred(sites.table, sites.areas)
        return design

    def report_uncentred(self, surveys: list[SurveyPart]) -> None:
        """Give the intercepts at zero of the terms that were centred, as a user reads them."""
        coefficients = self.parameters.coefficients
        for design, slots in (added for _, predictor in surveys for added in predictor.added):
            if design.centring is None:
                continue
            moved = Linear.of(dict(zip(slots, self.background.unit * design.centring, strict=True)))
            for name in ("intercept", *(f"intercept[{survey.name}]" for survey, _ in surveys)):
                if isinstance(old := coefficients.get(name), Coefficient):
                    linear = old.linear.less(moved, -1.0 if name == "intercept" else 1.0)
                    coefficients[name] = replace(old, linear=linear)

    def add_mark(self, mark: Mark, sites: Sites) -> MarkPart:
        parameters = self.parameters
        tag = f"[{mark.name}]"
        unit = mark.response.natural_unit
        response = replace(mark.response, unit=unit)
        formula = None if mark.covariates.formula == "~ 1" else mark.covariates.formula
        design = self._designs.get(tag) or Design.train(formula, sites.table, sites.areas)
        level = float(response.predictor_at(response.typical_mean)) if len(response.values) else 0.0
        offset = design.offset(sites.table)
        refuse_rows(offset == NOTHING, f"The offset of the mark {mark.name} is log(0)")
        level -= offset.mean() / unit
        slots, penalised = self._add_regression(design, mark.name, level, unit)
        shared = tuple(field for field in self.background.fields if field.is_additive)
        if not shared:
            raise InputError("Marks share the events' field, so the formula needs + field().")
        sharing = parameters.reserve(f"sharing{tag}", 0.0)
        parameters.define(f"sharing{tag}", IDENTITY, {sharing: unit})
        response = response.declared(parameters, tag)
        fields = self._fields_of(formula, design, usual=mark.own_field, owner=mark.name, unit=unit)
        predictor = replace(
            self.background,
            study=replace(self.background.study, covariates=mark.covariates),
            design=design,
            slots=slots,
            components=(*fields, *penalised),
            shared=shared,
            sharing=sharing,
            unit=unit,
        )
        return MarkPart(replace(mark, response=response), predictor)

    def _add_regression(
        self, design: Design, owner: str, level: float, unit: float = 1.0
    ) -> tuple[Ints, tuple[Component, ...]]:
        names = [f"{name}[{owner}]" for name in design.names]
        start = level * design.unit_level
        slots = self.parameters.add_regression(names, unit * design.transform, start)
        return slots, add_penalised(self.parameters, design, owner, unit)


def anchor_of(surveys: list[Survey]) -> Survey:
    """Return the survey that sets the intensity's level, and so has no intercept of its own.

    If every formula has one, it is the first survey that is more than a map of events.
    """
    return min(
        surveys,
        key=lambda survey: (
            survey.formula is not None and has_intercept(survey.formula),
            isinstance(survey, PointSurvey | BackgroundSurvey),
        ),
    )


def _sees_all(study: StudyArea, survey: Survey) -> bool:
    """Say whether a survey looked at the whole domain, so that nothing is extrapolated."""
    return isinstance(survey, PointSurvey) and not survey.study_of(study).has_effort


def about_survey(name: str) -> AbstractContextManager[None]:
    return about(f"In {name!r}" if name else "")


def _laid_out(
    survey: Survey, study: StudyArea, choices: CoxChoices, memo: dict[int, object]
) -> Layout:
    with about_survey(survey.name):
        if survey.is_empty:
            raise InputError("Nothing is left of the survey.")
        layout = survey.layout(survey.study_of(study), choices, memo)
        if len(layout.row):
            formulas = study.covariates.formula, survey.formula
            offsets = [offset_of(formula, layout.sites.table) for formula in formulas]
            survey.require_possible(layout, np.minimum(*offsets) == NOTHING)
    return layout


def _all_sites(study: StudyArea, layouts: list[Layout]) -> Sites:
    """Return what the common formula learns from, with the same weight for each survey."""
    names = list(study.covariates.sources)
    each = [layout.sites for layout in layouts]
    if len(each) == 1:
        return replace(each[0], table=each[0].table[names])
    return reduce(add, [Sites(at.table[names], at.areas / at.areas.sum(), None) for at in each])


def mark_sites(study: StudyArea, mark: Mark, pattern: Pattern, choices: CoxChoices) -> Sites:
    """Return sites at the events, in order. A simulation has none, and learns from the domain."""
    study = replace(study, covariates=mark.covariates)
    if not len(pattern.xy):
        return choices.integral_sites(study)
    sites = Sites.of_events(pattern.xy, mark.covariates, study.mesh, choices.moments(pattern.slice))
    table = pd.concat([sites.table, mark.columns], axis=1)
    return replace(sites, table=table, areas=np.ones(len(sites)))


def require_effort(
    study: StudyArea, choices: CoxChoices, pattern: Pattern, kept: Bools, locs: object
) -> None:
    """Refuse `kept` events that have no likelihood, as nobody looked there or none can happen."""
    codes = 0 if pattern.types is None else pattern.types.codes
    surveys = cast(list[PointSurvey], pattern.take(kept).observations(choices))
    maps = [(survey, kept & (codes == code)) for code, survey in enumerate(surveys)]
    require_possible_events(study, choices, maps, locs)
