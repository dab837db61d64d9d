"""What fits over space share: predictions, the field, and maps."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
import shapely

from spatiohawkes._types import Floats
from spatiohawkes.errors import InputError, counted, require_choice, warn
from spatiohawkes.fields.matern import Matern
from spatiohawkes.inference.estimate import Estimate
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.mesh import Mesh, from_plane
from spatiohawkes.models.background import Background
from spatiohawkes.models.integration import quadrature_sites
from spatiohawkes.models.search import Solution
from spatiohawkes.models.spatial_checks import mesh_findings, projection_findings
from spatiohawkes.results.findings import Finding
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.grid import Grid
from spatiohawkes.results.intensity import Linearised, Uncertainty
from spatiohawkes.results.table import normal_quantile
from spatiohawkes.results.where import Where

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes

_MAP_CELLS = 400


class SpatialFit(Fit):
    """A fit whose intensity has a spatial background.

    Subclasses add to that background in `_at_places` and `_over_polygons`. `time` is on the
    model's own axis, and None for the whole window.
    """

    def __init__(
        self, background: Background, solution: Solution, events: Floats, notes: Sequence[str]
    ) -> None:
        self._background, self._events = background, events
        self._region = background.survey.region
        self._posterior, self._latent = solution.posterior, solution.latent
        self._uncertainty = Uncertainty(solution.estimate, solution.posterior)
        notes = [*background.survey.notes, *notes]
        super().__init__(solution.parameters, solution.estimate, len(events), notes)

    @property
    def mesh(self) -> Mesh | None:
        """The mesh, in the user's CRS, or None where the model needed none."""
        mesh = self._background.survey.mesh
        return None if mesh is None else from_plane(mesh, self._region.plane)

    @property
    @abstractmethod
    def _exposure(self) -> float:
        """What turns an intensity's integral over space into a count: the time observed."""

    @property
    @abstractmethod
    def _intensity_unit(self) -> str: ...

    def _at_places(self, background: Linearised, xy: Floats, time: float | None) -> Linearised:
        return background

    def _over_polygons(
        self, background: Linearised, polygons: list[Any], time: float | None
    ) -> Linearised:
        return background

    def _values_at(self, background: Floats, xy: Floats, time: float | None) -> Floats:
        """`_at_places` without the derivatives, for maps."""
        return background

    def _predict(self, where: Any, time: float | None, shape: Any, level: float) -> Any:
        half_width = normal_quantile(level)
        if where is None:
            grid = Grid.over(self._region, shape)
            return grid.dataset(self._point_columns(grid.places, time, half_width))
        target = Where.read(where, self._region)
        if target.polygons is not None:
            return target.frame(self._polygon_columns(target.polygons, time, half_width))
        assert target.xy is not None
        return target.frame(self._point_columns(target.xy, time, half_width))

    def _point_columns(self, xy: Floats, time: float | None, half_width: float) -> dict[str, Any]:
        sites, known = self._background.sites_at(xy)
        off = "far outside the domain" if self._background.mesh is None else "outside the mesh"
        gaps = " or where a covariate is missing" if self._background.covariates.sources else ""
        _warn_missing(known, "point", off + gaps)
        rate = self._background.rate(sites, self._estimate.theta, self._latent)
        intensity = self._at_places(rate, xy[known], time)
        columns = self._uncertainty.columns(intensity, half_width, local=True)
        if intensity is not rate:
            columns["background"] = rate.value
        return _scattered(columns, known)

    def _polygon_columns(
        self, polygons: list[Any], time: float | None, half_width: float
    ) -> dict[str, Any]:
        areas = shapely.area(polygons)
        _warn_missing(areas > 0, "polygon", "outside the domain")
        polygons = [polygon for polygon in polygons if not polygon.is_empty]
        background = _stacked([self._integral(polygon) for polygon in polygons], self._estimate)
        total = self._over_polygons(background, polygons, time)
        columns = self._uncertainty.columns(total, half_width, local=False)
        result = {name: values / areas[areas > 0] for name, values in columns.items()}
        if time is None:
            for name, values in columns.items():
                result["count" if name == "intensity" else f"count_{name}"] = (
                    values * self._exposure
                )
        return _scattered(result, areas > 0)

    def _integral(self, polygon: shapely.MultiPolygon) -> Linearised:
        sites = quadrature_sites(polygon, self._background.covariates, self._background.mesh)
        rate = self._background.rate(sites, self._estimate.theta, self._latent)
        return rate.combined(sp.csr_array(sites.areas[None, :]))

    def _field_to_simulate(self, field: str, rng: np.random.Generator) -> Floats | None:
        require_choice("field", field, ["fitted", "new"])
        mesh = self._background.mesh
        if field == "fitted" or mesh is None:
            return self._latent
        own = Parameters()
        prior = Matern(mesh, own, self._value("range"))
        return prior.draw(own.resolve({name: self._value(name) for name in own.names}), rng)

    def _facts(self) -> dict[str, str]:
        region, mesh = self._region, self._background.survey.mesh
        facts = {
            "Coordinates": region.plane.describe(),
            "Domain": f"area {region.area:,.7g} {self._area_unit}",
            "Intensity": self._intensity_unit,
        }
        if self._background.design.formula is not None:
            facts["Formula"] = self._background.design.formula
        if mesh is not None:
            facts["Mesh"] = f"{len(mesh.nodes):,} nodes, {len(mesh.triangles):,} triangles"
        return facts

    @property
    def _area_unit(self) -> str:
        unit = self._region.plane.unit
        return "square units" if unit is None else f"{unit}²"

    @property
    def _per_area(self) -> str:
        return "events per " + ("unit area" if self._region.plane.unit is None else self._area_unit)

    def _geometry_findings(self, *, field_matters: bool) -> Iterator[Finding]:
        yield from projection_findings(self._region)
        if self._background.mesh is not None and field_matters:
            mesh = self._background.mesh
            yield from mesh_findings(mesh, self._region, self._events, self._value("range"))

    def _plot_intensity(
        self, time: float | None, title: str, events: Floats, /, **style: Any
    ) -> "Axes":
        grid = Grid.over(self._region, _MAP_CELLS)
        sites, known = self._background.sites_at(grid.places)
        rate = self._background.rate(sites, self._estimate.theta, self._latent).value
        values = _scattered({"": self._values_at(rate, grid.places[known], time)}, known)[""]
        label = style.pop("label", f"Intensity ({self._intensity_unit})")
        return self._draw(
            grid, values, events, label=label, title=title, scale="intensity", **style
        )

    def _draw(self, grid: Grid, values: Floats, events: Floats, **style: Any) -> "Axes":
        from spatiohawkes.plots.maps import draw_map

        region = self._region
        return draw_map(grid, values, region.outline, region.plane.for_maps(events), **style)

    def _field_at(self, basis: sp.csr_array) -> dict[str, Floats]:
        assert self._posterior is not None
        by_theta = np.zeros((basis.shape[0], len(self._parameters)))
        field = Linearised(basis @ self._posterior.mode, by_theta, basis)
        return {"field": field.value, "std_error": self._uncertainty.std_error(field, local=True)}


