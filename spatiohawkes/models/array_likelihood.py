"""This module writes the array model's likelihood as terms for the engine.

A call's background mixes the two knots round it, so its loss depends on two predictors, while the
engine takes each row alone. But any symmetric tensor in two variables, up to the third order, is a
sum of powers of four directions: each knot, their difference and their sum. Those are the rows.
"""

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.inference.averaging import gauss_hermite, spread_of
from spatiohawkes.inference.terms import Effect, OwnDerivatives, RowDerivatives, Term
from spatiohawkes.models.array import ArrayModel

# A product rule for a call's two knots.
_LINE, _LINE_WEIGHTS = gauss_hermite(5)
_FIRST = np.repeat(_LINE, len(_LINE))
_SECOND = np.tile(_LINE, len(_LINE))
_WEIGHTS = np.outer(_LINE_WEIGHTS, _LINE_WEIGHTS).ravel()


def array_terms(model: ArrayModel) -> list[Term]:
    excitation = _Excitation(model)
    terms = []
    for recorder, design in enumerate(model.design):
        loss = _RecorderLoss(model, recorder, excitation)
        effects = (Effect(loss.rows, int(model.loadings[recorder])),) if model.choices.gp else ()
        terms.append(Term(loss, loss.rows @ design, model.regression[recorder], effects))
    return terms


