"""Plotting the index of abundance of a fit to surveys."""

from typing import TYPE_CHECKING, Any

from spatiohawkes._signatures import suggests_options
from spatiohawkes.errors import InputError
from spatiohawkes.results.survey_reports import index_to_draw
from spatiohawkes.results.surveys import SurveyFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@suggests_options
def show_abundance(
    fit: SurveyFit, *, time: Any = None, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Plot the index of `fit.abundance(by="time")`, beside any design-based estimates.

    `time` chooses the times, which may be missed or later ones. Where sightings have sizes, the
    index is of individuals.
    """
    from spatiohawkes.plots.surveys import draw_index

    if not isinstance(fit, SurveyFit):
        raise InputError(f"Expected a fit from fit_surveys with a map, got {fit!r:.80}.")
    return draw_index(*index_to_draw(fit, time, level), level, ax)
