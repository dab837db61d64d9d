"""Surveys as the user gives them, and their checks."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.data.checks import (
    column_or_values,
    finite_numbers,
    positive_number,
    refuse_rows,
    require_same_order,
)
from spatiohawkes.data.covariates import Covariates, Reader
from spatiohawkes.data.effort import Effort
from spatiohawkes.data.formula import has_intercept, special_terms, used_by
from spatiohawkes.data.layers import in_plane
from spatiohawkes.data.places import Places, geometries_of, read_points
from spatiohawkes.data.plane import Plane
from spatiohawkes.data.sources import Source
from spatiohawkes.data.special_terms import SPECIAL
from spatiohawkes.errors import InputError, counted, first_few, require_choice, warn
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.observations.counts import CountSurvey
from spatiohawkes.observations.detection import CURVES, Detection
from spatiohawkes.observations.families import COUNT_FAMILIES
from spatiohawkes.observations.jitter import cell_of
from spatiohawkes.observations.points import PointSurvey
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.support.lines import clipped_lines
from spatiohawkes.support.polygons import Polygons
from spatiohawkes.support.study_area import StudyArea

_NOTABLE_SHARE = 0.01
_FAR = 2.0  # Times the truncation, to allow for the error of a position.


@dataclass(frozen=True)
class Setting:
    """What surveys are read in. The `known` covariates are those of a fit."""

    study: StudyArea
    covariates: Any
    outside: str
    known: Mapping[str, Source] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def note(self, name: str, text: str) -> None:
        warn(note := f"In {name!r}: {text}")
        self.notes.append(note)

    def terms(self, formula: str | None, table: Any = None) -> Covariates | None:
        """The formula may use the columns of a `table` too."""
        if formula is None:
            return None
        found = Covariates.read(
            formula,
            self.covariates,
            self.study.region.plane,
            self.study.mesh,
            None if table is None else pd.DataFrame(columns=table.columns),
            domain=self.study.region.domain,
            allow_event_columns=table is not None,
            known=self.known,
        )
        self.notes.extend(found.notes)
        return found

    def admitted(
        self, name: str, study: StudyArea, places: Places, source: Any
    ) -> tuple[Floats, Bools]:
        found = study.observed.admit(places, self.outside, source)
        self.notes.extend(f"In {name!r}: {note}" for note in found.notes)
        return found.xy, found.kept


@dataclass(frozen=True, eq=False)
class Points:
    """A map of events, for `fit_surveys`.

    Parameters
    ----------
    locs : GeoDataFrame, GeoSeries, DataFrame with x and y, or (n, 2) array
    effort : polygons, or a surface given as a covariate is, optional
        What was surveyed, or how intensely. By default the whole domain, evenly.
    formula : str, optional
        What else than the intensity decides whether an event is recorded, such as ``"~ road"``.
        With any formula, even ``"~ 1"``, the survey has an intercept of its own. Without one
        it is taken to miss nothing.
    """

    locs: Any
    effort: Any = None
    formula: str | None = None

    def _places(self) -> Places:
        return read_points(self.locs)

    def _read(self, name: str, setting: Setting) -> Survey:
        study = setting.study
        reader = Reader(study.region, study.mesh, self.locs, None)
        effort, covariates = Effort.read(self.effort, reader), setting.terms(self.formula)
        setting.notes.extend(reader.notes)
        xy, kept = setting.admitted(name, replace(study, effort=effort), self._places(), self.locs)
        survey = PointSurvey(
            name=name,
            xy=xy[kept],
            slice=np.zeros(kept.sum(), int),
            covariates=covariates,
            effort=effort,
            cell=cell_of(xy[kept], xy[kept], study.region) if kept.sum() > 1 else None,
        )
        study, (unseen, barren) = survey.study_of(study), np.zeros((2, len(kept)), bool)
        unseen[kept] = np.isneginf(study.log_effort(survey.xy))
        refuse_rows(unseen, "There are events where the effort is zero", self.locs)
        barren[kept] = survey.is_barren(study, survey.xy)
        refuse_rows(barren, "There are events where the offset is log(0)", self.locs)
        return survey


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts in polygons or at sites, for `fit_surveys`.

    Parameters
    ----------
    units : polygons or points
        A polygon's mean is the intensity's integral over its part inside the domain. Polygons
        may overlap or repeat, as for several years.
    values : name of a column, or values
    family : {"poisson", "negative_binomial"}
    area : number, name of a column, or values
        For points, the area that each count covers, in the units of the fit: km² for degrees.
    effort : number, name of a column, or values, optional
        It multiplies the mean, as a number of years would.
    formula : str, optional
        As for `Points`. It may use the columns of `units` too, as in ``"~ re(observer)"``.
    """

    units: Any
    values: Any
    family: str = "poisson"
    _: KW_ONLY
    area: Any = None
    effort: Any = None
    formula: str | None = None

    def _places(self) -> Places:
        return _corners(self.units, "the units")

    def _read(self, name: str, setting: Setting) -> Survey:
        require_choice("family", self.family, ["poisson", "negative_binomial"])
        return _read_units(self, self.family, name, setting)


