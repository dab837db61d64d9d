"""The likelihood of a log-Gaussian Cox process: one intensity, and the ways it was observed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.extrapolation import limited
from spatiohawkes.background.smooths import Block
from spatiohawkes.background.spatial import Background, Share, covariate_sample, relaid
from spatiohawkes.data.checks import refuse_rows
from spatiohawkes.data.formula import NOTHING, Design, has_intercept, offset_level, offset_of
from spatiohawkes.errors import InputError, about, unknown_name
from spatiohawkes.fields.autoregressive import Autoregressive
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Coefficient, Linear
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.observations.families import Family
from spatiohawkes.observations.jitter import Jitter
from spatiohawkes.observations.marks import Mark
from spatiohawkes.observations.points import PointSurvey, Types, in_slice
from spatiohawkes.observations.surveys import CoxChoices, Layout, Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.support.quadrature import Sites
from spatiohawkes.support.study_area import StudyArea

Designs = Mapping[str, Design]


@dataclass(frozen=True)
class Pattern:
    """The events in the plane with their slices, marks or types. Or `surveys`, and their places."""

    xy: Floats
    slice: Ints
    marks: list[Mark] = field(default_factory=list)
    types: Types | None = None
    surveys: list[Survey] = field(default_factory=list)

    @classmethod
    def of(cls, surveys: list[Survey]) -> "Pattern":
        xy = np.concatenate([survey.xy for survey in surveys])
        return cls(xy, np.zeros(len(xy), int), surveys=surveys)

    def take(self, rows: Any) -> "Pattern":
        marks, types = [mark.take(rows) for mark in self.marks], self.types
        types = types and replace(types, codes=types.codes[rows])
        return Pattern(self.xy[rows], self.slice[rows], marks, types)

    def observations(self, choices: CoxChoices) -> list[Survey]:
        """Each type is a survey with a field of its own, and a plain pattern one with no name."""
        if self.surveys:
            return self.surveys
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

    def field_tags(self, choices: CoxChoices) -> list[str]:
        """What ends the names of each field's coefficients."""
        steps = [step for mark in self.marks for step in mark.steps]
        owners: list[Survey | Mark] = [*self.observations(choices), *steps]
        return ["", *(f"[{own.name}]" for own in owners if own.own_field)] if choices.gmrf else []

    @property
    def busiest(self) -> Floats:
        """The fullest slice's places. A fixed station that is visited in each is no repeat."""
        return self.xy[self.slice == np.bincount(self.slice).argmax()]


class SurveyPart(NamedTuple):
    survey: Survey
    predictor: Background  # The intensity as that survey sees it, at unit effort.


@dataclass(frozen=True)
class MarkPart:
    """A Gaussian mark's predictor is in units of `unit`, so that it is of order one."""

    mark: Mark
    predictor: Background
    unit: float
    dispersion: int | None

    @property
    def loss(self) -> Family:
        mark = self.mark
        return mark.distribution(mark.values / self.unit, mark.sizes, self.dispersion, self.unit)


