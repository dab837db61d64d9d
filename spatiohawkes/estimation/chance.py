"""This module finds the gain in log-likelihood that a kernel reaches by chance, one time in 20.

At a known decay, twice the gain of m weights that cannot be negative is chi-squared on a
Binomial(m, 1/2) number of degrees of freedom. With no excitation the decay is unidentified, and the
fit takes the best along a line of them. Davies's count of upcrossings gives the tail of that best
from the line's length. `benchmarks/chance_gain.py` measures the size of the test that results.
"""

from collections import Counter
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import gammainc, gammaln, xlogy

from spatiohawkes._types import Floats
from spatiohawkes.models.temporal import TemporalModel

_SIZE = 0.05
_STEP, _TAIL = 0.01, 25.0  # The grid of gains, and how far it runs beyond their bulk.

# These come from simulations without excitation. The search on several streams, and on an array,
# stops short of the shortest gaps, and a second exponential finds a little more than the first.
_NETWORK_SHARE = 0.75
_SUM_STRETCH = 1.3
# A delay with a free shape can narrow to a peak at any lag, which makes many more tries.
_PEAK_STRETCH = 6.0
_ARRAY_LENGTHS = 0.0, 2.0, 6.0
# A kernel that can also fit the absence of short gaps finds more, even among few events. A mixture
# that the waits do not need has spare parameters, with which the kernel finds still more.
_LEAST_LENGTH = {"inhibition": 12.0, "weibull": 12.0, "weibull_mixture": 150.0}


def chance_gain(model: TemporalModel) -> float:
    """Return the critical gain for the weights and decays that the model leaves free."""
    free = model.open_links & (model.leaders(model.weight_slots) == model.weight_slots)
    if not len(model.decay_slots):
        return critical_gain(((max(int(free.sum()), 1), 0.0),))
    decays, sizes = np.unique(model.leaders(model.decay_slots[free]), return_counts=True)
    held = [model.parameters.names[slot] in model.choices.fixed for slot in decays]
    length = _line_length(model)
    signed = model.choices.inhibition
    if model.timeline.streams is None and not all(held):  # A sum's decays search the same line.
        return critical_gain(((1, length),), signed)
    lines = [(int(size), 0.0 if known else length) for size, known in zip(sizes, held, strict=True)]
    return critical_gain(tuple(lines), signed)


def array_chance_gain(n_sources: int, n_scales: int) -> float:
    """Return the chance gain on an array, where `n_scales` of `eta` and `phi` are estimated."""
    return critical_gain(((n_sources, _ARRAY_LENGTHS[n_scales]),))


def _line_length(model: TemporalModel) -> float:
    """Return the length of the line of decays that the fit searches, for Davies's bound.

    The scores at two decays a factor e apart are 1/2 apart, and n events have lags from the
    window's length down to about 1 / n^2 of it. That makes log n.
    """
    choices = model.choices
    timeline = model.timeline
    length = float(np.log(max(timeline.n_events / timeline.n_streams, 2.0)))
    if timeline.streams is not None:
        length *= _NETWORK_SHARE
    elif choices.kernel == "sum_of_exponentials":
        length *= _SUM_STRETCH
    delay = model.links[0].delay
    if len(delay.slots) > 1 and not len(delay.log_height.slots):  # It is not highest at lag zero.
        length *= _PEAK_STRETCH
    if timeline.ticks is not None and model.is_binned:  # Lags go down to about a bin.
        length = min(length, float(np.log(10 * timeline.duration / timeline.ticks.length)) / 2)
    trait = "inhibition" if choices.inhibition else choices.waiting
    return max(length, _LEAST_LENGTH.get(trait, 0.0))


@lru_cache(maxsize=256)
def critical_gain(lines: tuple[tuple[int, float], ...], signed: bool = False) -> float:
    """Return the 95th percentile of the summed gains of independent decays, with no excitation.

    Each of `lines` is one decay: how many weights share it, and the length of its line. If
    `signed`, the weights may be negative.
    """
    step = max(_STEP, max(size for size, _ in lines) / 1000)
    reach = sum(size + np.log1p(length) for size, length in lines) + _TAIL
    count = next_fast_len(int(reach / step), real=True)
    gains = step * (np.arange(count) + 0.5)
    spectrum = np.ones(count // 2 + 1, complex)
    for (size, length), copies in Counter(lines).items():
        below = _distribution(gains[gains < size + _TAIL], size, length, signed)
        spectrum *= rfft(np.diff(below / below[-1], prepend=0.0), count) ** copies
    return float(np.interp(1 - _SIZE, np.cumsum(irfft(spectrum, count).clip(0)), gains))


def _distribution(gains: Floats, size: int, length: float, signed: bool) -> Floats:
    """Return the distribution function of the best gain along one line, at `gains`.

    The gain is below a level if it starts below, and then never crosses it.
    """
    freedoms = np.arange(size + 1)
    ways = gammaln(size + 1) - gammaln(freedoms + 1) - gammaln(size - freedoms + 1)
    shares = 1.0 * (freedoms == size) if signed else np.exp(ways - size * np.log(2))
    likely = (freedoms > 0) & (shares > 1e-10)
    shapes = freedoms[likely, None] / 2
    below = shares[0] + shares[likely] @ gammainc(shapes, gains)
    density = shares[likely] @ np.exp(xlogy(shapes - 1, gains) - gains - gammaln(shapes))
    upcrossings = length * np.sqrt(gains / np.pi) * density
    return below * np.exp(-upcrossings / np.maximum(below, 1e-300))
