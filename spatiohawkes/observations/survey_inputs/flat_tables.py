"""This module reads the program Distance's flat tables, which have strata but no coordinates."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.errors import InputError, first_few, warn
from spatiohawkes.formulas.formula import formula_variables
from spatiohawkes.inputs.checks import refuse_rows, require_flags
from spatiohawkes.messages import naming
from spatiohawkes.observations.sightings import Sightings
from spatiohawkes.observations.strata import AREA, EFFORT, STRATUM, TRANSECT, StratifiedSurvey
from spatiohawkes.observations.survey_inputs import qualifiers
from spatiohawkes.observations.survey_inputs.columns import amounts
from spatiohawkes.observations.survey_inputs.distances import (
    describe_truncated,
    read_detection,
    require_plain_scale,
)
from spatiohawkes.spaces.plane import units

_OPTIONAL = ("distance", "distbegin", "distend", "object", "size")


class _Units(NamedTuple):
    distance: str | None
    effort: str | None
    area: str | None
    conversion: float


@dataclass(frozen=True, eq=False, kw_only=True)
class FlatTable:
    """A distance survey with no map, as `Transects.from_table` gives it."""

    table: Any
    distance_unit: str | None
    effort_unit: str | None
    area_unit: str | None
    points: bool
    truncation: float | tuple[float, float] | None
    detection: str
    bins: Any
    detection_formula: str | None
    size: str | None
    multipliers: Mapping[str, float | str | tuple[float | str, float | str]] | None

    def _read(self, name: str) -> tuple[StratifiedSurvey, list[str]]:
        """Return the survey, and notes on what was left out or assumed."""
        require_flags(points=self.points)
        table = _with_standard_headings(self.table)
        notes: list[str] = []
        measures = self._units(notes)
        stratum, strata = _numbered(table, [STRATUM])
        line, transects = _numbered(table, [STRATUM, TRANSECT])
        areas = _one_each(table, AREA, stratum, "stratum")
        effort = _one_each(table, EFFORT, line, "transect")
        refuse_rows(effort[line] == 0, f"The {EFFORT} must be above zero, but is not", table)
        sighted = _sighting_rows(table)
        sightings = self._sightings(table[sighted], line[sighted], measures.distance)
        within = sightings.detection.holds(sightings.distances)
        if not within.all():
            notes.append(describe_truncated(sightings.detection, within))
        multipliers = qualifiers.read_multipliers(self.multipliers, table)
        headings = [STRATUM, AREA, TRANSECT, EFFORT, *_OPTIONAL, self.size, *sightings.seen]
        used = [heading for heading in headings if heading and heading in table]
        notes += qualifiers.unused_notes(table, line, used, multipliers)
        survey = StratifiedSurvey(
            name=name,
            strata=pd.Index(strata[STRATUM], name="stratum"),
            areas=areas,
            transects=pd.Index(transects[TRANSECT]),
            stratum=stratum[np.unique(line, return_index=True)[1]],
            effort=effort,
            sightings=sightings.take(within),
            detection_formula=self.detection_formula,
            multipliers=multipliers,
            effort_unit=measures.effort,
            area_unit=measures.area,
            conversion=measures.conversion,
        )
        notes = [f"In {name!r}: " + note for note in notes]
        for note in notes:
            warn(note)
        return survey, notes

    def _units(self, notes: list[str]) -> _Units:
        """Read the units. Those that are not named follow the ones that are."""
        if self.points and self.effort_unit is not None:
            raise InputError(naming("{effort_unit=} is for lines. A point's effort is its visits."))
        distance = self.distance_unit and units.length_unit(self.distance_unit, "distance_unit")
        effort = self.effort_unit and units.length_unit(self.effort_unit, "effort_unit")
        area = self.area_unit and units.area_unit(self.area_unit, "area_unit")
        if not distance:
            if effort or area:
                raise InputError(naming("Name the distances' unit too, with {distance_unit=}."))
            return _Units(None, None, None, 1.0)
        if not effort and not self.points:
            notes.append(naming("With no {effort_unit=}, lengths were read in {}.", distance))
        effort = effort or distance
        if not area:
            area = f"{effort}²"
            notes.append(naming("With no {area_unit=}, areas were read in {}.", area))
        conversion = units.METRES[distance] * units.METRES[effort] / units.SQUARE_METRES[area]
        return _Units(distance, None if self.points else effort, area, conversion)

    def _sightings(self, rows: pd.DataFrame, line: Ints, unit: str | None) -> Sightings:
        distances, bins = _distances(rows, self.bins)
        detection = read_detection(
            self.detection, distances, self.truncation, bins, radial=bool(self.points), unit=unit
        )
        used = formula_variables(self.detection_formula, map(str, rows.columns))
        require_plain_scale(self.detection_formula)
        for column in used:
            refuse_rows(rows[column].isna().to_numpy(), f"Missing values of {column}", rows)
        sightings = Sightings(
            line=line,
            distances=distances,
            sizes=None,
            seen=rows[used],
            headings=("distance", self.size or "size"),
            detection=detection,
        )
        if (size := self.size or ("size" if "size" in rows else None)) is None:
            return sightings
        return replace(sightings, sizes=amounts(size, rows, len(rows), "size", positive=True))


def read_flat_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a file, with its labels of strata and transects as they are written."""
    from spatiohawkes.io.tables import read_labelled_table

    labels = {_letters(STRATUM), _letters(TRANSECT)}
    return read_labelled_table(path, lambda heading: _letters(heading) in labels, **options)


