"""The input events of the saved and recorded fits, kept in `inputs/` exactly as they were drawn.

A seed would not do: it gives other events under another GEOS, or once a simulator changes.
"""

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent / "inputs"
_ONLY_COLUMN = "bare times"


def stored(name, draw):
    """Read the events of that name. A new case's are first made by `draw()`, to be committed."""
    path = FOLDER / f"{name}.parquet"
    if not path.exists():
        _write(draw(), path)
    table = pd.read_parquet(path)
    if "geometry" in table:
        return geopandas.read_parquet(path)
    if _ONLY_COLUMN not in table:
        return table
    times = table[_ONLY_COLUMN].rename(None)
    return times.to_numpy(copy=True) if times.dtype == float else pd.DatetimeIndex(times)


def _write(events, path):
    if isinstance(events, np.ndarray | pd.DatetimeIndex):
        events = pd.DataFrame({_ONLY_COLUMN: events})
    events.to_parquet(path, compression="zstd", write_statistics=False)
