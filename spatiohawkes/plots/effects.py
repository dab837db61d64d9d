"""Panels of partial effects."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.labels import plain_text


def draw_effects(panels: list[tuple[pd.DataFrame, bool]], ax: Any, subject: str) -> Any:
    """Plot each covariate's effect in a panel, on one vertical scale.

    Each panel is a table from `get_effects`, and whether its covariate is categorical.
    """
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    size = (3.6 * columns + 0.6, 3.2 * -(-len(panels) // columns))
    axes = axes_for(ax, len(panels), size, columns, sharey=True)
    for k, (panel_ax, (table, categorical)) in enumerate(zip(axes, panels, strict=True)):
        _draw_panel(panel_ax, table, categorical)
        if ax is not None or k % columns == 0:
            panel_ax.set_ylabel(f"Effect on {plain_text(subject)}")
    return axes[0] if len(axes) == 1 else axes


def _draw_panel(ax: Axes, table: pd.DataFrame, categorical: bool) -> None:
    name, second = table.columns[:2]
    by = None if second == "estimate" else second
    groups = [("", table)] if by is None else list(table.groupby(by, sort=False, observed=True))
    ax.axhline(0, color="0.7", linewidth=0.8)
    handles: list[Any] = []
    for k, (_, rows) in enumerate(groups):
        if categorical:
            places = np.arange(len(rows)) + 0.5 * (k - (len(groups) - 1) / 2) / len(groups)
            reach = rows["upper"] - rows["estimate"]
            handles.append(ax.errorbar(places, rows["estimate"], reach, fmt="o", color=f"C{k}"))
        else:
            band = rows[name], rows["lower"], rows["upper"]
            ax.fill_between(*band, color=f"C{k}", alpha=0.2, linewidth=0)
            handles += ax.plot(rows[name], rows["estimate"], color=f"C{k}")
    if categorical:
        _label_levels(ax, [_text(level) for level in groups[0][1][name]])
    if by is not None:
        labels = [_text(value) for value, _ in groups]
        ax.legend(handles, labels, title=plain_text(by), frameon=False, fontsize="small")
    ax.set_xlabel(plain_text(name))


def _label_levels(ax: Axes, labels: list[str]) -> None:
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if len("  ".join(labels)) > 36 else {}
    shown = range(len(labels)) if len(labels) <= 40 else []
    ax.set_xticks(shown, [labels[k] for k in shown], **slant)
    ax.set_xlim(-0.5, len(labels) - 0.5)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return plain_text(value)