def _with_standard_headings(given: Any) -> pd.DataFrame:
    """Return the table, with Distance's own headings beside any in another case or spelling."""
    if isinstance(given, str | os.PathLike):
        given = read_flat_table(given)
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"Expected a table or a file's path, got {given!r:.60}.")
    table = pd.DataFrame(given).rename(columns=str)
    spelt = {_letters(column): column for column in table.columns}
    for heading in (STRATUM, AREA, TRANSECT, EFFORT, *_OPTIONAL):
        if heading not in table and _letters(heading) in spelt:
            table[heading] = table[spelt[_letters(heading)]]
    binned = "distbegin" in table and "distend" in table
    needed = [STRATUM, AREA, TRANSECT, EFFORT, *([] if binned else ["distance"])]
    if missing := [heading for heading in needed if heading not in table]:
        raise InputError(
            f"The table lacks the columns {first_few(missing)}. It has "
            f"{first_few(given.columns, 12) or 'none'}."
        )
    return table


def _letters(heading: str) -> str:
    return re.sub("[^a-z]", "", heading.lower())


def _numbered(table: pd.DataFrame, labels: list[str]) -> tuple[Ints, pd.DataFrame]:
    """Number the rows by these labels, in order of appearance. Return the distinct labels too."""
    refuse_rows(table[labels[-1]].isna().to_numpy(), f"Missing values of {labels[-1]}", table)
    numbers = table.groupby(labels, sort=False, observed=True).ngroup().to_numpy()
    return numbers, table[labels].drop_duplicates()


def _one_each(table: pd.DataFrame, heading: str, group: Ints, noun: str) -> Floats:
    """Return each group's value in a column that repeats it on every row."""
    values = amounts(heading, table, len(table), heading)
    refuse_rows(values < 0, f"The {heading} is negative", table)
    firsts = values[np.unique(group, return_index=True)[1]]
    problem = f"The {heading} differs from that in the first row of its {noun}"
    refuse_rows(~np.isclose(values, firsts[group], rtol=1e-9, atol=0), problem, table)
    return firsts


def _sighting_rows(table: pd.DataFrame) -> Bools:
    """Say which rows are sightings.

    A row with no distance stands for a transect, and must not claim to be an animal.
    """
    measured = table[[name for name in ("distance", "distbegin") if name in table]]
    sighted = measured.notna().any(axis=1).to_numpy()
    if "object" in table:
        unmeasured = table["object"].notna().to_numpy() & ~sighted
        refuse_rows(unmeasured, "There are sightings with no distance", table)
    return sighted


def _distances(rows: pd.DataFrame, bins: Any) -> tuple[Floats, Any]:
    """Return the distances and the bins, which a table may give as each sighting's two ends."""
    if "distbegin" in rows and "distend" in rows and rows["distbegin"].notna().all():
        ends = [amounts(name, rows, len(rows), name) for name in ("distbegin", "distend")]
        distances = np.mean(ends, axis=0)
        bins = np.unique(ends) if bins is None else bins
    else:
        distances = amounts("distance", rows, len(rows), "distance")
    refuse_rows(distances < 0, "Negative distances", rows)
    return distances, bins