@dataclass(frozen=True, eq=False)
class Presences:
    """Whether any event was found at each site or in each polygon, for `fit_surveys`.

    The `values` are 0 and 1, or False and True. All else is as for `Counts`.
    """

    units: Any
    values: Any
    area: Any = None
    _: KW_ONLY
    effort: Any = None
    formula: str | None = None

    def _places(self) -> Places:
        return _corners(self.units, "the units")

    def _read(self, name: str, setting: Setting) -> Survey:
        return _read_units(self, "presence", name, setting)


@dataclass(frozen=True, eq=False)
class Transects:
    """Distance sampling along lines or at points, for `fit_surveys`.

    Parameters
    ----------
    locs : points
        The sightings, at the animal's place or at the observer's.
    lines : lines, or points for point transects
        All that was searched, with or without sightings. Lines are searched on both sides.
    distance : name of a column of `locs`, values, or None
        Perpendicular to a line, or from a point, in the units of the fit: km for degrees. None
        measures them on the map.
    truncation : number or (near, far), optional
        Sightings beyond it are left out. By default it is the largest distance or bin.
    detection : {"half_normal", "hazard_rate"}
    size : name of a column of `locs`, or values, optional
        The animals in each group.
    bins : rising distances, optional
        The edges, where only each sighting's bin is known. Its distance is any within that bin.
    detection_formula : str, optional
        For the log of the scale, such as ``"~ beaufort"``. It may use covariates, and columns of
        `lines` or of `locs`.
    effort : number, name of a column of `lines`, or values, optional
        How often each was covered. Use 0.5 for one side of a line.
    transect : str, optional
        A column of both tables that pairs each sighting with its line. By default it belongs to
        the nearest.
    formula : str, optional
        As for `Points`. It may use the columns of `lines` too.
    """

    locs: Any
    lines: Any
    distance: Any = "distance"
    truncation: float | tuple[float, float] | None = None
    detection: str = "half_normal"
    size: Any = None
    _: KW_ONLY
    bins: Any = None
    detection_formula: str | None = None
    effort: Any = None
    transect: str | None = None
    formula: str | None = None

    def _places(self) -> Places:
        return _corners(self.lines, "lines")

    def _read(self, name: str, setting: Setting) -> Survey:
        require_choice("detection", self.detection, list(CURVES))
        region, whole = setting.study.region, self._in_plane(setting)
        xy = region.plane.project(*read_points(self.locs))
        refuse_rows(
            ~np.isfinite(xy).all(axis=1), "Coordinates that their CRS cannot hold", self.locs
        )
        line = self._line_of(points := shapely.points(xy), whole)
        feet = shapely.get_coordinates(shapely.shortest_line(whole[line], points))[::2]
        gaps = np.hypot(*(feet - xy).T)
        distances = (
            gaps
            if self.distance is None
            else _amounts(self.distance, self.locs, len(xy), "distance")
        )
        refuse_rows(distances < 0, "Negative distances", self.locs)
        edges = self._edges(distances)
        near = (distances >= edges[0]) & (distances <= edges[-1])
        _require_near(
            gaps, distances, near & (gaps > _FAR * edges[-1]), region.plane.unit, self.locs
        )
        if not near.all():
            beyond = counted(int(np.sum(~near)), "sighting")
            setting.note(
                name, f"{beyond} beyond the truncation, {edges[0]:g} to {edges[-1]:g}: left out."
            )
        lines = self._clipped(name, whole, setting)
        searched, kept = ~shapely.is_empty(lines), near.copy()
        if near.any():
            source = _labelled(self.locs, len(xy))[near]
            feet[near], kept[near] = setting.admitted(
                name, _plain(setting.study), Places(feet[near], None), source
            )
        kept &= searched[line]
        covariates, scale = setting.terms(self.formula, _table(self.lines)), self._scale(setting)
        formulas = [own for own in (covariates, scale) if own is not None]
        columns = _columns(formulas, self.lines, len(whole))
        seen = _columns([scale], self.locs, len(xy), but=columns.columns)
        sizes = None if self.size is None else _amounts(self.size, self.locs, len(xy), "size", True)
        effort = _amounts(
            1 if self.effort is None else self.effort, self.lines, len(whole), "effort", True
        )
        survey = TransectSurvey(
            name=name,
            xy=feet,
            covariates=covariates,
            lines=lines[searched],
            effort=effort[searched],
            columns=columns[searched],
            line=(np.cumsum(searched) - 1)[line],
            distances=distances,
            sizes=sizes,
            seen=seen,
            headings=(_heading(self.distance, "distance"), _heading(self.size, "size")),
            detection=Detection(self.detection, edges, self.bins is not None, not whole[0].length),
            detection_covariates=scale,
        )
        return survey.take(kept)

    def _in_plane(self, setting: Setting) -> Shapes:
        plane = setting.study.region.plane
        places, (shapes, crs) = self._places(), geometries_of(self.lines) or (None, None)
        if shapes is None or (shapely.get_dimensions(shapes) == 0).all():
            return shapely.points(plane.project(*read_points(self.lines, "lines")))
        other = (shapely.get_dimensions(shapes) != 1) | ~(shapely.length(shapes) > 0)
        refuse_rows(other, "Expected only lines or only points, but found other shapes", self.lines)
        return shapely.set_coordinates(shapely.force_2d(shapes), plane.project(places.xy, crs))

    def _line_of(self, points: Shapes, lines: Shapes) -> Ints:
        if self.transect is None:
            return shapely.STRtree(lines).nearest(points)
        ours, theirs = (
            column_or_values(self.transect, own, "transect") for own in (self.locs, self.lines)
        )
        refuse_rows(
            ~ours.isin(theirs.dropna()).to_numpy(),
            f"No line has the {self.transect!r} of the sightings",
            ours,
        )
        pairs = pd.DataFrame({"key": ours.to_numpy(), "point": range(len(ours))}).merge(
            pd.DataFrame({"key": theirs.to_numpy(), "line": range(len(theirs))})
        )
        pairs["gap"] = shapely.distance(points[pairs["point"]], lines[pairs["line"]])
        return pairs["line"][pairs.groupby("point")["gap"].idxmin()].to_numpy()

    def _edges(self, distances: Floats) -> Floats:
        """Of the bins, or else the two ends of the distances that count."""
        ends = None
        if self.truncation is not None:
            pair = (0, self.truncation) if np.ndim(self.truncation) == 0 else self.truncation
            ends = finite_numbers(pair, "truncation")
            if ends.shape != (2,) or not 0 <= ends[0] < positive_number(ends[1], "truncation"):
                raise InputError(f"truncation must be a distance, or (near, far), not {pair!r}.")
        if self.bins is None:
            if ends is None and not distances.max(initial=0) > 0:
                raise InputError("There are no distances above zero, to fit detection to.")
            return np.array([0, distances.max()]) if ends is None else ends
        edges = finite_numbers(self.bins, "bins")
        if edges.ndim != 1 or len(edges) < 3 or edges[0] < 0 or (np.diff(edges) <= 0).any():
            raise InputError(f"bins must be three or more rising distances, not {self.bins!r}.")
        if ends is not None:
            edges = edges[(edges >= ends[0]) & (edges <= ends[1])]
            if len(edges) < 3 or edges[-1] != ends[1]:
                raise InputError("The truncation must be an edge of the bins, and leave two bins.")
        return edges

    def _clipped(self, name: str, lines: Shapes, setting: Setting) -> Shapes:
        domain = setting.study.region.domain
        if not lines[0].length:
            refuse_rows(~shapely.intersects(domain, lines), "Points outside the domain", self.lines)
            return lines
        inside = clipped_lines(lines, domain)
        share = 1 - shapely.length(inside).sum() / shapely.length(lines).sum()
        if share == 1:
            raise InputError("All the lines lie outside the domain. Check their CRS and units.")
        if share > _NOTABLE_SHARE:
            setting.note(
                name, f"{100 * share:.2g} % of the lines lie outside the domain: left out."
            )
        return inside

    def _scale(self, setting: Setting) -> Covariates:
        names = [*getattr(self.lines, "columns", []), *getattr(self.locs, "columns", [])]
        formula = self.detection_formula
        scale = setting.terms(formula, pd.DataFrame(columns=list(dict.fromkeys(names))))
        if formula is not None and (special_terms(formula, *SPECIAL) or not has_intercept(formula)):
            raise InputError(
                "detection_formula needs an intercept, and takes no offset(), s() or re()."
            )
        return scale or Covariates(None, {}, setting.study.region.plane)