@dataclass(frozen=True)
class CoxModel:
    """All that a fit keeps. The priors and terms are built from it when they are wanted.

    The latent vector holds the fields, in the order of their tags, and then the `blocks`.
    """

    choices: CoxChoices
    pattern: Pattern
    parameters: Parameters
    background: Background
    surveys: list[SurveyPart]
    marks: list[MarkPart]
    covariate_sample: pd.DataFrame

    @classmethod
    def build(
        cls, study: StudyArea, pattern: Pattern, choices: CoxChoices, designs: Designs | None = None
    ) -> tuple["CoxModel", list[Any], list[Term]]:
        """The model, its priors and its terms. With no events it serves a simulation.

        A saved fit brings its trained `designs`.
        """
        surveys, memo = pattern.observations(choices), dict[int, object]()
        layouts = [_laid_out(survey, study, choices, memo) for survey in surveys]
        assembly = _Assembly(study, pattern, choices, layouts, designs or {})
        seen = [assembly.add_survey(*own) for own in zip(surveys, layouts, strict=True)]
        assembly.report_uncentred(seen)
        steps = [step for mark in pattern.marks for step in mark.steps]
        at_events = [mark_sites(study, step, pattern, choices) for step in steps]
        marks = [assembly.add_mark(*own) for own in zip(steps, at_events, strict=True)]
        parameters, background = assembly.parameters, assembly.background
        background.bound_ranges(parameters, pattern.xy, min(survey.grain for survey in surveys))
        model = cls(choices, pattern, parameters, background, seen, marks, assembly.sample)
        model = model.changed(partial(replace, width=assembly.width))
        terms = []
        for (survey, predictor), layout in zip(model.surveys, layouts, strict=True):
            terms += survey.terms(
                layout, partial(predictor.term, sites=layout.sites), parameters.start
            )
        for part, sites in zip(model.marks, at_events, strict=True):
            if len(part.mark.values):
                terms.append(part.predictor.term(part.loss, sites))
        return model, [*assembly.fields, *model.blocks], terms

    def changed(self, change: Callable[[Background], Background]) -> "CoxModel":
        """With each predictor changed."""
        return replace(
            self,
            background=change(self.background),
            surveys=[part._replace(predictor=change(part.predictor)) for part in self.surveys],
            marks=[replace(part, predictor=change(part.predictor)) for part in self.marks],
        )

    def priors(self) -> list[Any]:
        """The fields' priors again. They hold factorisations, which a fit does not keep."""
        return [
            relaid(
                _prior(self.background, self.choices, own := Parameters(), tag),
                own,
                self.parameters,
            )
            for tag in self.field_tags
        ]

    @property
    def predictors(self) -> list[Background]:
        return [part.predictor for part in self.surveys] + [part.predictor for part in self.marks]

    def own_terms(self, owner: str) -> Background:
        """The regression of a survey, a type or a mark, without the common one."""
        found = {part.mark.name: part.predictor for part in self.marks}
        for survey, predictor in self.surveys:
            blocks = predictor.blocks[len(self.background.blocks) :]
            for design, slots in predictor.added:
                own = replace(predictor, design=design, slots=slots, added=(), blocks=blocks)
                found[survey.name] = own
        if str(owner) not in found:
            raise unknown_name("owner of a formula", owner, found)
        return found[str(owner)]

    def steps_of(self, mark: Mark) -> list[MarkPart]:
        names = [step.name for step in mark.steps]
        return [part for part in self.marks if part.mark.name in names]

    @property
    def blocks(self) -> list[Block]:
        found = {block.first: block for own in self.predictors for block in own.blocks}
        return [found[first] for first in sorted(found)]

    @property
    def designs(self) -> dict[str, Design]:
        """By the tag of their owner."""
        found = {"": self.background.design}
        found |= {f"[{part.mark.name}]": part.predictor.design for part in self.marks}
        for survey, predictor in self.surveys:
            found |= {f"[{survey.name}]": design for design, _ in predictor.added}
            if isinstance(survey, TransectSurvey) and survey.sightings.scale is not None:
                found[f"detection[{survey.name}]"] = survey.sightings.scale.design
        return found

    @property
    def maps(self) -> list[tuple[PointSurvey, Background]]:
        """The surveys that are maps of events."""
        return [(own, predictor) for own, predictor in self.surveys if isinstance(own, PointSurvey)]

    @property
    def jitter(self) -> Jitter | None:
        """Of all the maps together."""
        each = (survey.jitter(self.background.study, self.choices) for survey, _ in self.maps)
        found = [own for own in each if own is not None]
        return (
            Jitter(np.concatenate([own.moves for own in found]), found[0].cell) if found else None
        )

    @property
    def field_tags(self) -> list[str]:
        return self.pattern.field_tags(self.choices)

    def leading_tag(self, theta: Floats) -> str:
        """Of the field that the mesh must suit: among those of types, the strongest."""
        tags = self.field_tags if self.pattern.types else []
        return max(tags, key=lambda tag: self.parameters.value(f"stdev{tag}", theta), default="")

    def at(self, predictor: Background, index: int) -> Background:
        """A predictor in one slice. Beyond the fitted ones, the caller must move its offsets."""
        nodes = 0 if predictor.mesh is None else len(predictor.mesh.nodes)
        start = nodes * min(index, self.choices.n_slices - 1)
        offsets = tuple(offset + start for offset in predictor.offsets)
        return replace(
            predictor, study=self.choices.study_at(predictor.study, index), offsets=offsets
        )


