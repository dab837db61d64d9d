"""Every survey is read into a setting: the study area, the covariates, and a list of notes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.sources import Source
from spatiohawkes.errors import counted, warn
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import Option, naming
from spatiohawkes.observations.survey_inputs.timing import Timing
from spatiohawkes.spaces.plane.places import Places
from spatiohawkes.spaces.plane.projection import Plane

NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Setting:
    """The study that a survey is read into. The `known` covariates are those of a fit."""

    study: StudyArea
    covariates: Any
    outside: str
    known: Mapping[str, Source] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    timing: Timing | None = None
    is_new_data: bool = False  # Whether the survey is to be scored by a fit.

    @property
    def n_slices(self) -> int | None:
        return None if self.timing is None else len(self.timing.slices)

    def slices_of(self, table: Any, count: int) -> Ints:
        """Return the time slice of each of a table's `count` rows. With no times it is 0."""
        return np.zeros(count, int) if self.timing is None else self.timing.slices_of(table)

    def note(self, name: str, text: str) -> None:
        """Warn of something that was done to a survey, and keep it for `adjustments`."""
        warn(note := f"In {name!r}: " + text)
        self.notes.append(note)

    def terms(self, formula: str | None, table: Any = None) -> Covariates | None:
        """Read the covariates of a survey's own formula, which may use a `table`'s columns too."""
        if formula is None:
            return None
        found = Covariates.read(
            formula,
            self.covariates,
            self.study.region.plane,
            self.study.mesh,
            None if table is None else pd.DataFrame(columns=table.columns),
            domain=self.study.region.domain,
            n_slices=self.n_slices,
            allow_event_columns=table is not None,
            known=self.known,
        )
        self.notes.extend(found.notes)
        return found

    def admitted(
        self, name: str, study: StudyArea, places: Places, source: Any
    ) -> tuple[Floats, Bools]:
        """Apply the `outside` policy to events. Return their places, and which are kept."""
        found = study.observed.admit(places, self.outside, source)
        self.notes.extend(f"In {name!r}: " + note for note in found.notes)
        return found.xy, found.kept

    def admitted_in_plane(self, name: str, xy: Floats, source: Any) -> tuple[Floats, Bools]:
        """Do as `admitted` does, for places that are in the plane already."""
        region = replace(self.study.region, plane=Plane())
        return self.admitted(name, replace(self.study, region=region), Places(xy, None), source)

    def admitted_sites(self, name: str, xy: Floats, source: Any) -> tuple[Floats, Bools]:
        """Apply the `outside` policy to sites in the plane. Return them, and which are kept."""

        region = self.study.region
        outside = ~shapely.dwithin(region.domain, shapely.points(xy), 1e-6 * region.diameter)
        if self.outside == "raise" or outside.all():
            refuse_rows(outside, "There are sites outside the domain", source)
        if not outside.any():
            return xy, ~outside
        found = f"{outside.sum():,} of {counted(len(xy), 'site')} lay outside the domain"
        if self.outside == "drop":
            advice = naming("Pass {outside='snap'} to move them to its edge.")
            self.note(name, f"{found}: left out. " + advice)
            return xy, ~outside
        moved = xy.copy()
        moved[outside] = region.nearest_inside(xy[outside])
        furthest = np.hypot(*(moved - xy).T).max()
        length = f"{furthest:.3g} {region.plane.unit or ''}".strip()
        self.note(name, f"{found}: moved to its edge, by {length} at most.")
        return moved, np.ones(len(xy), bool)

    def note_mixed_units(self, name: str, noun: str, option: str, *tables: Places) -> None:
        """Say how amounts with no unit were read, if a table's own CRS suggests another way."""
        unit = self.study.region.plane.unit
        crss = [table.crs for table in tables if table.crs is not None]
        others = {"km" if crs.is_geographic else Plane(crs).unit for crs in crss} - {unit}
        if others:
            power = "²" * (option == "area_unit")
            self.note(
                name,
                f"The tables' CRSs differ in their units, and the {noun} name none. They were read "
                f"in {unit}{power}, the unit of the fit, and not in {others.pop()}{power}. Say "
                "which they are in with " + Option(option) + ".",
            )
