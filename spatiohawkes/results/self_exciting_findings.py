"""Findings about a self-exciting fit in space and time."""

from collections.abc import Iterator

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import Finding
from spatiohawkes.estimation.self_exciting import Evidence
from spatiohawkes.events.repeats import describe_repeats, repeated_places, site_spacing
from spatiohawkes.events.rounding import rounding_steps
from spatiohawkes.messages import fitting_call, naming
from spatiohawkes.models.self_exciting import SelfExcitingModel
from spatiohawkes.results.findings import explosive, tick_findings, tie_findings


def kernel_findings(
    model: SelfExcitingModel,
    evidence: Evidence,
    theta: Floats,
    tick: float | None,
    *,
    untested: bool,
) -> Iterator[Finding]:
    (gain, _, dropped), delay = evidence, model.kernel.delay
    if dropped or untested:
        yield Finding(
            "The excitation is not needed: events that are close in space are no closer in time "
            f"than chance allows. The kernel gains {max(gain, 0):.1f} in log-likelihood.",
            "This fit sets the branching ratio to zero."
            if dropped
            else "A free kernel finds some clustering in any pattern, so this one means little.",
            naming("Use {} instead", fitting_call("lgcp"))
            + (
                naming(", or pass {keep_kernel=True} to see the maximum anyway.")
                if dropped
                else "."
            ),
        )
    else:
        if not model.choices.is_epidemic or delay.scale(theta) < delay.limit / 2:
            yield from tie_findings(model.catalogue.events.times, delay.scale(theta))
        yield from tick_findings(tick, delay.scale(theta))
        remedies = (
            "covariates"
            if model.background.spatial.has_field
            else naming("{gmrf=True} or covariates")
        )
        if np.isinf(ratio := model.parameters.value("branching_ratio", theta)):
            yield Finding(
                f"Omori's p is {model.parameters.value('p', theta):.3g}, so the branching ratio "
                "is infinite.",
                "So slow a tail often stands in for an uneven background. Forecasts stay finite.",
                naming(
                    "Try {kernel='tapered_omori'}, {}, or hold p above 1 with {fixed=}.", remedies
                ),
            )
        elif ratio > 1 + 1e-9:
            bound = naming(", or {stationary=True}") if model.choices.has_plain_ratio else ""
            yield explosive(ratio, naming("Try {}{}.", remedies, bound))


def address_findings(model: SelfExcitingModel) -> Iterator[Finding]:
    places, counts = repeated_places(model.catalogue.left_out)
    if len(counts):
        yield Finding(
            describe_repeats(places, counts, model.specification.study.region),
            "They were left out, so rates and counts are of the other events. If they happened "
            "elsewhere, the branching ratio is too low and the kernel somewhat wide.",
            naming(
                "Check whether they are placeholders, such as a town's centre, and find their "
                "places. If the address is real, fit its events in time alone with {}.",
                fitting_call("hawkes"),
            ),
        )


def place_findings(model: SelfExcitingModel, coarse_rounding: Floats | None) -> Iterator[Finding]:
    places, counts = repeated_places(model.catalogue.events.places)
    widths = (
        " and ".join(model.parameters.names[k] for k in model.kernel.spread.width_slots)
        or "its width"
    )
    every, region = model.catalogue.events.places, model.specification.study.region
    if spacing := site_spacing(every, region.area, rounding_steps(every, region.plane)):
        yield Finding(
            describe_repeats(places, counts, region),
            f"They are fixed sites, about {spacing:.3g} apart. The kernel is kept half that wide "
            f"or more, so {widths} and the map between the sites mean little.",
            naming(
                "Fit the sites as streams with {}, or spread each site's events at random over "
                "the area that it stands for.",
                fitting_call("mhawkes"),
            ),
        )
    elif coarse_rounding is not None:
        yield Finding(
            f"The coordinates are rounded, to steps of {coarse_rounding[0]:.3g} by "
            f"{coarse_rounding[1]:.3g}, which is coarse for the kernel.",
            f"Rounding raises {widths}. The kernel is kept half a step wide or more, and a "
            "Gaussian's rho is held at 0 if it would collapse onto a line of the grid.",
            "Use finer coordinates, or spread the events at random over their cells.",
        )
    elif len(counts) and not (model.choices.is_epidemic or model.choices.same_place):
        yield Finding(
            describe_repeats(places, counts, model.specification.study.region),
            "They would shrink the kernel to a point, so in this fit events at the very same "
            "place do not excite each other."
            if model.kernel.skip_coincident
            else f"They pull {widths} down, and make the likelihood unbounded near zero; this "
            "fit is the maximum away from there.",
            "Check whether they are duplicates, or placeholders such as a town's centre.",
        )
