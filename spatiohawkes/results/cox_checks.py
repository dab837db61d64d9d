"""Findings about a Cox process: repeated places, and the formulas of its types or surveys."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats
from spatiohawkes.background.findings import regression_findings
from spatiohawkes.background.spatial import Background
from spatiohawkes.data.repeats import SOME_REPEATS, describe_repeats, repeated_places
from spatiohawkes.data.rounding import explaining_grid, repeated_share
from spatiohawkes.errors import Finding
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.messages import naming
from spatiohawkes.models.cox import CoxModel
from spatiohawkes.observations.points import PointSurvey
from spatiohawkes.support.resolution import EDGES_PER_RANGE, edge_near, minor_range


def repeat_findings(model: CoxModel) -> Iterator[Finding]:
    pattern, region = model.pattern, model.background.study.region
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


def own_findings(model: CoxModel, coefs: pd.DataFrame) -> Iterator[Finding]:
    def at_events(survey: PointSurvey, predictor: Background) -> pd.DataFrame:
        return pd.concat(
            model.at(predictor, k).covariates.table(survey.xy[survey.slice == k])
            for k in np.unique(survey.slice)
        )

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
    parameters, mesh = model.parameters, model.background.mesh
    for tag in _resting_tags(model):
        if mesh is None or not estimate.at_lower[parameters.names.index(name := f"range{tag}")]:
            continue
        edges = minor_range(parameters, estimate.theta, tag) / edge_near(mesh, events)
        if edges < EDGES_PER_RANGE and tag == model.leading_tag(estimate.theta):
            continue
        yield Finding(
            f"{name} stops at its lower bound, {parameters.value(name, estimate.theta):.3g}, "
            "the shortest that the mesh and the data can show.",
            f"That field may vary on a finer scale still, so {name} and stdev{tag} mean little.",
            naming("Do not report those, or hold the range at a plausible value with {fixed=}."),
        )


def _resting_tags(model: CoxModel) -> list[str]:
    """List the fields whose bounds have findings of their own."""
    return model.field_tags if model.pattern.types else model.field_tags[:1]


def idle_slots(model: CoxModel, estimate: Estimate, field_needed: bool) -> list[int]:
    """Slots that may rest on a bound. A smooth's stdev does so where it is a straight line."""
    names, idle = model.parameters.names, [int(block.slots[0]) for block in model.blocks]
    for tag in _resting_tags(model):
        reach, stdev = names.index(f"range{tag}"), names.index(f"stdev{tag}")
        idle += [reach] * bool(estimate.at_lower[reach]) if field_needed else [reach, stdev]
    return idle
