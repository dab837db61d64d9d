"""Maps of a multitype fit's shares and relative risks."""

import math
from typing import Any

import numpy as np

from spatiohawkes.integration.resolution import EDGES_PER_RANGE, edge_near
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.results.multitype import MultitypeFit
from spatiohawkes.results.spatial import MAP_CELLS
from spatiohawkes.spaces.plane.grid import Grid

_WITHIN_ONE_ERROR = math.erf(0.5**0.5)


def plot_shares(
    fit: MultitypeFit, type: Any, time: Any, events: bool, style: dict[str, Any]
) -> Any:
    """Draw the maps of `show_shares`."""
    _, panels = fit._type_panels(time, events)
    time = _last_time(fit, time)
    points = fit._region.points_frame
    return fit._draw_panels(
        panels if type is None else [panels[fit._number(type)]],
        lambda k, xy: fit.share(fit.types[k], points(xy), time=time)["share"].to_numpy(),
        **{"label": "Share of the events", "title": "Fitted share", "scale": "linear"} | style,
    )


def plot_relative_risk(
    fit: MultitypeFit,
    type: Any,
    control: Any,
    threshold: float,
    time: Any,
    events: bool,
    style: dict[str, Any],
) -> Any:
    """Draw the map of `show_relative_risk`."""
    from matplotlib.colors import LogNorm

    from spatiohawkes.plots.layout import MapLayout
    from spatiohawkes.plots.maps import draw_map
    from spatiohawkes.plots.risk import number_bar, ring_sure_risk

    _, panels = fit._type_panels(time, events)
    region = fit._region
    time = _last_time(fit, time)
    layout = MapLayout.over(
        region,
        lambda shown_region: Grid.for_map(shown_region, MAP_CELLS // 2),
        style.pop("insets", True),
    )
    points = region.points_frame(layout.places)
    found = fit.relative_risk(
        type, control, points, threshold=threshold, time=time, level=_WITHIN_ONE_ERROR
    )
    risk = found["relative_risk"].to_numpy()
    errors = np.log(found["upper"].to_numpy() / risk)
    reach = max(np.nanmax(risk), 1 / np.nanmin(risk), 1.25)
    defaults = {
        "label": "Relative risk",
        "title": plain_text(f"Risk of {type} against {control}"),
    }
    style = defaults | {"scale": "diverging"} | style
    if style.keys().isdisjoint({"norm", "vmin", "vmax"}):
        style["norm"] = LogNorm(1 / reach, reach)
    shown = region.plane.for_maps(panels[fit._number(type)][2])
    ax = draw_map(layout, risk, shown, **style)
    number_bar(ax)
    mesh = fit._background.mesh if fit._background.has_field else None
    edge = 0.0 if mesh is None else edge_near(mesh, layout.places)
    # A range that the mesh cannot resolve leaves a bump at each node that has an event.
    shortfall = max(EDGES_PER_RANGE * edge - _shortest_range(fit, type, control), 0.0)
    ring_sure_risk(ax, layout, np.log(risk), errors, threshold, edge, blur=shortfall / 2)
    return ax


def _last_time(fit: MultitypeFit, time: Any) -> Any:
    """Return `time`, or the last slice's time if it is None and the fit has slices."""
    slices = fit._model.choices.slices
    return slices.clock.to_times(slices.knots[-1:]) if time is None and slices else time


def _shortest_range(fit: MultitypeFit, *types: Any) -> float:
    """Return the shortest range among the fields that these types have to themselves."""
    owners = {fit._field_owner(None, label, None) for label in types}
    fields = [field for field in fit._fields if field.owner in owners]
    return min((field.minor_range(fit._estimate.theta) for field in fields), default=np.inf)
