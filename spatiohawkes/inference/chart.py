"""Unbounded coordinates u, one for each prior, and the map from them to theta.

Each u gives its own coefficient, and theta follows from those. So the priors are densities in the
very quantities that move, and the only Jacobians are those of the scalar maps.
"""

from typing import NamedTuple

import numba
import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.inference.coefficients import ABOVE_ONE, ATANH, IDENTITY, LOG, LOGIT
from spatiohawkes.inference.families import family_row, is_compiled, log_density
from spatiohawkes.inference.freedom import Freedom
from spatiohawkes.inference.priors import Prior

_LINKS = [IDENTITY, LOG, LOGIT, ATANH, ABOVE_ONE]
_STEP = 1e-5


class Place(NamedTuple):
    theta: Floats
    log_prior: float  # As a density in u.
    prior_slope: Floats
    linked: Floats  # Each prior's coefficient, on its link's scale.
    stretch: Floats  # Its derivative in u.
    shrink: Floats  # For the products, one over their factor.


class Chart:
    def __init__(self, freedom: Freedom, priors: list[Prior]) -> None:
        self.priors, self._freedom = priors, freedom
        lines = [prior.line for prior in priors]
        rows = np.array([line.row for line in lines])
        lengths = np.linalg.norm(rows, axis=1)
        inverse = np.linalg.inv(rows / lengths[:, None]) / lengths
        offsets = np.array([line.offset for line in lines])
        self._matrix = freedom.basis @ inverse
        self._origin = freedom.base - self._matrix @ offsets
        self._logged = np.flatnonzero(freedom.logged)
        self._products = np.flatnonzero([line.factor is not None for line in lines])
        factors = np.array([lines[k].factor for k in self._products]).reshape(-1, len(lines))
        self._factors = factors @ inverse
        self._factor_origin = -self._factors @ offsets
        if np.abs(self._factors * lengths)[:, self._products].max(initial=0) > 1e-9:
            raise InputError("These priors leave a kernel's time scale open. Give that one too.")
        self._maps = np.array([_map_row(prior) for prior in priors])
        self._families = np.array([family_row(prior.distribution) for prior in priors])
        self._slow = [k for k, prior in enumerate(priors) if not is_compiled(prior.distribution)]

    def at(self, u: Floats) -> Place:
        log_prior, (slope, linked, stretch, values, speeds) = _map(u, self._maps, self._families)
        for k in self._slow:
            near = values[k] + _STEP * speeds[k] * np.array([-1, 0, 1])
            before, here, after = self.priors[k].distribution.logpdf(near)
            log_prior += here
            slope[k] += (after - before) / (2 * _STEP)
        linear, shrink = linked, linked[:0]
        if len(self._products):
            linear, shrink = linked.copy(), np.exp(-self._factor_origin - self._factors @ linked)
            linear[self._products] *= shrink
        theta = self._origin + self._matrix @ linear
        theta[self._logged] = np.exp(theta[self._logged])
        return Place(theta, log_prior, slope, linked, stretch, shrink)

    def pull_back(self, place: Place, gradient: Floats) -> Floats:
        """Turn a gradient in theta into one in u."""
        pulled = np.where(self._freedom.logged, gradient * place.theta, gradient) @ self._matrix
        if len(self._products):
            pulled[self._products] *= place.shrink
            pulled -= (pulled * place.linked)[self._products] @ self._factors
        return pulled * place.stretch

    def near_estimate(self) -> Floats:
        """Where a coefficient is on or past an end of its prior, a point inside."""
        u = np.zeros(len(self.priors))
        for k, (prior, row) in enumerate(zip(self.priors, self._maps, strict=True)):
            with np.errstate(all="ignore"):
                linked = prior.line.at(self._freedom.estimate)
                found = [_unmap(y, row) for y in (linked, _linked_median(prior))]
            u[k] = next((own for own in found if abs(own) < _reach(row)), 0.0)
        return u


def _reach(row: Floats) -> float:
    """Beyond this, u stands for an end of the range."""
    return 15.0 if np.isfinite(row[1:3]).all() else 1e6


def _linked_median(prior: Prior) -> float:
    distribution = prior.distribution
    return prior.line.link.forward(distribution.ppf(distribution.cdf(prior.ends).mean()))


def _map_row(prior: Prior) -> Floats:
    """The link's number, the ends, and a centre and a unit for a coefficient with no link."""
    centre, unit = 0.0, 1.0
    if prior.line.link is IDENTITY:
        low, centre, high = prior.distribution.ppf([0.25, 0.5, 0.75])
        unit = high - low
    return np.array([_LINKS.index(prior.line.link), prior.lower, prior.upper, centre, unit])


def _unmap(y: float, row: Floats) -> float:
    link, lower, upper, centre, unit = row
    if np.isfinite(lower) and np.isfinite(upper):
        return np.log((y - lower) / (upper - y))
    if np.isinf(lower) and np.isinf(upper):
        return (y - centre) / unit
    gap = y - lower if np.isfinite(lower) else upper - y
    return np.log(gap / unit) if link == 0 else gap + np.log(-np.expm1(-gap))


@numba.njit(cache=True, error_model="numpy")
def _into_range(u: float, row: Floats) -> tuple[float, float, float]:
    """y, its derivative, and the derivative of the logarithm of that."""
    link, lower, upper, centre, unit = row
    if np.isinf(lower) and np.isinf(upper):
        return centre + unit * u, unit, 0.0
    share, rest = 1 / (1 + np.exp(-u)), 1 / (1 + np.exp(u))
    if np.isfinite(lower) and np.isfinite(upper):
        width = upper - lower
        y = lower + width * share if u < 0 else upper - width * rest
        return y, width * share * rest, rest - share
    end, sign = (lower, 1.0) if np.isfinite(lower) else (upper, -1.0)
    if link == 0:
        return end + sign * unit * np.exp(u), sign * unit * np.exp(u), 1.0
    # A link already stretches the open side, and an exponential of that would be too steep.
    return end + sign * np.logaddexp(0.0, u), sign * share, rest


@numba.njit(cache=True, error_model="numpy")
def _unlink(y: float, link: float) -> tuple[float, float, float]:
    """x, its derivative, and the derivative of the logarithm of that."""
    if link in (1.0, 4.0):
        return np.exp(y) + (link == 4), np.exp(y), 1.0
    if link == 2:
        share, rest = 1 / (1 + np.exp(-y)), 1 / (1 + np.exp(y))
        return share, share * rest, rest - share
    if link == 3:
        return np.tanh(y), 1 / np.cosh(y) ** 2, -2 * np.tanh(y)
    return y, 1.0, 0.0


@numba.njit(cache=True, error_model="numpy")
def _map(u: Floats, maps: Floats, families: Floats) -> tuple[float, Floats]:
    """The log prior; and rows of its slope, of y and dy/du, and of x and dx/du."""
    total, out = 0.0, np.empty((5, len(u)))
    for k in range(len(u)):
        y, stretch, bend = _into_range(u[k], maps[k])
        x, by_y, link_bend = _unlink(y, maps[k, 0])
        value, slope = log_density(x, families[k])
        total += value + np.log(abs(stretch) * by_y)
        out[0, k] = (slope * by_y + link_bend) * stretch + bend
        out[1, k], out[2, k], out[3, k], out[4, k] = y, stretch, x, by_y * stretch
    return total, out
