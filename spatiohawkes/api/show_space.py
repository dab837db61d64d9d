"""The `get_*` and `show_*` calls for fits over space."""

from typing import TYPE_CHECKING, Any

import scipy.sparse as sp

from spatiohawkes.components.field import Field
from spatiohawkes.errors import InputError, unknown_name
from spatiohawkes.inputs.limits import MAX_RESIDUAL_CELLS
from spatiohawkes.messages import naming
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.surveys import SurveyFit

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes


def spatial_fit(fit: object) -> SpatialFit:
    """Return the fit, after checking that it is one over space."""
    if not isinstance(fit, SpatialFit):
        raise InputError(f"Expected a fit over space, got {fit!r:.80}.")
    return fit


def _chosen_field(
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


def get_fields(
    fit: Fit,
    *,
    name: str | None = None,
    mark: Any = None,
    type: Any = None,
    survey: str | None = None,
    time: Any = None,
) -> "GeoDataFrame":
    """Tabulate a latent field at the mesh's nodes: its mode in `field`, and its `std_error`.

    The standard error includes the uncertainty of the parameters. `name` chooses among a formula's
    fields, as "fine" or "depth" does. `mark`, `type` or `survey` chooses one that has fields of its
    own. A fit in time slices gives each in turn, or those at `time`.

    A varying slope also has the whole `slope`, with `slope_std_error` and the 95 % interval
    `slope_lower` to `slope_upper`.
    """
    fit, field = _chosen_field(fit, name, mark, type, survey)
    nodes = field.mesh.nodes
    basis = sp.eye_array(len(nodes), format="csr")
    return fit._over_times(
        time, lambda when: fit._region.points_frame(nodes, **fit._field_columns(field, when, basis))
    )


def show_field(
    fit: Fit,
    *,
    std_error: bool = False,
    name: str | None = None,
    mark: Any = None,
    type: Any = None,
    survey: str | None = None,
    time: Any = None,
    events: bool = True,
    title: str | None = None,
    **style: Any,
) -> Any:
    """Map the field that `get_fields` gives, or its standard error. A varying slope is shown whole.

    Other keywords are `ax`, `label`, and those of matplotlib's `imshow`.
    """
    fit, field = _chosen_field(fit, name, mark, type, survey)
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


def show_lambda(fit: Fit, **options: Any) -> Any:
    """Map the fitted intensity. The options are those of the fit's `plot`."""
    return spatial_fit(fit).plot(**options)


def show_residuals(
    fit: Fit,
    *,
    shape: int | None = None,
    survey: str | None = None,
    max_cells: int = MAX_RESIDUAL_CELLS,
    ax: "Axes | None" = None,
) -> "Axes":
    """Map `fit.residuals()`. Red cells have more events than the fit expects.

    A fit of surveys shows one `survey`, by default the first.
    """
    from spatiohawkes.plots.diagnostics import draw_residuals

    fit = spatial_fit(fit)
    if isinstance(fit, SurveyFit):
        cells = fit.residuals(
            shape=shape, max_cells=max_cells, survey=fit.surveys[0] if survey is None else survey
        )
    elif survey is None:
        cells = fit.residuals(shape=shape, max_cells=max_cells)
    else:
        raise InputError(naming("{survey=} needs a fit from fit_surveys."))
    return draw_residuals(
        cells.geometry.array, cells["residual"], fit.domain.iloc[0], cells.crs, ax
    )


def show_k_function(fit: Fit, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
    """Plot `fit.k_function(**options)`, as L(r) - r: above zero is clustering."""
    from spatiohawkes.plots.diagnostics import draw_envelope

    fit = spatial_fit(fit)
    return draw_envelope(fit.k_function(**options), fit.unit, ax)
