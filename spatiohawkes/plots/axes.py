"""Axes that the user passed, or new ones."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from spatiohawkes.errors import InputError


def axes_for(
    ax: Any, count: int, size: tuple[float, float], columns: int = 1, **options: Any
) -> Any:
    """Return a flat array of `count` axes: those in `ax`, or a new figure's of this `size`."""
    if ax is None:
        rows = -(-count // columns)
        _, made = plt.subplots(
            rows, columns, figsize=size, layout="constrained", squeeze=False, **options
        )
        for spare in made.flat[count:]:
            spare.remove()
        return made.ravel()[:count]
    axes = np.ravel(np.array(ax, dtype=object))
    if len(axes) != count or not all(isinstance(entry, Axes) for entry in axes):
        wanted = "one matplotlib Axes" if count == 1 else f"{count} matplotlib Axes"
        raise InputError(f"ax must be {wanted}, but is {ax!r:.60}.")
    return axes
