"""One stream's intensity, baseline plus excitation, and its integrals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.inference.rows import Evaluator, Rows
from spatiohawkes.inputs.instants import Instants, Spans
from spatiohawkes.models.temporal.inhibition import negative_spans, without_negative_part
from spatiohawkes.models.temporal.model import TemporalModel
from spatiohawkes.models.temporal.panels import Panels

# Between events the sign is examined at lags that grow by this factor.
_LAG_RATIO = 1.3


@dataclass(frozen=True)
class Rate:
    """`near` is where the quadrature for the baseline is made accurate."""

    model: TemporalModel
    stream: int
    near: Floats

    @cached_property
    def panels(self) -> Panels:
        return self.model.baselines[self.stream].panels(self.model.timeline, self.near)

    def at(self, instants: Instants) -> Evaluator:
        """Before the positive part is taken."""
        return self._excited(self.model.baselines[self.stream].at(instants), instants)

    def over(self, spans: Spans) -> Evaluator:
        """The compensator's growth over spans inside the window."""
        signed = self._signed_over(spans)
        if not self.model.choices.inhibition or not self.model.kernels:
            return signed
        kernel = self.model.kernels[self.stream]

        def evaluate(theta: Floats) -> Rows:
            if theta[kernel.weights].min() >= 0:
                return signed(theta)
            pieces, parent = spans.cut_at(self._sign_changes_within)
            found = negative_spans(pieces, self._lags(theta), lambda at: self.values(theta, at))
            dips = self._signed_over(found.spans)(theta)
            roots = self.at(found.roots)(theta).jacobian
            return without_negative_part(signed(theta), dips, roots, found, parent)

        return evaluate

    def values(self, theta: Floats, instants: Instants) -> Floats:
        baseline = self.model.baselines[self.stream].values(theta, instants)
        return baseline + self.excitation(theta, instants)

    def excitation(self, theta: Floats, targets: Instants | Spans) -> Floats:
        if not self.model.kernels:
            return np.zeros(len(targets.sequence))
        kernel = self.model.kernels[self.stream]
        return kernel.rows(theta, self.model.timeline.sources, targets).value

    @cached_property
    def _sign_changes_within(self) -> Instants:
        """Between these the intensity is smooth."""
        return Instants.union(self.model.timeline.events, self.panels.edges)

    def _lags(self, theta: Floats) -> Floats:
        kernel = self.model.kernels[self.stream]
        if np.ptp(theta[kernel.log_decays]) == 0 and self.panels.stepwise:
            return np.empty(0)  # It is monotone between events.
        rates = kernel.rates(theta)
        shortest, longest = 0.1 / rates.max(), 8 / rates.min()
        return np.exp(np.arange(*np.log([shortest, longest, _LAG_RATIO])))

    def _signed_over(self, spans: Spans) -> Evaluator:
        return self._excited(self.model.baselines[self.stream].over(spans, self.panels), spans)

    def _excited(self, baseline: Evaluator, targets: Instants | Spans) -> Evaluator:
        if not self.model.kernels:
            return baseline
        kernel, sources = self.model.kernels[self.stream], self.model.timeline.sources
        return lambda theta: baseline(theta).plus(kernel.rows(theta, sources, targets))