class _Excitation:
    """The excitation at all recorders, cached until the kernel's parameters change."""

    def __init__(self, model: ArrayModel) -> None:
        self._model = model
        self._key = np.empty(0)

    def at(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the excitation at each call, its Jacobian, its integral per receiver, and its
        Jacobian.
        """
        kernel = self._model.kernel
        (calls, receivers) = self._model.calls
        size = len(self._model.recorders)
        timeline = self._model.timeline
        if kernel is None:
            return np.zeros(len(receivers)), np.empty(0), np.zeros(size), np.empty(0)
        if not np.array_equal(theta[kernel.slots], self._key):
            at_calls = kernel.rows(theta, kernel.sums(theta, timeline.sources, calls), receivers)
            total, slopes = kernel.totals(theta, timeline.sources, timeline.window)
            by_receiver = (
                total.reshape(size, size).sum(axis=1),
                slopes.reshape(-1, size, size).sum(axis=2),
            )
            self._key = theta[kernel.slots]
            self._kept = (*at_calls, *by_receiver)
        return self._kept


class _RecorderLoss:
    def __init__(self, model: ArrayModel, recorder: int, excitation: _Excitation) -> None:
        self.recorder = recorder
        self.excitation = excitation
        self.kernel = model.kernel
        (calls, receivers) = model.calls
        size = len(model.knots)
        self.call_rows = np.flatnonzero(receivers == recorder)
        self.weights = model.knots.weights
        self.step, self.along = model.knots.locate(calls.times[self.call_rows])
        busy, slot = np.unique(self.step, return_inverse=True)
        knots = sp.eye_array(size, format="csr")
        early, late = knots[busy], knots[busy + 1]
        self.rows = sp.csr_array(sp.vstack([knots, early - late, early + late]))
        self.difference = size + slot  # The row of each call's early knot less its late one.
        # Adds up each call's coefficients on the four directions.
        targets = np.concatenate(
            [self.step, self.step + 1, self.difference, size + len(busy) + slot]
        )
        entries = np.ones(len(targets)), (targets, np.arange(len(targets)))
        self.gather = sp.csr_array(entries, shape=(self.rows.shape[0], len(targets)))

    def averaged(self, variance: Floats) -> "_AveragedRecorderLoss":
        return _AveragedRecorderLoss(self, variance)

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        mean, intensity, a, b = self._shares(theta, eta)
        total = self.excitation.at(theta)[2][self.recorder]
        both = a * b
        none = np.zeros(len(a))
        early, late = both * (1 - 2 * a), both * (1 - 2 * b)
        first, second, third = (
            mean + self.gather @ np.concatenate(directions)
            for directions in (
                (-a, -b, none, none),
                (both - a * (1 - a), both - b * (1 - b), -both, none),
                (
                    -a * (1 - a) * (1 - 2 * a) - late,
                    -b * (1 - b) * (1 - 2 * b) - early,
                    (late - early) / 2,
                    (late + early) / 2,
                ),
            )
        )
        return RowDerivatives(
            float(mean.sum() + total - np.log(intensity).sum()), first, second, third
        )

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives | None:
        if self.kernel is None:
            return None
        _, intensity, a, b = self._shares(theta, eta)
        _, jacobian, _, slopes = self.excitation.at(theta)
        scores = jacobian[:, self.call_rows] / intensity
        both = 2 * a * b
        none = np.zeros(len(a))
        of_first, of_second = (
            (self.gather @ (np.concatenate(directions) * np.tile(scores, 4)).T).T
            for directions in (
                (a, b, none, none),
                (a * (1 - 2 * a) - both, b * (1 - 2 * b) - both, both, none),
            )
        )
        gradient = slopes[:, self.recorder] - scores.sum(axis=1)
        return OwnDerivatives(self.kernel.slots, gradient, of_first, of_second, scores @ scores.T)

    def _shares(self, theta: Floats, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each row's expected count, each call's intensity, and its two knots' shares."""
        rates = np.exp(eta[: len(self.weights)])
        mean = np.zeros(len(eta))
        mean[: len(rates)] = self.weights * rates
        early, late = (1 - self.along) * rates[self.step], self.along * rates[self.step + 1]
        intensity = early + late + self.excitation.at(theta)[0][self.call_rows]
        return mean, intensity, early / intensity, late / intensity


class _AveragedRecorderLoss:
    """A recorder's loss, averaged over Gaussian noise at each call's two knots.

    The two noises are s z1 and t z1 + u z2, for independent standard normal z1 and z2.
    """

    def __init__(self, loss: _RecorderLoss, variance: Floats) -> None:
        early, late = variance[loss.step], variance[loss.step + 1]
        s = spread_of(early)
        t = (early + late - variance[loss.difference]) / (2 * s)
        u = spread_of(late - t**2)
        self._loss = loss
        self._root = (s, t, u)
        self._weights = loss.weights * np.exp(variance[: len(loss.weights)] / 2)
        self._early = (1 - loss.along) * np.exp(np.outer(_FIRST, s))
        self._late = loss.along * np.exp(np.outer(_FIRST, t) + np.outer(_SECOND, u))

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        loss = self._loss
        (s, t, u) = self._root
        mean = np.zeros(len(eta))
        mean[: len(self._weights)] = self._weights * np.exp(eta[: len(self._weights)])
        intensity, a, b = self._shares(theta, eta)
        # Twice the derivatives in the knots' variances, and that in their covariance.
        late = -(_WEIGHTS * _SECOND) @ b / u
        both = (-(_WEIGHTS * _FIRST) @ b - late * t) / s
        early = (-(_WEIGHTS * _FIRST) @ a - both * t) / s
        none = np.zeros(len(s))
        total = loss.excitation.at(theta)[2][loss.recorder]
        return RowDerivatives(
            float(mean.sum() + total - _WEIGHTS @ np.log(intensity).sum(axis=1)),
            mean - loss.gather @ np.concatenate([_WEIGHTS @ a, _WEIGHTS @ b, none, none]),
            mean + loss.gather @ np.concatenate([early + both, late + both, -both, none]),
        )

    def in_parameters(self, theta: Floats, eta: Floats) -> OwnDerivatives | None:
        loss = self._loss
        if loss.kernel is None:
            return None
        intensity, a, b = self._shares(theta, eta)
        _, jacobian, _, slopes = loss.excitation.at(theta)
        jacobian = jacobian[:, loss.call_rows]
        none = np.zeros(len(loss.call_rows))
        scores = jacobian * (_WEIGHTS @ (1 / intensity))
        pulls = np.concatenate([_WEIGHTS @ (a / intensity), _WEIGHTS @ (b / intensity), none, none])
        of_first = (loss.gather @ (pulls * np.tile(jacobian, 4)).T).T
        gradient = slopes[:, loss.recorder] - scores.sum(axis=1)
        return OwnDerivatives(loss.kernel.slots, gradient, of_first, None, scores @ scores.T)

    def _shares(self, theta: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        loss = self._loss
        early, late = self._early * np.exp(eta[loss.step]), self._late * np.exp(eta[loss.step + 1])
        intensity = early + late + loss.excitation.at(theta)[0][loss.call_rows]
        return intensity, early / intensity, late / intensity
