"""Findings about a self-exciting fit in space and time."""

from collections.abc import Iterator

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.data.repeats import describe_repeats, repeated_places, site_spacing
from spatiohawkes.data.rounding import rounding_steps
from spatiohawkes.data.window import spread_tick
from spatiohawkes.errors import Finding
from spatiohawkes.estimation.cox import FIELD_GAIN
from spatiohawkes.estimation.self_exciting import chance_p_value
from spatiohawkes.results.findings import explosive, not_needed, tick_findings, tie_findings
from spatiohawkes.results.stelfi_fitted import FittedExcitation


def findings(fit: FittedExcitation, coarse_rounding: Floats | None) -> Iterator[Finding]:
    field_gain, excited = fit._evidence.field_gain, fit._layout.choices.time is not None
    if excited:
        yield from _excitation_findings(fit)
    if fit._background.has_field and field_gain < FIELD_GAIN:
        yield not_needed("field", field_gain, "Refit with gmrf=False.")
    yield from fit._geometry_findings(field_matters=field_gain >= FIELD_GAIN)
    yield from _address_findings(fit)
    if excited:
        yield from _place_findings(fit, coarse_rounding)


def is_kept_untested(fit: FittedExcitation) -> bool:
    """Whether the fit has a kernel only because the user asked to keep it, or held part of it."""
    gain, _, dropped = fit._evidence
    has_field, skip = fit._background.has_field, fit._layout.skip_coincident
    return not dropped and (
        chance_p_value(fit._catalogue, gain, has_field=has_field, skip_coincident=skip) is not None
    )


def _excitation_findings(fit: FittedExcitation) -> Iterator[Finding]:
    (gain, _, dropped), kernel, catalogue = fit._evidence, fit._kernel, fit._catalogue
    if dropped or is_kept_untested(fit):
        yield Finding(
            "The excitation is not needed: events that are close in space are no closer in time "
            f"than chance allows. The kernel gains {max(gain, 0):.1f} in log-likelihood.",
            "This fit sets the branching ratio to zero."
            if dropped
            else "A free kernel finds some clustering in any pattern, so this one means little.",
            "Use fit_lgcp instead"
            + (", or pass keep_kernel=True to see the maximum anyway." if dropped else "."),
        )
    else:
        yield from tie_findings(catalogue.events.times, 1 / kernel.decay)
        yield from tick_findings(spread_tick(fit._notes), 1 / kernel.decay)
        remedies = "gmrf=True or covariates"
        if np.isinf(ratio := fit._value("branching_ratio")):
            yield Finding(
                f"Omori's p is {kernel.delay.p:.3g}, so the branching ratio is infinite.",
                "So slow a tail often stands in for an uneven background. Forecasts stay finite.",
                f"Try {remedies}, or hold p above 1 with fixed=.",
            )
        elif ratio > 1 + 1e-9:
            bound = "" if fit._layout.choices.heavy else ", or stationary=True"
            yield explosive(ratio, f"Try {remedies}{bound}.")


def _address_findings(fit: FittedExcitation) -> Iterator[Finding]:
    places, counts = repeated_places(fit._catalogue.left_out)
    if len(counts):
        yield Finding(
            describe_repeats(places, counts, fit._region),
            "They were left out, so rates and counts are of the other events. If they happened "
            "elsewhere, the branching ratio is too low and the kernel somewhat wide.",
            "Check whether they are placeholders, such as a town's centre, and find their places. "
            "If the address is real, fit its events in time alone with fit_hawkes.",
        )


def _place_findings(fit: FittedExcitation, coarse_rounding: Floats | None) -> Iterator[Finding]:
    places, counts = repeated_places(fit._catalogue.events.places)
    widths = "d" if fit._layout.choices.power else "xsigma and ysigma"
    every, region = fit._catalogue.events.places, fit._region
    if spacing := site_spacing(every, region.area, rounding_steps(every, region.plane)):
        yield Finding(
            describe_repeats(places, counts, region),
            f"They are fixed sites, about {spacing:.3g} apart. The kernel is kept half that wide "
            f"or more, so {widths} and the map between the sites mean little.",
            "Fit the sites as streams with fit_mhawkes, or spread each site's events at random "
            "over the area that it stands for.",
        )
    elif coarse_rounding is not None:
        yield Finding(
            f"The coordinates are rounded, to steps of {coarse_rounding[0]:.3g} by "
            f"{coarse_rounding[1]:.3g}, which is coarse for the kernel.",
            f"Rounding raises {widths}. The kernel is kept half a step wide or more, and a "
            "Gaussian's rho is held at 0 if it would collapse onto a line of the grid.",
            "Use finer coordinates, or spread the events at random over their cells.",
        )
    elif len(counts):
        yield Finding(
            describe_repeats(places, counts, fit._region),
            "They would shrink the kernel to a point, so in this fit events at the very same "
            "place do not excite each other."
            if fit._layout.skip_coincident
            else f"They pull {widths} down, and make the likelihood unbounded near zero; this "
            "fit is the maximum away from there.",
            "Check whether they are duplicates, or placeholders such as a town's centre.",
        )
