"""Findings about magnitudes that would mislead the b-value, or the effect of a magnitude."""

from collections.abc import Iterator, Sequence

import numpy as np

from spatiohawkes._types import Floats
from spatiohawkes.errors import Finding
from spatiohawkes.events.catalogue import MAGNITUDE_SLACK
from spatiohawkes.events.events import Events
from spatiohawkes.events.placeholders import placeholder_note
from spatiohawkes.messages import naming
from spatiohawkes.observations.magnitudes import TENTH, Magnitudes

_HAIR = 1e-4  # In magnitude. It is well above the error of 32-bit floats.
# A bias in b is reported once it passes this many standard errors, and this share of b.
_ERRORS, _SHARE = 2.0, 0.03
_LOG_CHANCE = np.log(1e4)


def magnitude_findings(law: Magnitudes, scored: Events, notes: Sequence[str]) -> Iterator[Finding]:
    """Report placeholders, and for a fit with a b-value empty lowest bins and mixed rounding."""
    if note := placeholder_note(notes):
        yield Finding(
            note,
            "They count as real magnitudes, and can decide the estimates alone.",
            "Fill them in or leave those rows out.",
        )
        return
    # While the completeness is raised, the lowest bins are rightly empty.
    magnitudes = law.reference + scored.magnitudes[scored.detected == 1]
    if law.slot is None or not len(magnitudes) or not np.ptp(magnitudes):
        return
    # The estimate of b takes the lowest bin to open here.
    assumed = law.reference + law.lowest_bin - law.step / 2
    least = magnitudes.min()
    finely = least - law.step / 2
    first_tenth = TENTH * np.ceil((least - _HAIR) / TENTH)
    in_tenths = _share_in_tenths(magnitudes, law.step)
    actual = finely + in_tenths * (first_tenth - TENTH / 2 - finely)
    mean = magnitudes.mean()
    ratio = (mean - assumed) / (mean - actual)
    if abs(ratio - 1) < max(_ERRORS / np.sqrt(len(magnitudes)), _SHARE):
        return
    size = f"about {abs(1 / ratio - 1):.0%} too {'low' if ratio > 1 else 'high'}"
    consequence = f"That makes b {size}, and so simulations draw the wrong magnitudes."
    if (finely - assumed) * len(magnitudes) > _LOG_CHANCE * (mean - finely) and ratio > 1:
        yield Finding(
            f"The lowest bins are empty: the completeness is {law.reference:g}, but the "
            f"magnitudes start at {least:g}.",
            consequence,
            naming("Raise {completeness=} to {:g} or more.", least),
        )
    elif in_tenths * TENTH > abs(finely - assumed) + MAGNITUDE_SLACK:
        yield Finding(
            f"The magnitudes have mixed rounding: about {in_tenths:.0%} are in tenths, and the "
            "others are finer.",
            consequence,
            naming(
                "Round them all to tenths, and raise {completeness=} to {:g}.", first_tenth + TENTH
            ),
        )


def _share_in_tenths(magnitudes: Floats, step: float) -> float:
    """Estimate the share that was rounded to tenths, beyond those that land on one by chance."""
    if step > TENTH / 2 + _HAIR:
        return 0.0
    on_a_tenth = np.abs(magnitudes - magnitudes.round(1)) < _HAIR
    by_chance = max(step, 2 * _HAIR) / TENTH
    return max((on_a_tenth.mean() - by_chance) / (1 - by_chance), 0.0)