class _Assembly:
    """The parameters and the latent vector, as each observation adds its own."""

    def __init__(
        self,
        study: StudyArea,
        pattern: Pattern,
        choices: CoxChoices,
        layouts: list[Layout],
        designs: Designs,
    ) -> None:
        self.parameters, self._choices, self._designs = Parameters(), choices, designs
        surveys, sites = pattern.observations(choices), _all_sites(study, layouts)
        self._anchor = None if pattern.types else anchor_of(surveys)
        self._levels = {
            own.name: np.log(own.rate(at))
            - offset_level(own.formula, at.sites.table, at.sites.areas)
            for own, at in zip(surveys, layouts, strict=True)
        }
        self._level = 0.0 if self._anchor is None else self._levels[self._anchor.name]
        self.background = Background.add_to(
            self.parameters,
            study,
            sites,
            np.exp(self._level) * sites.areas.sum(),
            gmrf=choices.gmrf,
            options=choices.options,
            design=Design.empty() if pattern.types else designs.get(""),
            n_fields=len(pattern.field_tags(choices)),
            n_slices=choices.n_slices,
        )
        if "" not in designs and not any(map(partial(_sees_all, study), surveys)):
            design = limited(self.background.design, study.covariates)
            self.background = replace(self.background, design=design)
        self.sample, self.width = covariate_sample(sites), self.background.width
        self.fields: list[Any] = []
        if choices.gmrf:
            self._add_field("")

    def add_survey(self, survey: Survey, layout: Layout) -> SurveyPart:
        sites, tag = layout.sites, f"[{survey.name}]"
        predictor = replace(self.background, study=survey.study_of(self.background.study))
        with about_survey(survey.name):
            if survey.covariates is not None:
                anchors = self._anchor is not None and self._anchor.name == survey.name
                design = self._designs.get(tag) or self._trained(survey, sites, anchors=anchors)
                level = (self._levels[survey.name] - self._level) * ("intercept" in design.names)
                if not survey.n_events and "intercept" in design.names:
                    raise InputError("There are no events, to estimate its own intercept from.")
                slots, blocks = self._add_regression(design, survey.name, level)
                predictor = replace(
                    predictor, added=((design, slots),), blocks=predictor.blocks + blocks
                )
            survey = survey.declared(self.parameters, layout, self._designs)
        if survey.own_field:
            predictor = replace(predictor, shares=(*predictor.shares, self._add_field(tag)))
        return SurveyPart(survey, predictor)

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
            moved = Linear.of(dict(zip(slots, design.centring, strict=True)))
            for name in ("intercept", *(f"intercept[{survey.name}]" for survey, _ in surveys)):
                if isinstance(old := coefficients.get(name), Coefficient):
                    linear = old.linear.less(moved, -1.0 if name == "intercept" else 1.0)
                    coefficients[name] = replace(old, linear=linear)

    def add_mark(self, mark: Mark, sites: Sites) -> MarkPart:
        parameters, tag, seen = self.parameters, f"[{mark.name}]", len(mark.values) > 0
        unit = float(mark.values.std()) if seen and mark.distribution.has_unit else 1.0
        family = mark.distribution(mark.values / unit, mark.sizes)
        formula = None if mark.covariates.formula == "~ 1" else mark.covariates.formula
        design = self._designs.get(tag) or Design.train(formula, sites.table, sites.areas)
        level = family.typical_predictor() if seen else 0.0
        offset = design.offset(sites.table)
        refuse_rows(offset == NOTHING, f"The offset of the mark {mark.name} is log(0)")
        level -= offset.mean() / unit
        slots, blocks = self._add_regression(design, mark.name, level, unit)
        sharing = parameters.reserve(f"sharing{tag}", 0.0)
        parameters.define(f"sharing{tag}", IDENTITY, {sharing: unit})
        dispersion, shares = None, [Share(0, sharing)]
        if name := family.dispersion:
            start = family.typical_dispersion() if seen else 1.0
            dispersion = parameters.add(name + tag, LOG, start, 1e-4, family.largest_dispersion)
            _rescale(parameters, unit, tag=tag, **{name: 1})
        if mark.own_field:
            shares.append(self._add_field(tag))
            _rescale(parameters, unit, stdev=1, log_tau=-1, tag=tag)
        predictor = replace(
            self.background,
            study=replace(self.background.study, covariates=mark.covariates),
            design=design,
            slots=slots,
            shares=tuple(shares),
            blocks=blocks,
            unit=unit,
        )
        return MarkPart(mark, predictor, unit, dispersion)

    def _add_field(self, tag: str) -> Share:
        self.fields.append(_prior(self.background, self._choices, self.parameters, tag))
        return Share(len(self.fields) - 1)

    def _add_regression(
        self, design: Design, owner: str, level: float, unit: float = 1.0
    ) -> tuple[Ints, tuple[Block, ...]]:
        names = [f"{name}[{owner}]" for name in design.names]
        start, dimensions = level * design.unit_level, 2 + (self._choices.n_slices > 1)
        slots = self.parameters.add_regression(names, unit * design.transform, start)
        blocks = Block.all_in(design, self.parameters, self.width, dimensions, owner, unit)
        self.width += sum(len(block.coordinates) for block in blocks)
        return slots, blocks


