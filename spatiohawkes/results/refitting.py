"""What a fit offers by fitting its model again."""

from typing import TYPE_CHECKING

import numpy as np

from spatiohawkes.errors import InputError
from spatiohawkes.inputs.clock import Clock
from spatiohawkes.results.forecast import Forecast
from spatiohawkes.results.score import Score

if TYPE_CHECKING:
    from spatiohawkes.results.fit import Fit

_NO_BACKTEST = "This model cannot be backtested: that needs events in one window of time."


class Refitting:
    def _refitted(self, rng: np.random.Generator) -> "Fit":
        """The fit, with the same options and mesh, to a simulation from this one on a new field."""
        raise InputError("This model cannot be refitted to its own simulations.")

    def _observed_span(self) -> tuple[float, float, Clock]:
        """The window's start and end, and the clock that they are on."""
        raise InputError(_NO_BACKTEST)

    def _backtested(
        self, origin: float, end: float, rng: np.random.Generator
    ) -> tuple[Score, Forecast]:
        """Refit on the window up to `origin`, then score and forecast (origin, end]."""
        raise InputError(_NO_BACKTEST)
