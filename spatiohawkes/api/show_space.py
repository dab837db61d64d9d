"""The `get_*` and `show_*` calls for fits over space."""

from typing import TYPE_CHECKING, Any

import scipy.sparse as sp

from spatiohawkes._types import Floats
from spatiohawkes.data.limits import MAX_RESIDUAL_CELLS
from spatiohawkes.errors import InputError
from spatiohawkes.messages import naming
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.surveys import SurveyFit

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes


def spatial_fit(fit: Any) -> SpatialFit:
    if not isinstance(fit, SpatialFit):
        raise InputError(f"Expected a fit over space, got {fit!r:.80}.")
    return fit


def _with_field(fit: Any) -> tuple[SpatialFit, Any]:
    if not isinstance(fit, SpatialFit) or not fit._background.has_field:
        raise InputError(
            naming("Expected a fit with a latent field ({gmrf=True}), got {!r:.80}.", fit)
        )
    return fit, fit._background.mesh


def get_fields(fit: Fit, *, mark: Any = None, type: Any = None, time: Any = None) -> "GeoDataFrame":
    """The latent field at the mesh's nodes: its mode in `field`, and its `std_error`.

    The standard error includes the uncertainty of the parameters. `mark` names a mark with a field
    of its own, and `type` a type. A fit in time slices gives each in turn, or those at `time`.
    """
    fit, mesh = _with_field(fit)
    basis, number = sp.eye_array(len(mesh.nodes), format="csr"), fit._field_number(mark, type)

    def at(when: Any) -> "GeoDataFrame":
        columns = fit._surface(when).field_at(basis, number)
        scale = fit._field_unit(number)
        return fit._region.points_frame(mesh.nodes, **{k: scale * v for k, v in columns.items()})

    return fit._over_times(time, at)


def show_field(
    fit: Fit,
    *,
    std_error: bool = False,
    mark: Any = None,
    type: Any = None,
    time: Any = None,
    events: bool = True,
    title: str | None = None,
    **style: Any,
) -> Any:
    """Map the field that `get_fields` gives for a `mark`, `type` or `time`, or its standard error.

    Other keywords are `ax`, `label`, and those of matplotlib's `imshow`.
    """
    fit, mesh = _with_field(fit)
    number, column = fit._field_number(mark, type), "std_error" if std_error else "field"

    def values(when: Any, xy: Floats) -> Floats:
        own = fit._surface(when).field_at(mesh.projector(xy), number)[column]
        return fit._field_unit(number) * own

    owner = type if mark is None else mark
    label = "Field (log relative intensity)" if owner is None else plain_text(f"Field of {owner}")
    return fit._draw_panels(
        [(when, text, xy if events else xy[:0]) for when, text, xy in fit._field_panels(time)],
        values,
        label=style.pop("label", "Standard error of the field" if std_error else label),
        title="Latent field" if title is None else title,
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
        cells.geometry.array, cells["residual"], fit._region.outline, cells.crs, ax
    )


def show_k_function(fit: Fit, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
    """Plot `fit.k_function(**options)`, as L(r) - r: above zero is clustering."""
    from spatiohawkes.plots.diagnostics import draw_envelope

    fit = spatial_fit(fit)
    return draw_envelope(fit.k_function(**options), fit._region.plane.unit, ax)
