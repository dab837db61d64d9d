"""The `get_*` and `show_*` calls for fits over space."""

from typing import TYPE_CHECKING, Any

from spatiohawkes.errors import InputError
from spatiohawkes.inputs.limits import MAX_RESIDUAL_CELLS
from spatiohawkes.messages import naming
from spatiohawkes.results.field_views import chosen_field, field_table, plot_field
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
    fit, field = chosen_field(fit, name, mark, type, survey)
    return field_table(fit, field, time)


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
    fit, field = chosen_field(fit, name, mark, type, survey)
    return plot_field(
        fit, field, std_error=std_error, time=time, events=events, title=title, style=style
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
