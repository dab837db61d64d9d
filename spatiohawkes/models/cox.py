"""The likelihood of a log-Gaussian Cox process, with any marks and time slices."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from spatiohawkes._types import Floats, Ints
from spatiohawkes.background.spatial import Background, Share, covariate_sample, relaid, shifted
from spatiohawkes.data.checks import refuse_rows
from spatiohawkes.data.formula import Design
from spatiohawkes.data.slices import Slices
from spatiohawkes.errors import InputError
from spatiohawkes.fields.autoregressive import Autoregressive
from spatiohawkes.fields.options import PLAIN, FieldOptions
from spatiohawkes.inference.coefficients import IDENTITY, LOG, Coefficient
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.terms import Term
from spatiohawkes.observations.events import PoissonLoss
from spatiohawkes.observations.families import Family
from spatiohawkes.observations.jitter import Jitter
from spatiohawkes.observations.marks import Mark
from spatiohawkes.support.quadrature import Sites, dual_counts
from spatiohawkes.support.resolution import edge_near
from spatiohawkes.support.study_area import StudyArea


@dataclass(frozen=True)
class Pattern:
    """The events in the plane, each with its slice and its marks."""

    xy: Floats
    slice: Ints
    marks: list[Mark] = field(default_factory=list)

    def take(self, rows: Any) -> "Pattern":
        return Pattern(self.xy[rows], self.slice[rows], [mark.take(rows) for mark in self.marks])

    @property
    def busiest(self) -> Floats:
        """The fullest slice's places. A fixed station that is visited in each is no repeat."""
        return self.xy[self.slice == np.bincount(self.slice).argmax()]


@dataclass(frozen=True)
class CoxChoices:
    method: str = "exact"
    gmrf: bool = True
    options: FieldOptions = PLAIN
    slices: Slices | None = None
    cell: list[float] | None = None  # What a place stands for, where many repeat.

    @property
    def n_slices(self) -> int:
        return 1 if self.slices is None else len(self.slices)

    @property
    def jitters(self) -> bool:
        """Laplace fits take the events as they are, to agree with other software's."""
        return self.gmrf and self.method == "exact" and self.options.approximation != "laplace"

    def study_at(self, study: StudyArea, index: int) -> StudyArea:
        return study if self.slices is None else study.at_time(self.slices.moment(index))

    def exposure(self, index: int) -> float:
        return 1.0 if self.slices is None else self.slices.exposure(index)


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
    """All that a fit keeps. The priors and terms are built from it when they are wanted."""

    choices: CoxChoices
    pattern: Pattern
    parameters: Parameters
    background: Background
    marks: list[MarkPart]
    covariate_sample: pd.DataFrame

    @classmethod
    def build(
        cls, study: StudyArea, pattern: Pattern, choices: CoxChoices, designs: Sequence[Design] = ()
    ) -> tuple["CoxModel", list[Any], list[Term]]:
        """The model, its fields' priors and its terms. With no events it serves a simulation.

        A saved fit brings its trained `designs`: the background's, then each mark's.
        """
        parameters, (sites, loss) = Parameters(), _point_rows(study, pattern, choices)
        total, trained = max(len(pattern.xy), 1), iter(designs)
        background = Background.add_to(
            parameters,
            study,
            sites,
            total,
            gmrf=choices.gmrf,
            options=choices.options,
            design=next(trained, None),
        )
        size = background.width * choices.n_slices
        count = 1 + sum(mark.own_field for mark in pattern.marks)
        background = replace(
            background, offsets=tuple(size * k for k in range(count)), width=size * count
        )
        priors = [_prior(background, choices, parameters, "")] if choices.gmrf else []
        terms, marks = [background.term(loss, sites)], []
        for mark in pattern.marks:
            own = mark_sites(background.study, mark, pattern, choices)
            part = _add_mark(parameters, background, mark, own, len(priors), next(trained, None))
            if mark.own_field:
                priors.append(_prior(background, choices, parameters, f"[{mark.name}]"))
                _rescale(parameters, part.unit, stdev=1, log_tau=-1, tag=f"[{mark.name}]")
            if len(mark.values):
                terms.append(part.predictor.term(part.loss, own))
            marks.append(part)
        background.bound_ranges(parameters, pattern.xy)
        model = cls(choices, pattern, parameters, background, marks, covariate_sample(sites))
        return model, priors, terms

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
    def jitter(self) -> Jitter | None:
        return _jitter(self.background.study, self.pattern, self.choices)

    @property
    def field_tags(self) -> list[str]:
        own = [f"[{mark.name}]" for mark in self.pattern.marks if mark.own_field]
        return ["", *own] if self.choices.gmrf else []

    def at(self, predictor: Background, index: int) -> Background:
        """A predictor in one slice. Beyond the fitted ones, the caller must move its offsets."""
        nodes = 0 if predictor.mesh is None else len(predictor.mesh.nodes)
        start = nodes * min(index, self.choices.n_slices - 1)
        offsets = tuple(offset + start for offset in predictor.offsets)
        return replace(
            predictor, study=self.choices.study_at(predictor.study, index), offsets=offsets
        )


