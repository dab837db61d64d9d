"""This package reads and checks surveys as the user gives them."""

from collections.abc import Mapping

from spatiohawkes.errors import InputError
from spatiohawkes.observations.survey_inputs.counts import Counts, Presences
from spatiohawkes.observations.survey_inputs.flat_tables import FlatTable
from spatiohawkes.observations.survey_inputs.measurements import Measurements
from spatiohawkes.observations.survey_inputs.points import Points
from spatiohawkes.observations.survey_inputs.transects import Transects

MappedSurvey = Points | Counts | Presences | Measurements | Transects


def named_surveys(surveys: object) -> dict[str, MappedSurvey]:
    """Check the mapping from names to surveys that have places."""
    if not isinstance(surveys, Mapping) or not surveys:
        raise InputError(
            "surveys must map names to surveys, as {'ship': sh.Transects(locs, lines)} does, but "
            f"is {surveys!r:.60}."
        )
    for name, survey in surveys.items():
        require_name(name)
        if isinstance(survey, FlatTable):
            raise InputError(
                f"The table {name!r} has no places, so it cannot share a map with other surveys. "
                "Fit it alone."
            )
        if not isinstance(survey, MappedSurvey):
            raise InputError(
                f"The survey {name!r} must be sh.Points, sh.Transects, sh.Counts, sh.Presences "
                f"or sh.Measurements, but is of type {type(survey).__name__}."
            )
    return dict(surveys)


def require_name(name: object) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"A survey's name must be text, but is {name!r}.")
