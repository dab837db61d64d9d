"""Figures that compare streams or recorders."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatiohawkes._types import Floats
from spatiohawkes.plots.axes import axes_for
from spatiohawkes.plots.labels import plain_text

_MOST_ANNOTATED = 12


def draw_links(counts: Floats, labels: list[Any], ax: Any) -> Axes:
    side = float(np.clip(3 + 0.3 * len(labels), 4, 9))
    (ax,) = axes_for(ax, 1, (side + 1.2, side))
    image = ax.imshow(counts, cmap="Blues", vmin=0)
    shown = range(0, len(labels), len(labels) // 40 + 1)
    names = [plain_text(labels[k]) for k in shown]
    ax.set_xticks(shown, names, rotation=90 if len(shown) * max(map(len, names)) > 40 else 0)
    ax.set_yticks(shown, names)
    for (row, column), count in np.ndenumerate(counts) if len(labels) <= _MOST_ANNOTATED else ():
        colour = "white" if count > 0.6 * counts.max() else "black"
        ax.text(column, row, f"{count:.0f}", ha="center", va="center", color=colour, size="small")
    ax.figure.colorbar(image, ax=ax, label="Expected triggered events", shrink=0.8)
    ax.set(xlabel="Source", ylabel="Receiver", title="Who excites whom")
    return ax


def draw_daily_patterns(table: pd.DataFrame, xlabel: str, ax: Any) -> Any:
    groups = list(table.groupby("recorder", sort=False))
    columns = min(len(groups), 5)
    size = (max(2.2 * columns, 4) + 1, max(2.0 * -(-len(groups) // columns), 2.6) + 0.6)
    axes = axes_for(ax, len(groups), size, columns, sharex=True, sharey=True)
    for panel, (label, rows) in zip(axes, groups, strict=True):
        panel.axhline(0, color="0.5", lw=0.6)
        panel.fill_between(rows["hour"], rows["lower"], rows["upper"], alpha=0.25, lw=0)
        panel.plot(rows["hour"], rows["estimate"])
        panel.set(xlim=(0, 24), xticks=range(0, 25, 6), title=f"Recorder {plain_text(label)}")
    if ax is None:
        axes[0].figure.supxlabel(xlabel, size="medium")
        axes[0].figure.supylabel("Effect on the log background", size="medium")
    return axes


def draw_recorder_coefs(tables: dict[str, pd.DataFrame], ax: Any) -> Any:
    """Draw a panel for each term, from its table with one row per recorder."""
    columns = min(len(tables), 5)
    count = len(next(iter(tables.values())))
    size = (2.3 * columns + 1, (1 + 0.22 * count) * -(-len(tables) // columns) + 0.4)
    axes = axes_for(ax, len(tables), size, columns, sharey=True)
    for k, (panel, (term, rows)) in enumerate(zip(axes, tables.items(), strict=True)):
        panel.hlines(range(count), rows["lower"], rows["upper"])
        panel.plot(rows["estimate"], range(count), "o", ms=4)
        if rows["lower"].min() < 0 < rows["upper"].max():
            panel.axvline(0, color="0.5", lw=0.6)
        panel.set_yticks(range(count), map(plain_text, rows.index))
        panel.set(ylim=(count - 0.5, -0.5), title=plain_text(term))
        panel.set_ylabel("" if k % columns else "Recorder")
    return axes
