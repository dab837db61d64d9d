"""This module reads the user's distance sampling, along lines or at points."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.errors import InputError, counted, first_few
from spatiohawkes.formulas.formula import used_by
from spatiohawkes.inputs.checks import refuse_rows, require_flags
from spatiohawkes.integration.lines import clipped_lines
from spatiohawkes.meshing.domain import Shapes
from spatiohawkes.messages import naming
from spatiohawkes.observations.detection import Detection
from spatiohawkes.observations.multipliers import Multipliers
from spatiohawkes.observations.sightings import Sightings
from spatiohawkes.observations.survey_inputs import columns, pairing
from spatiohawkes.observations.survey_inputs.distances import (
    describe_truncated,
    read_detection,
    require_plain_scale,
)
from spatiohawkes.observations.survey_inputs.flat_tables import FlatTable
from spatiohawkes.observations.survey_inputs.setting import NOTABLE_SHARE, Setting
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.spaces.plane import units
from spatiohawkes.spaces.plane.places import Places, geometries_of, read_points
from spatiohawkes.spaces.plane.region import Region

_FAR = 2.0  # Times the truncation, to allow for the error of a position.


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
        Perpendicular to a line, or from a point. None measures them on the map.
    truncation : number or (near, far), optional
        Sightings beyond it are left out. By default it is the largest distance or bin.
    detection : {"half_normal", "hazard_rate"}
    size : name of a column of `locs`, or values, optional
        The animals in each group.
    distance_unit : str, optional
        The unit of the distances, the truncation, the bins and the fitted scale, such as "m",
        "km" or "nmi". By default it is the unit of the fit: km for longitude and latitude.
    bins : rising distances, optional
        The edges, where only each sighting's bin is known. Its distance is any within that bin.
    detection_formula : str, optional
        For the log of the scale, such as ``"~ beaufort"``. It may use covariates, and columns of
        `lines` or of `locs`.
    effort : number, name of a column of `lines`, or values, optional
        How often each was covered. Use 0.5 for one side of a line.
    transect : str, optional
        A column of both tables that pairs each sighting with its line. By default it belongs to
        the nearest, and among repeats of that line to one that agrees in the formulas' columns.
    formula : str, optional
        As for `Points`. It may use the columns of `lines` too.
    multipliers : mapping, optional
        From names to a pair (estimate, standard error), or to a number that is known. Each
        multiplies the sightings that an animal gives, so it divides the abundance:
        ``{"availability": (0.8, 0.05)}``, or the cues or the dung that one animal makes.
    overdispersion : bool
        Whether to allow for sightings that come in clumps, and for rates that vary between
        transects. With False the sightings are taken to be independent.
    """

    locs: Any
    lines: Any
    distance: Any = "distance"
    truncation: float | tuple[float, float] | None = None
    detection: str = "half_normal"
    size: Any = None
    _: KW_ONLY
    distance_unit: str | None = None
    bins: Any = None
    detection_formula: str | None = None
    effort: Any = None
    transect: str | None = None
    formula: str | None = None
    multipliers: Mapping[str, float | tuple[float, float]] | None = None
    overdispersion: bool = True

    @staticmethod
    @suggests_options
    def from_table(
        table: Any,
        *,
        distance_unit: str | None = None,
        effort_unit: str | None = None,
        area_unit: str | None = None,
        points: bool = False,
        truncation: float | tuple[float, float] | None = None,
        detection: str = "half_normal",
        bins: Any = None,
        detection_formula: str | None = None,
        size: str | None = None,
        multipliers: Mapping[str, float | str | tuple[float | str, float | str]] | None = None,
    ) -> FlatTable:
        """Read a flat table of the program Distance, for `fit_surveys` with None as the domain.

        Parameters
        ----------
        table : DataFrame or a file's path
            It has a row for each sighting, and one with no distance for each transect that had
            none. The columns are `Region.Label`, `Area`, `Sample.Label`, `Effort`, and `distance`
            or the pair `distbegin` and `distend`.
        distance_unit, effort_unit, area_unit : str, optional
            The units of the distances, of the lines' lengths and of the strata's areas. With none
            named, distances and lengths are in one unit, and areas in its square.
        points : bool
            Whether the transects are points, whose `Effort` is their number of visits.
        size : str, optional
            The column of group sizes. By default it is `size`, if there is one.
        multipliers : mapping, optional
            They are as for `Transects`, but an estimate or a standard error may also be the name
            of a column that holds one value, as in `{"cues": ("Cue.rate", "Cue.rate.SE")}`.
        truncation, detection, bins, detection_formula
            As for `Transects`.
        """
        return FlatTable(
            table=table,
            distance_unit=distance_unit,
            effort_unit=effort_unit,
            area_unit=area_unit,
            points=points,
            truncation=truncation,
            detection=detection,
            bins=bins,
            detection_formula=detection_formula,
            size=size,
            multipliers=multipliers,
        )

    @property
    def _table(self) -> Any:
        return self.lines

    def _places(self) -> Places:
        return columns.corners(self.lines, "lines")

    def _read(self, name: str, setting: Setting) -> Survey:
        require_flags(overdispersion=self.overdispersion)
        region = setting.study.region
        places = read_points(self.locs)
        lines = self._in_plane(region)
        xy = region.plane.project(*places)
        unheld = ~np.isfinite(xy).all(axis=1)
        refuse_rows(unheld, "Coordinates that their CRS cannot hold", self.locs)
        unit, unit_length = self._unit(name, places, setting)
        points = shapely.points(xy)
        covariates = setting.terms(self.formula, columns.as_table(self.lines))
        scale = self._scale(setting)
        setting.require_columns(self.lines)
        formulas = [setting.study.covariates, scale, *([covariates] if covariates else [])]
        by_line = columns.columns_used(formulas, self.lines, len(lines))

        when = self._when(len(points), len(lines), setting)

        # A first pairing gives the truncation, which says how close a repeat of a line lies.
        nearest = self._pairs(points, lines, 0.0, when).groupby("point")["gap"].min().to_numpy()
        distances = self._distances(nearest / unit_length)
        detection = read_detection(
            self.detection,
            distances,
            self.truncation,
            self.bins,
            radial=not lines[0].length,
            unit=unit,
        )
        reach = detection.edges[-1] * unit_length
        _require_narrower_than(region, detection, reach)
        line, transect = self._paired(name, points, lines, by_line, reach, when, setting)
        feet = shapely.get_coordinates(shapely.shortest_line(lines[line], points))[::2]
        gaps = np.hypot(*(feet - xy).T)
        distances = self._distances(gaps / unit_length)
        within = detection.holds(distances)
        far = within & (gaps > _FAR * reach)
        _require_near(gaps / unit_length, distances, far, unit or region.plane.unit, self.locs)
        if not within.all():
            setting.note(name, describe_truncated(detection, within))

        sizes = None
        if self.size is not None:
            sizes = columns.amounts(self.size, self.locs, len(xy), "size", positive=True)
        sightings = Sightings(
            line=line,
            distances=distances,
            sizes=sizes,
            seen=columns.columns_used([scale], self.locs, len(xy), but=by_line.columns),
            headings=(
                columns.heading(self.distance, "distance"),
                columns.heading(self.size, "size"),
            ),
            detection=detection,
        )
        survey = TransectSurvey(
            name=name,
            xy=feet,
            covariates=covariates,
            lines=lines,
            slice=when.of_lines,
            effort=columns.efforts(self.effort, self.lines, np.bincount(line, within, len(lines))),
            transect=transect,
            columns=by_line,
            sightings=sightings,
            detection_covariates=scale,
            unit_length=unit_length,
            multipliers=Multipliers.read(self.multipliers),
            overdispersion=bool(self.overdispersion),
        )
        return self._inside(survey, within, setting)

    def _in_plane(self, region: Region) -> Shapes:
        places = self._places()
        shapes, crs = geometries_of(self.lines) or (None, None)
        if shapes is None or (shapely.get_dimensions(shapes) == 0).all():
            return shapely.points(region.plane.project(*read_points(self.lines, "lines")))
        other = (shapely.get_dimensions(shapes) != 1) | ~(shapely.length(shapes) > 0)
        refuse_rows(other, "Expected only lines or only points, but found other shapes", self.lines)
        xy = region.plane.project(places.xy, crs)
        return shapely.set_coordinates(shapely.force_2d(shapes), xy)

    def _unit(self, name: str, places: Places, setting: Setting) -> tuple[str | None, float]:
        """Return the unit that the user named for the distances, and its length in the plane."""
        if self.distance_unit is None:
            if any(given is not None for given in (self.distance, self.truncation, self.bins)):
                setting.note_mixed_units(name, "distances", "distance_unit", places, self._places())
            return None, 1.0
        unit = units.length_unit(self.distance_unit, "distance_unit")
        return unit, units.length_on(setting.study.region.plane, unit, "distance_unit")

    def _distances(self, on_the_map: Floats) -> Floats:
        if self.distance is None:
            return on_the_map
        distances = columns.amounts(self.distance, self.locs, len(on_the_map), "distance")
        refuse_rows(distances < 0, "Negative distances", self.locs)
        return distances

    def _when(self, n_sightings: int, n_lines: int, setting: Setting) -> pairing.When:
        """Return the time slices. Sightings with no times may take them from their `transect`."""
        of_lines = setting.slices_of(self.lines, n_lines)
        timing = setting.timing
        if timing is None or timing.column in columns.as_table(self.locs):
            of_points = setting.slices_of(self.locs, n_sightings)
        elif self.transect is None:
            raise InputError(
                naming(
                    "The sightings have no column {!r}, to tell at which time each was made. Give "
                    "them one, or pair them with their lines by {transect=}.",
                    timing.column,
                )
            )
        else:
            of_points = pairing.slices_by_key(of_lines, self.transect, self.locs, self.lines)
        problem = "No line was surveyed at the time of the sightings"
        refuse_rows(~np.isin(of_points, of_lines), problem, self.locs)
        return pairing.When(of_points, of_lines)

    def _pairs(
        self, points: Shapes, lines: Shapes, reach: float, when: pairing.When
    ) -> pd.DataFrame:
        if self.transect is None:
            return pairing.by_place_and_time(points, lines, reach, when)
        pairs = pairing.by_key(points, lines, self.transect, self.locs, self.lines)
        pairs = pairs[when.of_points[pairs["point"]] == when.of_lines[pairs["line"]]]
        problem = f"No line has both the {self.transect!r} and the time of the sightings"
        refuse_rows(~np.isin(np.arange(len(points)), pairs["point"]), problem, self.locs)
        return pairs

    def _paired(
        self,
        name: str,
        points: Shapes,
        lines: Shapes,
        by_line: pd.DataFrame,
        reach: float,
        when: pairing.When,
        setting: Setting,
    ) -> tuple[Ints, Ints]:
        """Return each sighting's line, and the number of each line's transect."""
        course = pairing.repeats(lines, reach)
        table = columns.as_table(self.locs).rename(columns=str)
        pairs = self._pairs(points, lines, reach, when)
        binding = used_by(self.formula, by_line)
        line, guessed = pairing.best_lines(pairs, course, by_line, table, binding)
        if guessed.any():
            setting.note(
                name,
                naming(
                    "{} lay by repeats of a line that differ in {}, and went to the nearest. That "
                    "blurs the difference. Give the sightings those columns too, or pair them with "
                    "{transect=}.",
                    counted(int(guessed.sum()), "sighting"),
                    first_few(column for column in by_line if column not in table),
                ),
            )
        if self.transect is None:
            return line, course
        return line, pairing.with_shared_keys(course, self.lines[self.transect])

    def _scale(self, setting: Setting) -> Covariates:
        names = [*getattr(self.lines, "columns", []), *getattr(self.locs, "columns", [])]
        table = pd.DataFrame(columns=list(dict.fromkeys(names)))
        scale = setting.terms(self.detection_formula, table)
        require_plain_scale(self.detection_formula)
        return scale or Covariates(None, {}, setting.study.region.plane)

    def _inside(self, survey: TransectSurvey, within: Bools, setting: Setting) -> TransectSurvey:
        """Return the part of the survey that was made in the domain, with some effort."""
        name = survey.name
        line = survey.sightings.line
        xy, kept = survey.xy.copy(), within.copy()
        if survey.sightings.detection.radial:
            posts = shapely.get_coordinates(survey.lines)
            posts, searched = setting.admitted_sites(name, posts, self.lines)
            lines = shapely.points(posts)
            xy = posts[line]
        else:
            lines = _clipped(name, survey.lines, setting)
            searched = ~shapely.is_empty(lines)
            if within.any():
                source = columns.labelled(self.locs, len(xy))[within]
                xy[within], kept[within] = setting.admitted_in_plane(name, xy[within], source)
        if lost := int(np.sum(kept & ~searched[line])):
            setting.note(name, f"{counted(lost, 'sighting')} from outside the domain: left out.")
        if idle := int(np.sum(survey.effort == 0)):
            setting.note(name, f"{counted(idle, 'transect')} with no effort: left out.")
        return replace(survey, lines=lines, xy=xy).take(searched & (survey.effort > 0), kept)