Given = Points | Counts | Presences | Transects


def named_surveys(surveys: Any) -> dict[str, Given]:
    if not isinstance(surveys, Mapping) or not surveys:
        raise InputError(
            "surveys must map names to surveys, as {'ship': sh.Transects(locs, lines)} does, but "
            f"is {surveys!r:.60}."
        )
    for name, survey in surveys.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"A survey's name must be text, but is {name!r}.")
        if not isinstance(survey, Given):
            raise InputError(
                f"The survey {name!r} must be sh.Points, sh.Transects, sh.Counts or sh.Presences, "
                f"but is of type {type(survey).__name__}."
            )
    return dict(surveys)


def _read_units(given: Counts | Presences, family: str, name: str, setting: Setting) -> Survey:
    units, region, polygons = given.units, setting.study.region, None
    shapes, crs = geometries_of(units) or (np.empty(0, object), None)
    if (shapely.get_dimensions(shapes) == 2).any():
        if given.area is not None:
            raise InputError("area= is for points. Use effort= to scale the counts of polygons.")
        polygons = _read_polygons(name, shapes, crs, units, setting)
        xy, areas = polygons.centres, np.ones(len(shapes))
    else:
        if given.area is None:
            raise InputError("Sites need area=, the area that each one's result covers.")
        xy = region.plane.project(*read_points(units, "the sites"))
        outside = ~shapely.dwithin(region.domain, shapely.points(xy), 1e-6 * region.diameter)
        refuse_rows(outside, "There are sites outside the domain", units)
        areas = _amounts(given.area, units, len(xy), "area", True)
    noun = "presence" if family == "presence" else "count"
    if np.ndim(given.values) == 0 and not isinstance(given.values, str):
        raise InputError(f"Expected a column's name, or a {noun} a row, got {given.values!r}.")
    values = _amounts(given.values, units, len(xy), noun)
    wanted = "0 or 1" if family == "presence" else "whole numbers from 0"
    possible = COUNT_FAMILIES[family](values, values).possible()
    refuse_rows(~possible, f"The {noun}s must be {wanted}, unlike those", units)
    effort = _amounts(1 if given.effort is None else given.effort, units, len(xy), "effort", True)
    covariates = setting.terms(given.formula, _table(units))
    return CountSurvey(
        name=name,
        xy=xy,
        covariates=covariates,
        polygons=polygons,
        values=values,
        sizes=areas * effort,
        family=family,
        response=_heading(given.values, noun),
        columns=_columns([] if covariates is None else [covariates], units, len(xy)),
    )


