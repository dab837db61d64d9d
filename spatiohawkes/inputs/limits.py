"""These limits on sizes quickly refuse what would otherwise exhaust the memory."""

from numbers import Real

from spatiohawkes.errors import InputError
from spatiohawkes.inputs.checks import positive_number
from spatiohawkes.messages import Option, naming

MAX_EVENTS = 10_000_000
MAX_FORECAST_EVENTS = 50_000_000  # Over all its simulations.
MAX_EVENTS_IN_TIME = 50_000_000
MAX_HEAVY_EVENTS = 1_000_000  # Each keeps a list of the groups that excite it.
MAX_PAIRS = 50_000_000_000
MAX_PARAMETERS = 10_000
# Unknowns are nodes times slices times fields. Time fills the factor far more than space does.
MAX_UNKNOWNS, MAX_UNKNOWNS_IN_TIME = 1_500_000, 200_000
MAX_CELLS, MAX_RESIDUAL_CELLS = 50_000_000, 1_000_000
MAX_STACKED_CELLS = 500_000_000  # Over all the draws or frames of a grid.


class TooManyEvents(InputError):
    """A simulation would pass its limit."""


def refuse_beyond(events: float, max_events: int) -> None:
    if not events <= positive_number(max_events, "max_events"):
        raise TooManyEvents(
            naming(
                "The simulation would have about {:,.0f} events or more, above the limit of "
                "{:,}. Check the parameters and their units (a branching ratio above 1 "
                "explodes), or raise {max_events=}.",
                events,
                max_events,
            )
        )


def refuse_size(size: float, what: str, limit: int, option: str, whole: str = "model") -> None:
    if size > positive_number(limit, option):
        raise InputError(
            naming(
                "This {} would have {:,.0f} {}, above the limit of {:,}. Make it smaller, "
                "or raise {} if there is the memory and the time.",
                whole,
                size,
                what,
                limit,
                Option(option),
            )
        )


def refuse_slices(time_knots: object, max_unknowns: int | None) -> None:
    """Refuse too large a count of slices, before it is turned into knots."""
    if isinstance(time_knots, Real):
        limit = max_unknowns or MAX_UNKNOWNS_IN_TIME
        refuse_size(float(time_knots), "latent unknowns or more", limit, "max_unknowns")
