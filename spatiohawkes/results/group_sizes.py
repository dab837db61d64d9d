"""The mean size of a group, which turns an abundance of groups into one of individuals."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtr

from spatiohawkes._types import Floats
from spatiohawkes.errors import Finding
from spatiohawkes.observations.transects import TransectSurvey

_NEIGHBOURS = 8
_CHANCE = 0.002


class MeanSize(NamedTuple):
    """The mean over all groups, seen or not."""

    value: float
    by_theta: Floats
    log_variance: float  # What the sampling of sizes adds to that of the log of a total.


def mean_size(surveys: Sequence[TransectSurvey], theta: Floats, *, alone: bool) -> MeanSize:
    """Estimate the mean group size, weighting each sighting by one over its chance of being seen.

    Where one survey `alone` gives the number of groups from the same weights, the errors of that
    number and of the mean size are correlated, and their covariance counts too.
    """
    sizes = []
    weights = []
    slopes = []
    for survey in surveys:
        searched = survey.sightings.searched()
        by_slot = searched(theta)[1]
        weights.append(survey.sightings.weights(theta))
        slopes.append(np.zeros((len(theta), len(survey.sightings))))
        slopes[-1][searched.slots] = np.average(by_slot, 1, weights[-1])[:, None] - by_slot
        sizes.append(np.asarray(survey.sightings.sizes))
    size = np.concatenate(sizes)
    share = np.concatenate(weights) / len(size)
    mean = float(share @ size)
    pulls = share * (size - mean)
    variance = pulls @ pulls * len(size) / max(len(size) - 1, 1) / mean**2
    weighted = len(surveys[0].sightings.seen.columns) and surveys[0].dispersion.counts > 1
    covariance = share @ pulls / mean if alone and weighted else 0.0
    return MeanSize(mean, np.hstack(slopes) @ pulls, float(variance + 2 * covariance))


def size_findings(surveys: Sequence[TransectSurvey]) -> Iterator[Finding]:
    """Report group sizes that are alike near each other, by Moran's I on their ranks."""
    xy = np.concatenate([survey.xy for survey in surveys])
    ranks = pd.concat([pd.Series(survey.sightings.sizes) for survey in surveys]).rank().to_numpy()
    if len(xy) <= 2 * _NEIGHBOURS or not ranks.std():
        return
    scores = (ranks - ranks.mean()) / ranks.std()
    first = np.repeat(np.arange(len(xy)), _NEIGHBOURS + 1)
    second = KDTree(xy).query(xy, _NEIGHBOURS + 1)[1].ravel()
    pairs = np.unique(np.sort([first, second], axis=0)[:, first != second], axis=1)
    products = scores[pairs[0]] * scores[pairs[1]] + 1 / (len(xy) - 1)
    if ndtr(-products.sum() / np.sqrt(len(products))) < _CHANCE:
        yield Finding(
            "Group sizes vary from place to place: the ranks of neighbours have a correlation of "
            f"{products.mean():.2f}.",
            "Individuals are groups times one mean size, so in part of the domain they may be far "
            "off. Counts of groups hold.",
            "Fit the small and the large groups apart, and add their individuals.",
        )
