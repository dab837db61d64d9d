"""This module finds codes such as 0, -9 and 99, which stand for an unknown magnitude."""

from collections.abc import Sequence

import numpy as np

from spatiohawkes._types import Bools, Floats
from spatiohawkes.errors import first_few, warn
from spatiohawkes.inputs.checks import describe_rows

_NOTE = "Some magnitudes look like codes for a missing value: "
_CODES_A_SIDE = 2  # Distinct ones, such as 0 and -9.
_FEWEST_VALUES = 8
_LOG_CHANCE = np.log(1e4)  # Against a gap this wide under Gutenberg and Richter's law.
# These are above any earthquake, yet too near the largest for the gap alone to show it.
_NINES, _GAP_OF_NINES = (9.9, 9.99), 3.0


def placeholders(magnitudes: Floats) -> Bools:
    """Find the magnitudes that an empty stretch, too wide for chance, cuts off from the rest."""
    values = np.unique(magnitudes)
    if len(values) < _FEWEST_VALUES:
        return np.zeros(len(magnitudes), bool)
    core = values[_CODES_A_SIDE:-_CODES_A_SIDE]
    inner = magnitudes[(magnitudes >= core[0]) & (magnitudes <= core[-1])]
    step = np.diff(core).min()
    scale = inner.mean() - core[0] + step / 2
    # Under the law, the top gap is exponential with this scale, and the lowest is n times less.
    widest_by_chance = scale * len(inner) * np.expm1(_LOG_CHANCE / len(inner))
    # Sparse values lead up to a catalogue's completeness, so a low gap must be wide as well.
    widest_low = max(widest_by_chance / len(inner), scale, 2.5 * step)
    gaps = np.diff(values)
    first = max((k + 1 for k in range(_CODES_A_SIDE) if gaps[k] > widest_low), default=0)
    last = len(values) - 1
    for k in range(len(gaps) - 1, len(gaps) - 1 - _CODES_A_SIDE, -1):
        widest_high = max(widest_by_chance, values[k] - values[first])
        if np.isclose(values[k + 1], _NINES).any():
            widest_high = _GAP_OF_NINES * scale
        if gaps[k] > widest_high:
            last = k
    return (magnitudes < values[first]) | (magnitudes > values[last])


def placeholder_notes(magnitudes: Floats, used: Bools, source: object) -> list[str]:
    """Warn of placeholders among the `used` magnitudes, naming their rows in the user's table."""
    coded = np.zeros(len(magnitudes), bool)
    coded[used] = placeholders(magnitudes[used])
    if not coded.any():
        return []
    codes = first_few(f"{code:g}" for code in np.unique(magnitudes[coded]))
    others = magnitudes[used & ~coded]
    note = (
        f"{_NOTE}{codes} in {describe_rows(coded, source)}, while the others run from "
        f"{others.min():.4g} to {others.max():.4g}."
    )
    warn(note)
    return [note]


def placeholder_note(notes: Sequence[str]) -> str | None:
    """Return the note on placeholders. It is all that a fit keeps of the rows' names."""
    return next((note for note in notes if note.startswith(_NOTE)), None)
