"""The four panels of a time-rescaling check."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaincinv, kolmogi

from spatiohawkes._types import Floats, Ints
from spatiohawkes.inputs.checks import normal_quantile, tails
from spatiohawkes.plots.axes import axes_for

Curve = Callable[[Floats], Floats]
_BAND: dict[str, Any] = {"color": "0.85", "lw": 0}
_MODEL: dict[str, Any] = {"color": "tab:orange", "lw": 1.2}


def draw_rescaling(
    waits: Floats,
    exponentials: Floats,
    correlations: Floats,
    quantile: Curve,
    density: Curve,
    level: float,
    ax: Any,
) -> Any:
    half_width = normal_quantile(level)
    axes = axes_for(ax, 4, (9, 7), columns=2)
    _draw_drift(axes[0], exponentials, level)
    _draw_quantiles(axes[1], waits, quantile, level)
    edges = np.linspace(0, quantile(np.array([0.99]))[0], int(np.clip(len(waits) ** 0.5, 8, 50)))
    weights = np.full(len(waits), 1 / (len(waits) * edges[1]))
    axes[2].hist(waits, edges, weights=weights, alpha=0.6, label="Observed")
    grid = np.linspace(edges[1] / 4, edges[-1], 300)
    axes[2].plot(grid, density(grid), label="Model", **_MODEL)
    axes[2].set(xlabel="Compensator difference", ylabel="Density", title="Distribution")
    axes[2].legend(frameon=False)
    axes[3].axhspan(-half_width / len(waits) ** 0.5, half_width / len(waits) ** 0.5, **_BAND)
    axes[3].axhline(0, **_MODEL)
    axes[3].vlines(np.arange(len(correlations)) + 1, 0, correlations, lw=2)
    axes[3].locator_params(axis="x", integer=True)
    axes[3].set(xlabel="Lag, in events", ylabel="Autocorrelation", title="Independence")
    return axes


def shown_ranks(count: int) -> Ints:
    """Choose the ranks to plot: every one in the tails, and enough of those between."""
    tail = np.geomspace(1, count, 400).astype(int) - 1
    return np.unique([*tail, *(count - 1 - tail), *np.linspace(0, count - 1, 400).astype(int)])


def _draw_drift(ax: Axes, exponentials: Floats, level: float) -> None:
    ranks = shown_ranks(len(exponentials))
    reach = kolmogi(1 - level) * len(exponentials) ** 0.5
    ax.axhspan(-reach, reach, label=f"{100 * level:g} % simultaneous", **_BAND)
    ax.axhline(0, **_MODEL)
    ax.plot(ranks + 1, ranks + 1 - np.cumsum(exponentials)[ranks], lw=1)
    ax.set(xlabel="Event number", ylabel="Observed minus expected count", title="Drift")
    ax.legend(loc="lower left")


def _draw_quantiles(ax: Axes, waits: Floats, quantile: Curve, level: float) -> None:
    count = len(waits)
    ranks = shown_ranks(len(waits))
    expected = quantile((ranks + 0.5) / count)
    # An order statistic of uniforms has a beta distribution.
    lower, upper = (quantile(betaincinv(ranks + 1, count - ranks, tail)) for tail in tails(level))
    ax.fill_between(expected, lower, upper, label=f"{100 * level:g} % pointwise", **_BAND)
    ax.plot(expected, expected, **_MODEL)
    ax.plot(expected, np.sort(waits)[ranks], ".", ms=3)
    ax.set(xlabel="Model quantile", ylabel="Compensator difference", title="Q-Q plot")
    ax.legend(frameon=False, loc="upper left")
