"""A fitted detection function: its curve, its picture, and how well it fits the distances."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, gammaln, kv

from spatiohawkes._types import Floats
from spatiohawkes.errors import Finding
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inputs.checks import normal_quantile
from spatiohawkes.messages import Advice, naming
from spatiohawkes.observations.sightings import Sightings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEP = 1e-5
_NEGLIGIBLE = 1e-8  # A smaller standard error of a chance is lost in rounding.
_FEW_SIGHTINGS, _SPIKE = 20, 0.05
# Cramér and von Mises's p-value takes the curve as known, so a true curve passes 0.05 about as
# often as it passes 0.01 in the test of bins.
_POOR_IN_BINS, _POOR_EXACT = 0.01, 0.05
_LOOK = Advice("Look at show_detection(fit).", command="Look at the report's detection function.")


class Named(NamedTuple):
    """A survey's sightings, with its name and the unit of its distances."""

    name: str
    sightings: Sightings
    unit: str | None


def curve(sightings: Sightings, estimate: Estimate, level: float) -> pd.DataFrame:
    """Return the chance of detection at each distance, as a mean over all groups, seen or not.

    The band holds the curves whose parameters lie at the ends of the delta method's interval for
    some distance. Each is a detection function, so the band closes on 1 at distance zero.
    """
    half_width = normal_quantile(level)
    distances = np.linspace(0, sightings.detection.edges[-1], 101)

    def chances(theta: Floats) -> Floats:
        log_sigmas, kind = np.unique(sightings.log_sigmas(theta), return_inverse=True)
        shares = np.bincount(kind, sightings.weights(theta))
        logs = sightings.detection.chance(distances[:, None], log_sigmas, theta)
        return np.minimum(np.exp(logs.value) @ shares / shares.sum(), 1)

    fitted = chances(estimate.theta)
    slopes = np.zeros((len(distances), len(estimate.theta)))
    for slot in sightings.searched().slots:
        step = _STEP * (np.arange(len(estimate.theta)) == slot)
        slopes[:, slot] = (chances(estimate.theta + step) - fitted) / _STEP
    # Neighbouring distances have nearly the same ends, so a few serve for all.
    pulls = slopes[np.unique(np.geomspace(1, 100, 20).round().astype(int))] @ estimate.root
    std_errors = np.linalg.norm(pulls, axis=1)
    uncertain = std_errors > _NEGLIGIBLE
    moves = half_width * (pulls[uncertain] / std_errors[uncertain, None]) @ estimate.root.T
    curves = [fitted, *(chances(estimate.theta + move) for move in (*moves, *-moves))]
    band = {"lower": np.min(curves, axis=0), "upper": np.max(curves, axis=0)}
    return pd.DataFrame({"distance": distances, "probability": fitted, **band})


def show_curve(survey: Named, estimate: Estimate, level: float, ax: "Axes | None") -> "Axes":
    from spatiohawkes.plots.surveys import draw_detection

    sightings, detection = survey.sightings, survey.sightings.detection
    edges = detection.edges if detection.binned else _bars(sightings)
    counts = np.bincount(detection.in_bins(edges).bin_of(sightings.distances), None, len(edges) - 1)
    areas = np.diff(edges) * detection.girth((edges[1:] + edges[:-1]) / 2)
    density = np.exp(-sightings.searched()(estimate.theta)[0]).sum()
    fitted = curve(sightings, estimate, level)
    return draw_detection(fitted, edges, counts / (density * areas), survey.name, survey.unit, ax)