def _read_polygons(name: str, shapes: Shapes, crs: Any, units: Any, setting: Setting) -> Polygons:
    other = (shapely.get_dimensions(shapes) != 2) | shapely.is_empty(shapes)
    refuse_rows(other, "Expected only polygons or only points, but found other shapes", units)
    parts, rows = in_plane(shapes, crs, setting.study.region)
    polygons = Polygons.of(parts, rows, setting.study.region)
    whole = np.bincount(rows, shapely.area(parts), len(shapes))
    inside = np.pad(polygons.areas, (0, len(shapes) - len(polygons.areas)))
    refuse_rows(inside <= 1e-6 * whole, "There are polygons outside the domain", units)
    if (cut := inside < (1 - _NOTABLE_SHARE) * whole).any():
        setting.note(
            name,
            f"{counted(int(cut.sum()), 'polygon')} partly outside the domain, where no events are "
            f"taken to lie: {first_few(_labelled(units, len(cut)).index[cut])}.",
        )
    return polygons


def _require_near(gaps: Floats, distances: Floats, far: Bools, unit: str | None, locs: Any) -> None:
    """Also that the distances are not in metres on a map in kilometres."""
    units = f"Distances must be in the units of the fit{f' ({unit})' if unit else ''}."
    try:
        refuse_rows(far, "There are sightings far from every line", locs)
    except InputError as error:
        raise InputError(f"{error} The furthest is {gaps[far].max():.4g} away. {units}") from None
    both = (gaps > 0) & (distances > 0)
    if both.sum() >= 10:
        low, ratio, high = np.quantile(distances[both] / gaps[both], [0.25, 0.5, 0.75])
        if ratio > 100 and high < 1.5 * low:
            raise InputError(f"The distances are {ratio:.0f} times those on the map. {units}")


