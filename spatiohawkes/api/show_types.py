"""Maps that compare the types of a multitype fit."""

from typing import Any

from spatiohawkes.errors import InputError
from spatiohawkes.messages import fitting_call, naming
from spatiohawkes.results.multitype import MultitypeFit
from spatiohawkes.results.type_maps import plot_relative_risk, plot_shares


def _multitype(fit: object) -> MultitypeFit:
    if not isinstance(fit, MultitypeFit):
        raise InputError(
            naming("Expected a fit from {} with {types=}, got {!r:.80}.", fitting_call("lgcp"), fit)
        )
    return fit


def show_shares(
    fit: MultitypeFit, type: Any = None, *, time: Any = None, events: bool = True, **style: Any
) -> Any:
    """Map each type's share of the events, or one `type`'s on a colour scale of its own.

    A fit in time slices shows one `time`, or its last. Other keywords are `ax`, `title`, `label`,
    and those of matplotlib's `imshow`.
    """
    return plot_shares(_multitype(fit), type, time, events, style)


def show_relative_risk(
    fit: MultitypeFit,
    type: Any,
    control: Any,
    *,
    threshold: float = 1.0,
    time: Any = None,
    events: bool = True,
    **style: Any,
) -> Any:
    """Map `fit.relative_risk(type, control)`, with the events of that type.

    A solid line rings where the risk is above the `threshold` with probability 0.95, and a dashed
    one where it is below. The lines pass over detail that the mesh cannot resolve. The other
    options are as for `show_shares`.
    """
    return plot_relative_risk(_multitype(fit), type, control, threshold, time, events, style)
