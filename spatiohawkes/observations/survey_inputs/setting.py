"""Every survey is read into a setting: the study area, the covariates, and a list of notes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.measured import Unmapped, count_differences
from spatiohawkes.covariates.sources import Placeless, Source, Varying, called
from spatiohawkes.errors import InputError, counted, unknown_name, warn
from spatiohawkes.inputs.checks import refuse_rows
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import Option, naming
from spatiohawkes.observations.survey_inputs.columns import as_table, columns_used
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

    def require_columns(self, table: Any) -> None:
        """Refuse a survey whose table lacks a covariate of the common formula that has no map."""
        for name, source in self.study.covariates.sources.items():
            if isinstance(source, Unmapped) and name not in map(str, as_table(table).columns):
                raise InputError(
                    naming(
                        "{} is a column of another survey, and this one needs it too wherever it "
                        "looked. Add the column, or give a layer in {covariates=}.",
                        called(name),
                    )
                )

    def columns(
        self,
        name: str,
        table: Any,
        xy: Floats,
        terms: Covariates | None,
        measured: Sequence[str] | str = (),
    ) -> pd.DataFrame:
        """Return what the common formula and the survey's own `terms` use of its table.

        Where a layer has the same name as a column, the layer serves unless that is `measured`.
        """
        self.require_columns(table)
        measured = [measured] if isinstance(measured, str) else list(measured)
        formulas = [self.study.covariates, *([terms] if terms else [])]
        used = columns_used(formulas, table, len(xy), measured=measured)
        for wanted in measured:
            if wanted not in used:
                noun = naming("column that a formula uses, in {measured=}:")
                raise unknown_name(noun, wanted, used.columns)
        given = as_table(table).rename(columns=str)
        for covariate, layer in self._layers(terms, used.columns).items():
            if covariate in given and (count := count_differences(given[covariate], layer, xy)):
                self.note(
                    name,
                    naming(
                        "{} differs between its layer and the table's column, in {}. The layer "
                        "is used. Name it in {measured=} to use the column.",
                        called(covariate),
                        counted(count, "row"),
                    ),
                )
        return used

    def _layers(self, terms: Covariates | None, but: Collection[str]) -> dict[str, Source]:
        """Return the covariates of the common formula and of `terms`, other than these."""
        return (terms.without(but).sources if terms else {}) | (
            self.study.covariates.without(but).sources
        )

    def usable_outside(self, xy: Floats, terms: Covariates | None, used: pd.DataFrame) -> Bools:
        """Say which sites are near enough to inform the fit, and have all that it needs."""
        study = self.study
        usable = shapely.dwithin(study.region.domain, shapely.points(xy), study.margin)
        rows = np.flatnonzero(usable & ~study.region.contains(xy))
        if not len(rows):
            return usable
        if study.mesh is not None:
            usable[rows] &= study.mesh.locate(xy[rows])[0] >= 0
        for layer in self._layers(terms, used.columns).values():
            if not isinstance(layer, Varying):
                values = pd.Series(layer(xy[rows])).replace([np.inf, -np.inf], np.nan)
                usable[rows] &= values.notna().to_numpy()
            elif not isinstance(layer, Placeless):
                usable[rows] = False
        return usable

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

    def admitted_sites(
        self, name: str, xy: Floats, source: Any, usable: Bools | None = None, noun: str = "site"
    ) -> tuple[Floats, Bools]:
        """Apply the `outside` policy to sites in the plane. Return them, and which are kept.

        The default policy keeps those outside that are `usable`, at their own places.
        """
        region = self.study.region
        outside = ~shapely.dwithin(region.domain, shapely.points(xy), 1e-6 * region.diameter)
        if self.outside == "raise" or outside.all():
            refuse_rows(outside, f"There are {noun}s outside the domain", source)
        if self.outside == "drop" and usable is not None and (near := outside & usable).any():
            self.notes.append(
                f"In {name!r}: {near.sum():,} of {counted(len(xy), noun)} lay just outside the "
                "domain: kept, to inform the map inside it."
            )
            outside &= ~near
        if not outside.any():
            return xy, ~outside
        found = f"{outside.sum():,} of {counted(len(xy), noun)} lay outside the domain"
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
