"""The user's events and options for a Cox process, checked and put in one plane."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spatiohawkes._types import Domain, Places
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.errors import InputError, require_choice, unknown_name
from spatiohawkes.estimation.search import read_approximation
from spatiohawkes.fields.options import read_field_options, require_field_for
from spatiohawkes.inputs.checks import (
    column_or_values,
    require_enough_events,
    require_flags,
    require_same_length,
    require_same_order,
)
from spatiohawkes.inputs.limits import refuse_size
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import naming
from spatiohawkes.models.cox import Pattern, require_effort
from spatiohawkes.observations.jitter import cell_of
from spatiohawkes.observations.marks import MarkOptions, mark_columns, read_labels
from spatiohawkes.observations.points import Types
from spatiohawkes.observations.surveys import CoxChoices
from spatiohawkes.spaces.plane.places import read_points
from spatiohawkes.spaces.time.clock import Clock
from spatiohawkes.spaces.time.slices import Slices


@dataclass(frozen=True)
class CoxInputs:
    """The arguments of `fit_lgcp`, as the user gave them."""

    locs: Places
    domain: Domain
    mesh: Any
    formula: Any
    covariates: Any
    effort: Any
    method: str
    gmrf: bool
    outside: str
    timing: tuple[Any, Any, Any, str | None]  # times, time_knots, window and time_unit.
    field: tuple[Any, Any, Any, Any]  # anisotropic, barrier, range_prior and stdev_prior.
    approximation: str | None

    def read(
        self,
        max_events: int,
        marks: Any = None,
        options: MarkOptions | None = None,
        types: Any = None,
    ) -> tuple[StudyArea, Pattern, CoxChoices, list[str]]:
        self._check_choices()
        locs = self.locs
        places = read_points(self.locs)
        require_enough_events(len(places.xy), 1)
        refuse_size(len(places.xy), "events", max_events, "max_events")
        slices, times = self._slices(len(places.xy))
        index = np.zeros(len(times), int) if slices is None else slices.index_of(times)
        timely, notes = (True, []) if slices is None else slices.admit(times)
        n_slices = None if slices is None else len(slices)
        by_type = types is not None and isinstance(self.formula, Mapping)
        study = StudyArea.read(
            self.domain,
            self.mesh,
            "~ 1" if by_type else self.formula,
            self.covariates,
            places,
            locs,
            effort=self.effort,
            n_slices=n_slices,
        )
        usual = "laplace" if self.method == "dual" else "variational"
        approximation = read_approximation(self.approximation, usual)
        field = read_field_options(study.region, *self.field, approximation)
        choices = CoxChoices(
            self.method, self.gmrf, field, slices, may_split=self.approximation is None
        )
        admitted = study.observed.admit(places, self.outside, locs)
        read_marks = []
        if options is not None:
            columns = mark_columns(marks, locs, len(index))
            read_marks = options.read(columns, locs, study, self.covariates, n_slices)
        if types is not None:
            study, types = self._typed(study, types, len(index), n_slices)
        pattern = Pattern(admitted.xy, index, read_marks, types)
        kept = admitted.kept & timely
        require_effort(study, choices, pattern, kept, locs)
        pattern = pattern.take(kept)
        if choices.jitters and kept.any():
            choices = replace(choices, cell=cell_of(pattern.xy, pattern.busiest, study.region))
        return study, pattern, choices, [*notes, *admitted.notes]

    def _typed(
        self, study: StudyArea, given: Any, count: int, n_slices: int | None
    ) -> tuple[StudyArea, Types]:
        """Read the events' types, each with its formula and covariates.

        The formulas go to the types, and the study area keeps all their covariates.
        """
        column = column_or_values(given, self.locs, "types")
        require_same_length(count, column, "types")
        require_same_order(self.locs, column, "types")
        codes, labels = read_labels(column, "types")
        each = [study.covariates] * len(labels)
        if isinstance(self.formula, Mapping):
            for label in self.formula.keys() - set(labels):
                raise unknown_name("type in formula:", label, labels)
            region = study.region
            table = self.locs
            read = partial(Covariates.read, domain=region.domain, n_slices=n_slices)
            each = [
                read(
                    self.formula.get(label) or "~ 1",
                    self.covariates,
                    region.plane,
                    study.mesh,
                    table,
                )
                for label in labels
            ]
        sources = {
            name: source for covariates in each for name, source in covariates.sources.items()
        }
        notes = list(
            dict.fromkeys(
                [*study.notes, *(note for covariates in each for note in covariates.notes)]
            )
        )
        shared = replace(study.covariates, formula=None, sources=sources)
        types = Types(str(getattr(column, "name", None) or "type"), labels, codes, each)
        return replace(study, covariates=shared, notes=notes), types

    def _check_choices(self) -> None:
        require_choice("method", self.method, ["exact", "dual"])
        require_flags(gmrf=self.gmrf)
        if self.outside == "excite":
            raise InputError(
                naming("{outside='excite'} needs excitation. Use 'drop', 'snap' or 'raise'.")
            )
        require_choice("outside", self.outside, ["drop", "snap", "raise"])
        require_field_for(self.gmrf, *self.field)

    def _slices(self, count: int) -> tuple[Slices | None, Any]:
        times, knots, window, unit = self.timing
        if times is None:
            if knots is not None or window is not None:
                raise InputError(naming("{time_knots=} and {window=} need the events' {times=}."))
            return None, np.zeros(count)
        times = column_or_values(times, self.locs, "times")
        require_same_length(count, times, "times")
        require_same_order(self.locs, times, "times")
        clock = Clock.suiting(times, unit)
        numbers = clock.to_numbers(times)
        return Slices.read(numbers, knots, window, clock), numbers
