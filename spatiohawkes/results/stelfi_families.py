"""Stochastic declustering: which events are background, and which triggered the others."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.data.checks import positive_count
from spatiohawkes.errors import InputError
from spatiohawkes.excitation.gaussian import PRUNING_TOLERANCE
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.stelfi_fitted import FittedExcitation

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def decluster(fit: FittedExcitation, rng: np.random.Generator) -> "GeoDataFrame":
    catalogue = fit._catalogue
    own, background, parent, share, root = _lineage(fit)
    labels = pd.Series(catalogue.labels.to_flat_index()).convert_dtypes()
    columns: dict[str, Any] = {"time": catalogue.clock.to_times(catalogue.scored.times)}
    if fit._layout.choices.marked:
        columns["magnitude"] = fit._magnitudes.reference + catalogue.scored.magnitudes
    columns |= {
        "background_probability": background,
        "is_background": rng.random(len(own)) < background,
        "parent": labels.reindex(parent[own]).array,
        "parent_probability": share,
        "family": labels.array[root[own]],
    }
    return fit._region.points_frame(catalogue.scored.places, **columns).set_axis(
        catalogue.labels[own]
    )


def show_families(fit: Fit, *, n_families: int = 8, ax: Any = None) -> Any:
    """Plot the largest families of `fit.decluster()` on a map and in time. `ax` is two axes."""
    from spatiohawkes.plots.families import draw_families

    if not isinstance(fit, FittedExcitation):
        raise InputError(f"Expected a fit from fit_stelfi or fit_etas, got {fit!r:.80}.")
    (times, places, magnitudes), region = fit._catalogue.events, fit._region
    _, _, parent, _, root = _lineage(fit)
    sizes = np.bincount(root, minlength=len(root))
    largest = np.argsort(-sizes, kind="stable")[: min(positive_count(n_families, "n_families"), 10)]
    families = [np.flatnonzero(root == first) for first in sorted(largest) if sizes[first] > 1]
    xy, clock = region.plane.for_maps(places), fit._catalogue.clock
    marks = fit._magnitudes.reference + magnitudes if fit._layout.choices.marked else None
    return draw_families(
        clock.to_times(times), xy, marks, parent, families, region.outline, region.plane.crs, ax
    )


def _lineage(fit: FittedExcitation) -> tuple[Ints, Floats, Ints, Floats, Ints]:
    """The scored rows and their probabilities of being background; every event's likeliest parent;
    the scored events' probabilities of that parent; and the first event of every event's family."""
    catalogue, own = fit._catalogue, np.flatnonzero(fit._catalogue.is_scored)
    rates = fit._surface(None).rate_at(catalogue.scored.places)
    total = (
        rates
        + fit._kernel.at_events(
            catalogue.events, catalogue.scored, PRUNING_TOLERANCE * rates.min()
        )[0]
    )
    parent, given = fit._layout.general(fit._theta).parents(catalogue.events)
    root, triggered = np.arange(len(parent)), own[(rates < total / 2) & (parent[own] >= 0)]
    root[triggered] = parent[triggered]
    while not np.array_equal(root, higher := root[root]):
        root = higher
    return own, rates / total, parent, np.minimum(given[own] / total, 1), root
