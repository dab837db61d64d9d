"""Knox's test looks for pairs of events that are close in both space and time, at every scale.

Without excitation, the times are uniform on the window and independent of the places, whatever
the background. So the places are kept and the times drawn afresh, and the test is exact: the
choices below (tiles, classes, the kernels tried) affect only its power.

A field that changes between time slices ties places to slices. Each event then keeps its slice too,
and only its time within that slice is drawn afresh.
"""

from collections.abc import Iterator

import numpy as np
import scipy  # Its submodules load on first use.
from numba import njit

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.events.catalogue import Catalogue
from spatiohawkes.inputs.edges import widened
from spatiohawkes.spaces.time.slices import Slices
from spatiohawkes.spaces.time.window import uniform_times

TEST_SIZE = 0.05
_REPLICATES = 199
# A pattern that leads the first few replicates by this log-likelihood ratio needs no more.
_FIRST_REPLICATES, _OUT_OF_REACH = 9, 30.0
# Only pairs within a tile and about so many events apart count, which keeps the cost linear.
_TILE_EVENTS, _NEIGHBOURS = 2048, 64
# Each class of squared distances or of lags ends at half the last one's end.
_DISTANCE_CLASSES, _LAG_CLASSES = 40, 24
# Kernels are tried down to the size at which chance puts this many pairs in them.
_FEWEST_PAIRS = 0.1


def knox_p_value(
    catalogue: Catalogue,
    *,
    skip_coincident: bool = False,
    steady: bool = True,
    slices: Slices | None = None,
) -> float:
    """Return the p-value of Knox's test, by ranking this pattern among ones with redrawn times.

    Where the background is not `steady`, the times are shuffled, which keeps their trend.
    """
    for replicates in (_FIRST_REPLICATES, _REPLICATES):
        counts = _pair_tables(catalogue, replicates, skip_coincident, steady, slices)
        if not counts[0].any():
            return 1.0
        evidence = _log_mean_likelihood_ratio(
            counts, len(catalogue.scored.times), separable=slices is None
        )
        if evidence[0] > evidence[1:].max() + _OUT_OF_REACH:
            return 1 / (1 + _REPLICATES)
    return float(np.mean(evidence >= evidence[0]))


def _pair_tables(
    catalogue: Catalogue,
    replicates: int,
    skip_coincident: bool,
    steady: bool = True,
    slices: Slices | None = None,
) -> Floats:
    """Count pairs by class of distance and of lag, as observed and then with the times redrawn.

    The result has shape (1 + replicates, distance classes, lag classes).
    """
    times = catalogue.events.times
    places = catalogue.events.places
    scored = catalogue.is_scored
    # One seed for all patterns would share its luck among them. This one is the same in any unit.
    rng = np.random.default_rng(np.argsort(places[:50, 0], kind="stable"))
    tiles = list(_tiles(places, np.arange(len(times))))
    horizon = catalogue.duration * min(1.0, _NEIGHBOURS * len(tiles) / len(times))
    # Dates and grids put many pairs right on the edges of the classes.
    horizon = widened(horizon, times)
    places = places / widened(np.hypot(*np.ptp(places, axis=0)) or 1.0, places)
    counts = np.zeros((1 + replicates, _DISTANCE_CLASSES, _LAG_CLASSES))
    windows = {0: catalogue.window} if slices is None else slices.parts_of(catalogue.window)
    indices = np.zeros(len(times), int) if slices is None else slices.index_of(times)
    for rows in tiles:
        tile_times = times[rows]
        redrawn = scored[rows]
        xy = places[rows]
        members = [np.flatnonzero(redrawn & (indices[rows] == index)) for index in windows]
        for table in counts:
            order = np.argsort(tile_times)
            _count_pairs(
                tile_times[order] / horizon, xy[order], redrawn[order], skip_coincident, table
            )
            for moved, window in zip(members, windows.values(), strict=True):
                if steady:
                    tile_times[moved] = uniform_times(window, len(moved), rng)
                else:
                    tile_times[moved] = rng.permutation(tile_times[moved])
    return counts


def _tiles(places: Floats, rows: Ints) -> Iterator[Ints]:
    """Yield the rows of each tile, halving the places until a tile is small enough.

    Only places are used, as a tile that depended on the times would spoil the test.
    """
    along = places[rows, np.ptp(places[rows], axis=0).argmax()]
    if len(rows) <= _TILE_EVENTS or not np.ptp(along):
        yield rows
        return
    low = along <= min(np.median(along), np.nextafter(along.max(), -np.inf))
    yield from _tiles(places, rows[low])
    yield from _tiles(places, rows[~low])


@njit(cache=True, nogil=True)
def _count_pairs(
    times: Floats, places: Floats, scored: Bools, skip_coincident: bool, table: Floats
) -> None:
    """Add the pairs with a lag under one to their classes. The times are sorted."""
    for i in np.flatnonzero(scored):
        for j in range(i - 1, -1, -1):
            lag = times[i] - times[j]
            if lag >= 1:
                break
            squared = (places[i, 0] - places[j, 0]) ** 2 + (places[i, 1] - places[j, 1]) ** 2
            if lag > 0 and (squared > 0 or not skip_coincident):
                table[_halvings(squared, _DISTANCE_CLASSES), _halvings(lag, _LAG_CLASSES)] += 1


@njit(cache=True, nogil=True, inline="always")
def _halvings(value: float, classes: int) -> int:
    """Return the k for which 2 ** -(k + 1) <= value < 2 ** -k, clipped to the classes."""
    exponent = int(np.float64(value).view(np.int64)) >> 52
    return min(max(1022 - exponent, 0), classes - 1)


def _log_mean_likelihood_ratio(counts: Floats, n_events: int, *, separable: bool = True) -> Floats:
    """Return each table's log mean likelihood ratio, of offspring plus chance against chance.

    The mean is over Gaussian-exponential kernels of each size, and over numbers of offspring.
    Chance is estimated from all the tables alike, so that they stay exchangeable. If it is
    `separable`, chance pairs' lags are independent of their distances.
    """
    mean = counts.mean(axis=0)
    chance = np.outer(mean.sum(axis=1), mean.sum(axis=0)).ravel() / mean.sum()
    if not separable:  # Each class has its own mean, and the product steadies the sparse ones.
        chance *= (len(counts) * mean.ravel() + 1) / (len(counts) * chance + 1)
    shares = np.kron(_exponential_shares(_DISTANCE_CLASSES), _exponential_shares(_LAG_CLASSES))
    shares, chance, counts = (
        table[..., chance > 0] for table in (shares, chance, counts.reshape(len(counts), -1))
    )
    pairs_within = shares.sum(axis=1) ** 2 / (np.square(shares) @ (1 / chance) + 1e-300)
    shares = shares[pairs_within >= min(_FEWEST_PAIRS, pairs_within.max())]
    ratios = [
        counts @ np.log1p(offspring * shares / chance).T - offspring * shares.sum(axis=1)
        for offspring in 2.0 ** np.arange(1, np.log2(n_events + 2))
    ]
    return scipy.special.logsumexp(np.hstack(ratios), axis=1)


def _exponential_shares(classes: int) -> Floats:
    """Return each class's share of an exponential law, with a row for each of a range of means.

    A Gaussian kernel's squared distance is exponential too.
    """
    ends = np.append(0.5 ** np.arange(classes), 0.0)
    return np.diff(np.exp(-np.outer(2.0 ** np.arange(1, classes, 1.5), ends)), axis=1)
