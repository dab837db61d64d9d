"""Q-Q plots: of rescaled waits against a unit exponential, and of residuals against a normal."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.plots.rescaling import shown_ranks


def draw_quantiles(table: pd.DataFrame, level: float, ax: Any) -> Axes:
    (ax,), shown = axes_for(ax, 1, (5.5, 5)), table.iloc[shown_ranks(len(table))]
    expected, percent = shown["expected"], f"{100 * level:g} %"
    null = shown["null_lower"], shown["null_upper"]
    ax.fill_between(expected, *null, color="0.88", lw=0, label=f"{percent} under a true model")
    if "lower" in shown:
        band = shown["lower"], shown["upper"]
        ax.fill_between(expected, *band, color="C0", alpha=0.3, lw=0, label=f"{percent} credible")
    ax.plot(expected, expected, color="tab:orange", lw=1.2)
    label = "Posterior mean" if "lower" in shown else "At the estimate"
    ax.plot(expected, shown["observed"], ".", color="C0", ms=3, label=label)
    ax.set(xlabel="Unit exponential quantile", ylabel="Rescaled wait")
    ax.set_title(f"Mean squared deviation {table.attrs['msd']:.3g}", loc="left")
    ax.legend(frameon=False, loc="upper left")
    return ax


def draw_normal_quantiles(table: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    """Plot sorted residuals against a normal's, in the band that a true model would give."""
    (axes,) = axes_for(ax, 1, (5.5, 5))
    shown = table.iloc[shown_ranks(len(table))]
    expected = shown["expected"]
    band = shown["null_lower"], shown["null_upper"]
    label = f"{100 * level:g} % under a true model"
    axes.fill_between(expected, *band, color="0.88", lw=0, label=label)
    axes.plot(expected, expected, color="tab:orange", lw=1.2)
    axes.plot(expected, shown["observed"], ".", color="C0", ms=3)
    axes.set(xlabel="Standard normal quantile", ylabel="Randomised quantile residual")
    axes.set_title(plain_text(f"Residuals of {table.attrs['survey']}"), loc="left")
    axes.legend(frameon=False, loc="upper left")
    return axes