def _plain(study: StudyArea) -> StudyArea:
    """For places that are in the plane already."""
    region = study.region
    return replace(study, region=replace(region, plane=Plane()))


def _corners(source: Any, name: str) -> Places:
    if (found := geometries_of(source)) is None:
        places = read_points(source, name)
    else:
        places = Places(shapely.get_coordinates(found[0]), found[1])
    if not len(places.xy):
        raise InputError(f"There is nothing in {name}.")
    if not np.isfinite(places.xy).all():
        raise InputError(f"There are missing or infinite coordinates in {name}.")
    return places


def _table(source: Any) -> pd.DataFrame:
    return source if isinstance(source, pd.DataFrame) else pd.DataFrame()


def _labelled(source: Any, count: int) -> pd.DataFrame:
    """No columns, under the labels of the user's rows."""
    labelled = isinstance(source, pd.Series | pd.DataFrame)
    return pd.DataFrame(index=source.index if labelled else range(count))


def _columns(formulas: list[Covariates], source: Any, count: int, but: Any = ()) -> pd.DataFrame:
    """What the formulas use of the user's table."""
    found, table = _labelled(source, count), _table(source).rename(columns=str)
    for own in formulas:
        for name in used_by(own.formula, table):
            if name not in own.sources and name not in but:
                refuse_rows(table[name].isna().to_numpy(), f"Missing values of {name}", table)
                found[name] = table[name].array
    return found


def _heading(given: Any, default: str) -> str:
    return given if isinstance(given, str) else default


def _amounts(given: Any, table: Any, count: int, noun: str, positive: bool = False) -> Floats:
    """From a number, the name of a column, or values."""
    values = column_or_values(given, table, noun)
    if np.ndim(values):
        if np.shape(values) != (count,):
            raise InputError(
                f"Expected one {noun} for each of {counted(count, 'row')}, got {np.size(values):,}."
            )
        require_same_order(table, values, f"{noun}s")
        values = pd.Series(values).set_axis(_labelled(table, count).index)
    numbers = np.broadcast_to(finite_numbers(values, f"{noun}s"), count).copy()
    refuse_rows(positive & (numbers <= 0), f"The {noun} must be above zero, but is not", table)
    return numbers