def _with_field(fit: Any) -> SpatialFit:
    if not isinstance(fit, SpatialFit) or fit._posterior is None:
        raise InputError(f"Expected a fit with a latent field (gmrf=True), got {fit!r:.80}.")
    return fit


def get_fields(fit: Fit) -> "GeoDataFrame":
    """The latent field at the mesh's nodes: its mode in `field`, and its `std_error`.

    The standard error includes the uncertainty of the parameters.
    """
    fit = _with_field(fit)
    assert fit._background.mesh is not None
    nodes = fit._background.mesh.nodes
    columns = fit._field_at(sp.eye_array(len(nodes), format="csr"))
    return fit._region.points_frame(nodes, **columns)


def show_field(
    fit: Fit,
    *,
    std_error: bool = False,
    events: bool = True,
    title: str = "Latent field",
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Map the latent field, or its standard error. Other keywords go to matplotlib's `imshow`."""
    fit = _with_field(fit)
    assert fit._background.mesh is not None
    grid = Grid.over(fit._region, _MAP_CELLS)
    columns = fit._field_at(fit._background.mesh.projector(grid.places))
    label = "Standard error of the field" if std_error else "Field (log relative intensity)"
    return fit._draw(
        grid,
        columns["std_error" if std_error else "field"],
        fit._events if events else fit._events[:0],
        label=style.pop("label", label),
        title=title,
        scale="linear" if std_error else "diverging",
        ax=ax,
        **style,
    )


def show_lambda(fit: Fit, **options: Any) -> "Axes":
    """Map the fitted intensity. The options are those of the fit's `plot`."""
    if not isinstance(fit, SpatialFit):
        raise InputError(f"Expected a fit over space, got {fit!r:.80}.")
    return fit.plot(**options)


def _warn_missing(known: Any, noun: str, reason: str) -> None:
    if not known.all():
        warn(
            f"Missing values for {np.sum(~known):,} of {counted(len(known), noun)}, {reason}."
            + ("" if known.any() else " Are the units and the CRS those of the events?")
        )


def _scattered(columns: dict[str, Floats], known: Any) -> dict[str, Floats]:
    filled = {name: np.full(len(known), np.nan) for name in columns}
    for name, values in columns.items():
        filled[name][known] = values
    return filled


def _stacked(rows: list[Linearised], estimate: Estimate) -> Linearised:
    if not rows:
        return Linearised(np.empty(0), np.empty((0, len(estimate.theta))), None)
    by_latent = [row.by_latent for row in rows]
    return Linearised(
        np.concatenate([row.value for row in rows]),
        np.concatenate([row.by_theta for row in rows]),
        None if by_latent[0] is None else sp.vstack(by_latent, format="csr"),
    )