def anchor_of(surveys: list[Survey]) -> Survey:
    """The survey that sets the intensity's level, and so has no intercept of its own.

    If every formula has one, it is the first survey that is more than a map of events.
    """
    return min(
        surveys,
        key=lambda own: (
            own.formula is not None and has_intercept(own.formula),
            isinstance(own, PointSurvey),
        ),
    )


def _sees_all(study: StudyArea, survey: Survey) -> bool:
    """Say whether a survey looked at the whole domain, so that nothing is extrapolated."""
    return isinstance(survey, PointSurvey) and not survey.study_of(study).has_effort


def about_survey(name: str) -> Any:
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
    """What the common formula learns from, with the same weight for each survey."""
    names, each = list(study.covariates.sources), [layout.sites for layout in layouts]
    if len(each) == 1:
        return replace(each[0], table=each[0].table[names])
    return reduce(add, [Sites(own.table[names], own.areas / own.areas.sum(), None) for own in each])


def _prior(background: Background, choices: CoxChoices, parameters: Parameters, tag: str) -> Any:
    space = background.field(parameters, tag)
    if choices.slices is None:
        return space
    return Autoregressive(space, choices.slices.steps, parameters, tag)


def mark_sites(study: StudyArea, mark: Mark, pattern: Pattern, choices: CoxChoices) -> Sites:
    """The events, in their own order. A simulation has none yet, and learns from the domain."""
    own, count = replace(study, covariates=mark.covariates), choices.n_slices
    surveys = [choices.study_at(own, index) for index in range(count)]
    if not len(pattern.xy):
        return reduce(add, [now.integral_sites() for now in surveys])
    parts = [
        in_slice(
            Sites.of_events(pattern.xy[pattern.slice == k], surveys[k].covariates, study.mesh),
            k,
            count,
        )
        for k in np.unique(pattern.slice)
    ]
    sites = reduce(add, parts).take(np.argsort(np.argsort(pattern.slice, kind="stable")))
    return Sites(pd.concat([sites.table, mark.columns], axis=1), np.ones(len(sites)), sites.basis)


def _rescale(parameters: Parameters, unit: float, tag: str, **powers: int) -> None:
    """Report coefficients on a log scale in the mark's own units."""
    for name, power in powers.items():
        old = parameters.coefficients[name + tag]
        assert isinstance(old, Coefficient)
        linear = old.linear._replace(offset=old.linear.offset + power * np.log(unit))
        parameters.coefficients[name + tag] = replace(old, linear=linear)


def require_effort(
    study: StudyArea, choices: CoxChoices, pattern: Pattern, kept: Any, locs: Any
) -> None:
    """An event where nobody looked, or where an offset leaves no intensity, has no likelihood."""
    unseen, barren = np.zeros((2, len(kept)), bool)
    codes = np.zeros(len(kept), int) if pattern.types is None else pattern.types.codes
    for code, survey in enumerate(pattern.observations(choices)):
        assert isinstance(survey, PointSurvey)
        for k in np.unique(pattern.slice[kept & (codes == code)]):
            rows = kept & (codes == code) & (pattern.slice == k)
            now = choices.study_at(survey.study_of(study), k)
            unseen[rows] = np.isneginf(now.log_effort(pattern.xy[rows])) | (
                choices.exposure(k) == 0
            )
            barren[rows] = survey.is_barren(now, pattern.xy[rows])
    refuse_rows(unseen, "There are events where the effort is zero", locs)
    refuse_rows(barren, "There are events where the offset is log(0)", locs)
