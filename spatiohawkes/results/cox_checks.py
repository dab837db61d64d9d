"""Findings about a Cox process: repeated places, and the formulas of its types or surveys."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.background.findings import regression_findings
from spatiohawkes.errors import Finding
from spatiohawkes.events.repeats import SOME_REPEATS, describe_repeats, repeated_places
from spatiohawkes.events.rounding import explaining_grid, repeated_share
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.integration.resolution import EDGES_PER_RANGE, edge_near
from spatiohawkes.messages import naming
from spatiohawkes.models.cox import CoxModel
from spatiohawkes.observations.points import PointSurvey
from spatiohawkes.predictor import Predictor


def repeat_findings(model: CoxModel) -> Iterator[Finding]:
    """Report events that share their places, or nearly so."""
    pattern = model.pattern
    region = model.background.study.region
    if not (model.background.has_field and repeated_share(pattern.busiest) > SOME_REPEATS):
        if (jitter := model.jitter) is not None:
            yield Finding(
                f"{jitter.moves.sum():,} events lie in piles far tighter than a mesh edge.",
                "The map shows each pile as a peak one edge wide, so range and stdev mean little.",
                "Check whether they are repeated visits to the same places, and merge those.",
            )
        return
    repeats = describe_repeats(*repeated_places(pattern.busiest), region)
    if (grid := explaining_grid(pattern.xy, region.plane)) is not None:
        yield Finding(
            f"The coordinates are rounded to a grid of {grid[0]:.3g} by {grid[1]:.3g}. {repeats}",
            "The fit shows nothing finer than a cell, and takes each place as a cell's centre.",
            "If they are corners, add half a step. Use finer coordinates if you have them.",
        )
    else:
        yield Finding(
            repeats,
            "The field reads them as sharp peaks, with a shorter range and a higher stdev.",
            naming(
                "Check whether they are duplicates, or placeholders such as a town's centre. If "
                "only those sites were surveyed, say so with {effort=}."
            ),
        )


def formula_findings(model: CoxModel, coefs: pd.DataFrame) -> Iterator[Finding]:
    """Check the formula of each type or survey that has one."""

    def at_events(survey: PointSurvey, predictor: Predictor) -> pd.DataFrame:
        return predictor.covariates.table(survey.xy, model.choices.moments(survey.slice))

    for survey, predictor in model.surveys:
        events = partial(at_events, survey, predictor) if isinstance(survey, PointSurvey) else None
        for design, _ in predictor.added:
            yield from regression_findings(
                design, survey.sources, coefs, events, f"[{survey.name}]"
            )


def shortest_range_findings(
    model: CoxModel, estimate: Estimate, events: Floats
) -> Iterator[Finding]:
    """Report each field whose range stops at its lower bound, unless the mesh's finding does."""
    theta = estimate.theta
    for field in model.intensity_fields:
        if not estimate.at_lower[field.range_slot] or (field.name and field.is_faint(estimate)):
            continue
        edges = field.minor_range(theta) / edge_near(field.mesh, events)
        if edges < EDGES_PER_RANGE and field is model.leading_field(theta):
            continue
        name = f"range{field.tag}"
        yield Finding(
            f"{name} stops at its lower bound, {field.range(theta):.3g}, "
            "the shortest that the mesh and the data can show.",
            f"That field may vary on a finer scale still, so {name} and stdev{field.tag} mean "
            "little.",
            naming("Do not report those, or hold the range at a plausible value with {fixed=}."),
        )


def idle_slots(model: CoxModel, estimate: Estimate, field_needed: bool) -> list[int]:
    """Return the fields' slots whose bounds have findings of their own."""
    fields = model.intensity_fields
    if field_needed:
        return [field.range_slot for field in fields if estimate.at_lower[field.range_slot]]
    return [slot for field in fields for slot in (field.range_slot, field.stdev_slot)]