def findings(
    name: str, sightings: Sightings, theta: Floats, clustering: float
) -> Iterator[Finding]:
    """Check the curve. The distances are worth `clustering` times fewer independent ones."""
    detection = sightings.detection
    p_value = goodness_of_fit(sightings, theta, clustering)
    if p_value < (_POOR_IN_BINS if detection.binned else _POOR_EXACT):
        yield Finding(
            f"The detection function of {name!r} fits its distances poorly (p = {p_value:.2g}).",
            "The abundance depends on its height near zero, and may be biased.",
            naming(
                "{} Try the other function, a shorter truncation, or wider {bins=} if the "
                "distances were rounded.",
                _LOOK,
            ),
        )
    near, far = detection.edges[[0, -1]]
    whole = (far - near) * detection.girth((near + far) / 2)
    if (chance := np.exp(sightings.searched(1)(theta)[0][0]) / whole) < _SPIKE:
        yield Finding(
            f"Only {100 * chance:.2g} % of the animals within the truncation of {name!r} are seen.",
            "The detection function may be a spike on a few short distances, which inflates the "
            "abundance.",
            naming("{} Try 'half_normal', a shorter truncation, or {bins=}.", _LOOK),
        )
    if len(sightings) < _FEW_SIGHTINGS:
        yield Finding(
            f"The detection function of {name!r} rests on {len(sightings)} sightings.",
            "Its shape is hardly known, and the interval of abundance may be too narrow.",
            naming("If other surveys give it, hold detection_sigma[{}] with {fixed=}.", name),
        )


def goodness_of_fit(sightings: Sightings, theta: Floats, clustering: float = 1.0) -> float:
    """Return the p-value of Pearson's test for bins, or else of Cramér and von Mises's."""
    detection = sightings.detection
    if not detection.binned:
        return _cramer_von_mises_tail(_cramer_von_mises(sightings, theta) / clustering)
    log_sigmas, count = sightings.log_sigmas(theta), len(sightings)
    observed = np.bincount(detection.bin_of(sightings.distances), None, len(detection.edges) - 1)
    chances = (
        detection.density(np.full(count, e), log_sigmas, theta) for e in detection.edges[:-1]
    )
    expected = np.array([np.exp(logs.value).sum() for logs in chances])
    freedom = len(observed) - 2 - (detection.shape_slot is not None)
    statistic = np.sum((observed - expected) ** 2 / np.maximum(expected, 1))
    return float(chdtrc(freedom, statistic / clustering)) if freedom > 0 else 1.0


def _cramer_von_mises(sightings: Sightings, theta: Floats) -> float:
    """Return the statistic, with equal distances at the middle of their ranks.

    A rounded distance lies in the middle of those that it stands for, so heaps then add nothing.
    That is not so at either end of the range, whose heaps are left out of the sum.
    """
    detection, distances = sightings.detection, sightings.distances
    log_sigmas = sightings.log_sigmas(theta)
    inner = (distances > detection.edges[0]) & (distances < detection.edges[-1])
    near = np.full(inner.sum(), detection.edges[0])
    below = detection.band(near, distances[inner], log_sigmas[inner], theta).value
    fitted = 1.0 * (distances > detection.edges[0])
    fitted[inner] = np.exp(below - detection.searched(log_sigmas[inner], theta).value)
    observed = (pd.Series(fitted).rank().to_numpy() - 0.5) / len(fitted)
    return float(np.sum((observed - fitted)[inner] ** 2) + 1 / (12 * len(fitted)))


def _cramer_von_mises_tail(statistic: float) -> float:
    """Return the chance of a larger statistic, by Anderson and Darling's series (1952)."""
    if statistic > 5:  # The series has lost its digits, and the first eigenvalue is enough.
        return float(np.sqrt(2) * chdtrc(1, np.pi**2 * statistic))
    k = np.arange(20)
    argument = (4 * k + 1) ** 2 / (16 * statistic)
    weights = np.exp(gammaln(k + 0.5) - gammaln(k + 1) - argument) * np.sqrt(4 * k + 1)
    return float(1 - weights @ kv(0.25, argument) / (np.pi**1.5 * np.sqrt(statistic)))


def _bars(sightings: Sightings) -> Floats:
    """Return the edges of a histogram of exact distances."""
    count = int(np.clip(np.sqrt(len(sightings)) + 2, 4, 20))
    near, far = sightings.detection.edges
    return np.linspace(near, far, count + 1)
