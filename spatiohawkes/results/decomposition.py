"""The expected count, split into background and triggered events."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.intensity import Linearised, Uncertainty
from spatiohawkes.results.table import normal_quantile, tails

_DRAWS = 400


class ExcitedFit(Fit, ABC):
    """A fit in which events may trigger events."""

    def decompose(self, posterior: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The expected numbers of `background` and `triggered` events, and their `total`.

        Streams and recorders each get their own rows too. Intervals come from the delta method, or
        from the draws of a `posterior`.
        """
        labels = self._receivers
        size = 1 if labels is None else len(labels)
        background, triggered = np.eye(size, size + size**2), np.zeros((size, size + size**2))
        triggered[:, size:] = np.kron(np.eye(size), np.ones(size))
        each = np.stack([background, triggered, background + triggered], axis=1)
        index: Any = pd.Index(["background", "triggered", "total"], name="part")
        if labels is not None:
            each = np.concatenate([each.sum(axis=0, keepdims=True), each])
            index = pd.MultiIndex.from_product(
                [["all", *labels], index], names=["receiver", "part"]
            )
        return self._counts(sp.csr_array(each.reshape(len(index), -1)), posterior, level).set_axis(
            index
        )

    def who_excites_whom(self, posterior: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The expected number of events that each `source` triggered at each `receiver`."""
        if (labels := self._receivers) is None:
            raise InputError("This fit has one stream. Use decompose().")
        pairs = sp.eye_array(len(labels) ** 2, len(labels) ** 2 + len(labels), k=len(labels))
        index = pd.MultiIndex.from_product([labels, labels], names=["receiver", "source"])
        return self._counts(sp.csr_array(pairs), posterior, level).set_axis(index)

    @property
    def _receivers(self) -> list[Any] | None:
        return None

    @property
    def _count_uncertainty(self) -> Uncertainty:
        return Uncertainty(self._estimate, None)

    @abstractmethod
    def _expected_parts(self, draw: tuple[Floats, Floats] | None) -> Linearised:
        """Each receiver's background count, and then its triggered count from each source.

        They are at the estimate, or at a posterior's draw, where only their values are used.
        """

    def _counts(self, weights: sp.csr_array, posterior: Any, level: float) -> pd.DataFrame:
        half_width = normal_quantile(level)
        if posterior is not None:
            parts = [self._expected_parts(draw).value for draw in self._draws(posterior, _DRAWS)]
            draws = weights @ np.transpose(parts)
            lower, upper = np.quantile(draws, tails(level), axis=1)
            value, error = draws.mean(axis=1), draws.std(axis=1)
        else:
            counts = self._expected_parts(None).combined(weights)
            value, error = counts.value, self._count_uncertainty.std_error(counts, local=False)
            # Symmetric in the root, which suits counts and still works at zero.
            reach = half_width * error / (np.sqrt(value) + np.sqrt(value + error) + 1e-300)
            lower, upper = np.maximum(np.sqrt(value) - reach, 0) ** 2, (np.sqrt(value) + reach) ** 2
        return pd.DataFrame({"estimate": value, "std_error": error, "lower": lower, "upper": upper})


def show_excitation(fit: Fit, posterior: Any = None, *, ax: Any = None) -> Any:
    """Plot who excites whom: the events that each source is expected to have triggered."""
    from spatiohawkes.plots.networks import draw_links

    if not isinstance(fit, ExcitedFit):
        raise InputError(f"Expected a fit with streams or recorders, got {fit!r:.80}.")
    counts, labels = fit.who_excites_whom(posterior)["estimate"], fit._receivers or []
    return draw_links(counts.to_numpy().reshape(len(labels), -1), labels, ax)
