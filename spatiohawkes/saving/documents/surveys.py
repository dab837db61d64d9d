"""The surveys and the types of a Cox process."""

from collections.abc import Mapping

import numpy as np
import shapely

from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.covariates.effort import Effort
from spatiohawkes.covariates.sources import EFFORT
from spatiohawkes.errors import require_choice
from spatiohawkes.estimation.search import Solution
from spatiohawkes.formulas.formula import Design
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.integration.polygons import Polygons
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.observations.counts import CountSurvey
from spatiohawkes.observations.detection import Detection
from spatiohawkes.observations.dispersion import Dispersion
from spatiohawkes.observations.families import FAMILIES
from spatiohawkes.observations.measurements import MeasuredSurvey
from spatiohawkes.observations.multipliers import Multipliers
from spatiohawkes.observations.points import PointSurvey, Types
from spatiohawkes.observations.presence_background import BackgroundSurvey
from spatiohawkes.observations.response import Response, measurement_families
from spatiohawkes.observations.sightings import Sightings
from spatiohawkes.observations.strata import StratifiedSurvey
from spatiohawkes.observations.surveys import Survey
from spatiohawkes.observations.transects import TransectSurvey
from spatiohawkes.results.strata import StratifiedFit
from spatiohawkes.saving import document as saved
from spatiohawkes.saving.documents import space
from spatiohawkes.saving.documents.common import load_search, matching, save_search
from spatiohawkes.saving.documents.estimates import load_estimate


def save_types(types: Types, designs: Mapping[str, Design]) -> saved.EventTypes:
    pairs = zip(types.covariates, types.labels, strict=True)
    regressions = [
        space.save_terms(covariates, designs[f"[{label}]"]) for covariates, label in pairs
    ]
    return matching(saved.EventTypes, types, regressions=regressions)


def load_types(types: saved.EventTypes, study: StudyArea, designs: dict[str, Design]) -> Types:
    pairs = zip(types.regressions, types.labels, strict=True)
    covariates = [_load_terms(terms, f"[{label}]", study, designs) for terms, label in pairs]
    return matching(Types, types, covariates=covariates)


def save_survey(survey: Survey, designs: Mapping[str, Design]) -> saved.Survey:
    tag = f"[{survey.name}]"
    covariates = survey.covariates
    shared = {
        "places": survey.xy,
        "regression": covariates and space.save_terms(covariates, designs[tag]),
    }
    match survey:
        case PointSurvey():
            effort = survey.effort or Effort()
            surface = effort.surface and space.save_surface(effort.surface, "effort", survey.name)
            exposures = survey.exposures and np.array(list(survey.exposures.items()), float)
            return matching(
                saved.Points, effort, survey, effort=surface, exposures=exposures, **shared
            )
        case CountSurvey():
            polygons = survey.polygons and matching(
                saved.Polygons, survey.polygons, faces=_collected(survey.polygons.faces)
            )
            return matching(
                saved.Counts,
                survey,
                survey.response,
                polygons=polygons,
                response=survey.heading,
                **shared,
            )
        case BackgroundSurvey():
            return matching(saved.PresenceBackground, survey, survey.response, **shared)
        case MeasuredSurvey():
            return matching(saved.Measurements, survey, survey.response, **shared)
        case TransectSurvey():
            scale = space.save_terms(survey.detection_covariates, designs[f"detection{tag}"])
            return matching(
                saved.Transects,
                survey,
                survey.sightings,
                survey.sightings.detection,
                lines=_collected(survey.lines),
                scale=scale,
                multipliers=survey.multipliers.given,
                dispersion=matching(saved.Dispersion, survey.dispersion),
                **shared,
            )
    raise NotImplementedError(f"a {type(survey).__name__} is not saved")


def load_survey(survey: saved.Survey, study: StudyArea, designs: dict[str, Design]) -> Survey:
    """Rebuild a saved survey, and add its trained formulas to `designs`."""
    tag = f"[{survey.name}]"
    terms = survey.regression
    covariates = terms and _load_terms(terms, tag, study, designs)
    shared = {"xy": survey.places, "covariates": covariates, "own_field": False}
    rows = survey.effort if isinstance(survey, saved.Transects) else survey.places
    shared["slice"] = np.zeros(len(rows), int) if survey.slice is None else survey.slice
    match survey:
        case saved.Points():
            plane = study.region.plane
            given = survey.effort
            surface = (
                None if given is None else space.load_surface(given, EFFORT, plane, study.mesh)
            )
            effort = Effort(survey.surveyed, surface)
            pairs = survey.exposures
            exposures = None if pairs is None else {int(k): length for k, length in pairs.tolist()}
            return matching(PointSurvey, survey, effort=effort, exposures=exposures, **shared)
        case saved.Counts():
            polygons = survey.polygons and matching(
                Polygons, survey.polygons, faces=shapely.get_parts(survey.polygons.faces)
            )
            return matching(
                CountSurvey,
                survey,
                polygons=polygons,
                response=load_response(survey),
                heading=survey.response,
                **shared,
            )
        case saved.PresenceBackground():
            response = Response("presence", survey.values, np.ones(len(survey.values)))
            return matching(BackgroundSurvey, survey, polygons=None, response=response, **shared)
        case saved.Measurements():
            return matching(
                MeasuredSurvey, survey, polygons=None, response=load_response(survey), **shared
            )
        case saved.Transects():
            alone = np.arange(len(survey.effort))
            return matching(
                TransectSurvey,
                survey,
                lines=shapely.get_parts(survey.lines),
                transect=alone if survey.transect is None else survey.transect,
                sightings=_load_sightings(survey),
                detection_covariates=_load_terms(survey.scale, f"detection{tag}", study, designs),
                multipliers=Multipliers(survey.multipliers),
                dispersion=matching(Dispersion, survey.dispersion),
                **shared,
            )


def load_response(holder: saved.Mark | saved.Counts | saved.Measurements) -> Response:
    known = measurement_families() if isinstance(holder, saved.Measurements) else FAMILIES
    require_choice("family", holder.family, list(known))
    return Response(holder.family, holder.values, holder.sizes)


def save_strata(fit: StratifiedFit) -> saved.Strata:
    survey = fit._survey
    search = fit._search
    assert survey.sightings.scale is not None
    return matching(
        saved.Strata,
        survey,
        survey.sightings,
        survey.sightings.detection,
        scale=matching(saved.Terms, survey.sightings.scale.design),
        multipliers=survey.multipliers.given,
        search=save_search(search.start, search.fixed, search.max_iterations),
    )


def load_strata(strata: saved.Strata, document: saved.Document) -> StratifiedFit:
    sightings = _load_sightings(strata)
    multipliers = Multipliers(strata.multipliers)
    survey = matching(StratifiedSurvey, strata, sightings=sightings, multipliers=multipliers)
    parameters = Parameters()
    survey = survey.declared(parameters, matching(Design, strata.scale))
    solution = Solution(parameters, load_estimate(document.estimates, parameters))
    return StratifiedFit(survey, solution, document.adjustments, load_search(strata.search))


def _load_sightings(survey: saved.Transects | saved.Strata) -> Sightings:
    detection = matching(Detection, survey, shape_slot=None)
    return matching(Sightings, survey, detection=detection, scale=None)


def _collected(shapes: object) -> shapely.GeometryCollection:
    return shapely.geometrycollections(shapes)


def _load_terms(
    regression: saved.Regression, tag: str, study: StudyArea, designs: dict[str, Design]
) -> Covariates:
    designs[tag] = matching(Design, regression.terms)
    return space.load_covariates(regression, study.region.plane, study.mesh)