def _prior(background: Background, choices: CoxChoices, parameters: Parameters, tag: str) -> Any:
    space = background.field(parameters, tag)
    if choices.slices is None:
        return space
    return Autoregressive(space, choices.slices.steps, parameters, tag)


def _point_rows(
    study: StudyArea, pattern: Pattern, choices: CoxChoices
) -> tuple[Sites, PoissonLoss]:
    """The log intensity at the events less its integral, or the counts' log-probability."""
    parts, counts, constant, area = [], [], 0.0, None
    jitter = _jitter(study, pattern, choices)
    for index in range(choices.n_slices):
        now, xy = choices.study_at(study, index), pattern.xy[pattern.slice == index]
        if area is None or study.varies_in_time:
            area, nodes = (
                now.dual_sites() if choices.method == "dual" else (now.integral_sites(), None)
            )
        sites, own = replace(area, areas=area.areas * choices.exposure(index)), np.zeros(len(area))
        if nodes is not None and len(xy):
            assert study.mesh is not None
            own = dual_counts(study.mesh, nodes, xy)
            if own.sum() < len(xy):
                raise InputError(
                    "Some events lie in dual cells with no effort. Use method='exact'."
                )
            constant += float(gammaln(own + 1).sum() - own @ np.log(sites.areas))
        elif len(xy):
            if jitter is not None:
                xy = jitter.applied(pattern.xy, pattern.slice == index, now.was_surveyed)
            sites += Sites.of_events(xy, now.covariates, study.mesh)
            own, constant = np.append(own, np.ones(len(xy))), constant - now.log_effort(xy).sum()
        parts.append(_in_slice(sites, index, choices.n_slices))
        counts.append(own)
    sites = reduce(add, parts)
    return sites, PoissonLoss(np.concatenate(counts), sites.areas, constant)


def _jitter(study: StudyArea, pattern: Pattern, choices: CoxChoices) -> Jitter | None:
    if not choices.jitters or study.mesh is None or not len(pattern.xy):
        return None
    edge = edge_near(study.mesh, pattern.xy)
    return Jitter.needed(pattern.xy, pattern.slice, choices.cell, edge)


def _in_slice(sites: Sites, index: int, count: int) -> Sites:
    if sites.basis is None:
        return sites
    nodes = sites.basis.shape[1]
    return replace(sites, basis=shifted(sites.basis, index * nodes, count * nodes))


def mark_sites(study: StudyArea, mark: Mark, pattern: Pattern, choices: CoxChoices) -> Sites:
    """The events, in their own order. A simulation has none yet, and learns from the domain."""
    own, count = replace(study, covariates=mark.covariates), choices.n_slices
    surveys = [choices.study_at(own, index) for index in range(count)]
    if not len(pattern.xy):
        return reduce(add, [now.integral_sites() for now in surveys])
    parts = [
        _in_slice(
            Sites.of_events(pattern.xy[pattern.slice == k], surveys[k].covariates, study.mesh),
            k,
            count,
        )
        for k in np.unique(pattern.slice)
    ]
    sites, back = reduce(add, parts), np.argsort(np.argsort(pattern.slice, kind="stable"))
    assert sites.basis is not None
    table = pd.concat([sites.table.iloc[back].reset_index(drop=True), mark.columns], axis=1)
    return Sites(table, np.ones(len(back)), sites.basis[back])


def _add_mark(
    parameters: Parameters,
    background: Background,
    mark: Mark,
    sites: Sites,
    next_field: int,
    design: Design | None,
) -> MarkPart:
    tag, seen = f"[{mark.name}]", len(mark.values) > 0
    unit = float(mark.values.std()) if seen and mark.distribution.has_unit else 1.0
    family = mark.distribution(mark.values / unit, mark.sizes)
    formula = None if mark.covariates.formula == "~ 1" else mark.covariates.formula
    design = design or Design.train(formula, sites.table, sites.areas)
    level = family.typical_predictor() if seen else 0.0
    names = [name + tag for name in design.names]
    slots = parameters.add_regression(names, unit * design.transform, level * design.unit_level)
    sharing = parameters.reserve(f"sharing{tag}", 0.0)
    parameters.define(f"sharing{tag}", IDENTITY, {sharing: unit})
    dispersion = None
    if name := family.dispersion:
        start = family.typical_dispersion() if seen else 1.0
        dispersion = parameters.add(name + tag, LOG, start, 1e-4, family.largest_dispersion)
        _rescale(parameters, unit, tag=tag, **{name: 1})
    shares = (Share(0, sharing), Share(next_field))[: 1 + mark.own_field]
    study = replace(background.study, covariates=mark.covariates)
    predictor = replace(background, study=study, design=design, slots=slots, shares=shares)
    return MarkPart(mark, predictor, unit, dispersion)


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
    """An event where nobody looked has no likelihood."""
    unseen = np.zeros(len(kept), bool)
    for k in np.unique(pattern.slice[kept]):
        rows = kept & (pattern.slice == k)
        effort = choices.study_at(study, k).log_effort(pattern.xy[rows])
        unseen[rows] = np.isneginf(effort) | (choices.exposure(k) == 0)
    refuse_rows(unseen, "There are events where the effort is zero", locs)
