"""Tables and maps of a fit's latent fields."""

from typing import TYPE_CHECKING, Any

import scipy.sparse as sp

from spatiohawkes.components.field import Field
from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.messages import naming
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.results.spatial import SpatialFit

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def chosen_field(
    fit: object, name: str | None, mark: Any, type: Any, survey: Any
) -> tuple[SpatialFit, Field]:
    """Return the fit and the field that the user's options name. Refuse a fit with none."""
    if not isinstance(fit, SpatialFit) or not fit._fields:
        raise InputError(
            naming("Expected a fit with a latent field ({gmrf=True}), got {!r:.80}.", fit)
        )
    owner = fit._field_owner(mark, type, survey)
    fields = {field.name: field for field in fit._fields if field.owner == owner}
    if name is None:
        name = next(iter(fields)) if len(fields) == 1 else ""
    if name not in fields:
        raise unknown_name("field", name, [known or None for known in fields])
    return fit, fields[name]


def field_table(fit: SpatialFit, field: Field, time: Any) -> "GeoDataFrame":
    """Compute the table of `get_fields`."""
    nodes = field.mesh.nodes
    basis = sp.eye_array(len(nodes), format="csr")
    return fit._over_times(
        time, lambda when: fit._region.points_frame(nodes, **fit._field_columns(field, when, basis))
    )


def plot_field(
    fit: SpatialFit,
    field: Field,
    *,
    std_error: bool,
    time: Any,
    events: bool,
    title: str | None,
    style: dict[str, Any],
) -> Any:
    """Draw the maps of `show_field`."""
    if field.is_additive:
        column = "std_error" if std_error else "field"
        heading = "Latent field"
        label = f"Field of {field.owner}" if field.owner else "Field (log relative intensity)"
        label = "Standard error of the field" if std_error else label
        heading += f": {field.name}" if field.name else ""
    else:
        column = "slope_std_error" if std_error else "slope"
        heading = f"Slope of {field.name}" + (": standard error" if std_error else "")
        label = "Standard error of the slope" if std_error else f"Change per unit of {field.name}"
    return fit._draw_panels(
        [(when, text, xy if events else xy[:0]) for when, text, xy in fit._field_panels(time)],
        lambda when, xy: fit._field_columns(field, when, field.mesh.projector(xy))[column],
        label=style.pop("label", plain_text(label)),
        title=plain_text(heading) if title is None else title,
        scale="linear" if std_error else "diverging",
        **style,
    )
