"""Limits on sizes, which refuse quickly what would otherwise exhaust the memory."""

from spatiohawkes.data.checks import positive_number
from spatiohawkes.errors import InputError

MAX_EVENTS = 10_000_000
MAX_FORECAST_EVENTS = 50_000_000  # Over all its simulations.
MAX_EVENTS_IN_TIME = 50_000_000
MAX_HEAVY_EVENTS = 1_000_000  # Each keeps a list of the groups that excite it.
MAX_PAIRS = 50_000_000_000
MAX_PARAMETERS = 10_000


class TooManyEvents(InputError):
    """A simulation would pass its limit."""


def refuse_beyond(events: float, max_events: int) -> None:
    if not events <= positive_number(max_events, "max_events"):
        raise TooManyEvents(
            f"The simulation would have about {events:,.0f} events or more, above the limit of "
            f"{max_events:,}. Check the parameters and their units (a branching ratio above 1 "
            "explodes), or raise max_events=."
        )


def refuse_size(size: float, what: str, limit: int, option: str) -> None:
    if size > positive_number(limit, option):
        raise InputError(
            f"This model would have {size:,.0f} {what}, above the limit of {limit:,}. Make it "
            f"smaller, or raise {option}= if there is the memory and the time."
        )
