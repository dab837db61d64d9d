"""The array model's likelihood, as terms for the Laplace engine.

A call's background mixes the two knots round it, so its loss depends on two predictors, while the
engine takes each row alone. But any symmetric tensor in two variables, up to the third order, is a
sum of powers of four directions: each knot, their difference and their sum. Those are the rows.
"""

import numpy as np
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.inference.terms import Effect, OwnDerivatives, RowDerivatives, Term
from spatiohawkes.models.array.model import ArrayModel


def array_terms(model: ArrayModel) -> list[Term]:
    excitation, terms = _Excitation(model), []
    for recorder, design in enumerate(model.design):
        loss = _RecorderLoss(model, recorder, excitation)
        effects = (Effect(loss.rows, int(model.loadings[recorder])),) if model.choices.gp else ()
        terms.append(Term(loss, loss.rows @ design, model.regression[recorder], effects))
    return terms


class _Excitation:
    """All recorders' at once, kept for as long as the kernel's parameters stand."""

    def __init__(self, model: ArrayModel) -> None:
        self._model, self._key = model, np.empty(0)

    def at(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """At the calls and over the window by receiver, each with its Jacobian."""
        kernel, (calls, receivers) = self._model.kernel, self._model.calls
        size, timeline = len(self._model.recorders), self._model.timeline
        if kernel is None:
            return np.zeros(len(receivers)), np.empty(0), np.zeros(size), np.empty(0)
        if not np.array_equal(theta[kernel.slots], self._key):
            at_calls = kernel.rows(theta, kernel.sums(theta, timeline.sources, calls), receivers)
            total, slopes = kernel.totals(theta, timeline.sources, timeline.window)
            by_receiver = (
                total.reshape(size, size).sum(axis=1),
                slopes.reshape(-1, size, size).sum(axis=2),
            )
            self._key, self._kept = theta[kernel.slots], (*at_calls, *by_receiver)
        return self._kept


class _RecorderLoss:
    def __init__(self, model: ArrayModel, recorder: int, excitation: _Excitation) -> None:
        self._recorder, self._excitation, self._kernel = recorder, excitation, model.kernel
        (calls, receivers), size = model.calls, len(model.knots)
        self._own, self._weights = np.flatnonzero(receivers == recorder), model.knots.weights
        self._step, self._along = model.knots.locate(calls.times[self._own])
        busy, slot = np.unique(self._step, return_inverse=True)
        knots = sp.eye_array(size, format="csr")
        early, late = knots[busy], knots[busy + 1]
        self.rows = sp.csr_array(sp.vstack([knots, early - late, early + late]))
        # Adds up each call's coefficients on the four directions.
        targets = np.concatenate([self._step, self._step + 1, size + slot, size + len(busy) + slot])
        entries = np.ones(len(targets)), (targets, np.arange(len(targets)))
        self._gather = sp.csr_array(entries, shape=(self.rows.shape[0], len(targets)))

    def in_predictor(self, theta: Floats, eta: Floats) -> RowDerivatives:
        mean, intensity, a, b = self._shares(theta, eta)
        total = self._excitation.at(theta)[2][self._recorder]
        both, none = a * b, np.zeros(len(a))
        early, late = both * (1 - 2 * a), both * (1 - 2 * b)
        first, second, third = (
            mean + self._gather @ np.concatenate(directions)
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
        if self._kernel is None:
            return None
        _, intensity, a, b = self._shares(theta, eta)
        _, jacobian, _, slopes = self._excitation.at(theta)
        scores, both, none = jacobian[:, self._own] / intensity, 2 * a * b, np.zeros(len(a))
        of_first, of_second = (
            (self._gather @ (np.concatenate(directions) * np.tile(scores, 4)).T).T
            for directions in (
                (a, b, none, none),
                (a * (1 - 2 * a) - both, b * (1 - 2 * b) - both, both, none),
            )
        )
        gradient = slopes[:, self._recorder] - scores.sum(axis=1)
        return OwnDerivatives(self._kernel.slots, gradient, of_first, of_second, scores @ scores.T)

    def _shares(self, theta: Floats, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's expected count, each call's intensity, and its two knots' shares of that."""
        rates, mean = np.exp(eta[: len(self._weights)]), np.zeros(len(eta))
        mean[: len(rates)] = self._weights * rates
        early, late = (1 - self._along) * rates[self._step], self._along * rates[self._step + 1]
        intensity = early + late + self._excitation.at(theta)[0][self._own]
        return mean, intensity, early / intensity, late / intensity