def _clipped(name: str, lines: Shapes, setting: Setting) -> Shapes:
    inside = clipped_lines(lines, setting.study.region.domain)
    share = 1 - shapely.length(inside).sum() / shapely.length(lines).sum()
    if share == 1:
        raise InputError("All the lines lie outside the domain. Check their CRS and units.")
    if share > NOTABLE_SHARE:
        setting.note(name, f"{100 * share:.2g} % of the lines lie outside the domain: left out.")
    return inside


def _unit_advice(unit: str | None) -> str:
    read = f"in {unit}" if unit else "in the units of the coordinates"
    return naming("The distances were read {}. If that is wrong, give {distance_unit=}.", read)


def _require_narrower_than(region: Region, detection: Detection, reach: float) -> None:
    if reach > region.diameter:
        raise InputError(
            f"Sightings reach to {detection.edges[-1]:g}, which is {reach / region.diameter:.2g} "
            "times the width of the whole domain. "
            + _unit_advice(detection.unit or region.plane.unit)
        )


def _require_near(gaps: Floats, distances: Floats, far: Bools, unit: str | None, locs: Any) -> None:
    """Refuse distances that disagree with the sightings' `gaps` from their lines on the map."""
    try:
        refuse_rows(far, "There are sightings far from every line", locs)
    except InputError as error:
        furthest = f"{error} The furthest is {gaps[far].max():.4g} away. "
        raise InputError(furthest + _unit_advice(unit)) from None
    both = (gaps > 0) & (distances > 0)
    if both.sum() >= 10:
        low, ratio, high = np.quantile(distances[both] / gaps[both], [0.25, 0.5, 0.75])
        if ratio > 100 and high < 1.5 * low:
            problem = f"The distances are {ratio:.0f} times those on the map. "
            raise InputError(problem + _unit_advice(unit))
