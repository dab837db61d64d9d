"""What plots and reports show of a fit's events: their families, types and magnitudes."""

from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.events.catalogue import Catalogue
from spatiohawkes.events.timeline import Timeline
from spatiohawkes.inputs.checks import positive_count
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.self_exciting import SelfExcitingFit
from spatiohawkes.results.temporal import TemporalFit


def plot_families(fit: SelfExcitingFit, n_families: int, ax: Any) -> Any:
    """Draw the panels of `show_families`."""
    from spatiohawkes.plots.families import draw_families

    process = fit._process
    lineage = fit._process.lineage()
    events = process.catalogue.events
    region = process.region
    roots = lineage.roots
    sizes = np.bincount(roots, minlength=len(roots))
    columns = process.columns(events)
    largest = np.argsort(-sizes, kind="stable")[: min(positive_count(n_families, "n_families"), 10)]
    families = [np.flatnonzero(roots == first) for first in sorted(largest) if sizes[first] > 1]
    xy = region.plane.for_maps(events.places)
    marks = columns.get("magnitude")
    return draw_families(
        columns["time"], xy, marks, lineage.parents, families, region.outline, region.plane.crs, ax
    )


def scored_type_codes(fit: SelfExcitingFit) -> Ints:
    """Return the position in `fit.streams` of each scored event's type."""
    return fit._model.catalogue.scored.stream


def magnitudes_and_completeness(fit: Fit) -> tuple[Floats, Floats] | None:
    """Return each event's magnitude and the completeness at its time, or None without a law."""
    source: Catalogue | Timeline
    if isinstance(fit, SelfExcitingFit):
        source = fit._model.catalogue
        events = fit._model.catalogue.events
    elif isinstance(fit, TemporalFit):
        source = fit._timeline
        events = fit._timeline.table
    else:
        return None
    if source.reference is None or "b" not in fit.coefs.index:
        return None
    law = source.completeness
    raised = np.zeros(len(events)) if law is None else law.at(events.times, events)
    return source.reference + events.magnitudes, source.reference + raised


def has_families(fit: TemporalFit) -> bool:
    """Say whether the fit is of one sequence with exact times, which excite and never inhibit."""
    weights = fit._theta[fit._model.weight_slots]
    if fit.sequences or fit._timeline.ticks is not None:
        return False
    return bool(weights.min() >= 0 and weights.any())


def formatted_times(fit: TemporalFit, times: pd.Series) -> list[str]:
    """Write times as the fit's summary does."""
    clock = fit._timeline.clock
    return list(map(clock.format, clock.to_numbers(times)))
