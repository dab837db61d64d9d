"""What fits over space share: predictions, checks and maps."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import shapely

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Covariates, Floats, Ints, Places, Seed, When
from spatiohawkes.background.cell_means import is_local, mean_rates
from spatiohawkes.background.findings import effort_findings, integral_findings, regression_findings
from spatiohawkes.background.surface import Surface, scattered, warn_missing
from spatiohawkes.components.base import Component
from spatiohawkes.components.field import Field, finest_field
from spatiohawkes.components.varying_slope import VaryingSlope
from spatiohawkes.errors import Finding, InputError
from spatiohawkes.estimation.search import Solution
from spatiohawkes.inference.uncertainty import Linearised, Uncertainty
from spatiohawkes.inputs.checks import normal_quantile, positive_number
from spatiohawkes.inputs.limits import MAX_RESIDUAL_CELLS
from spatiohawkes.integration.mesh import Mesh, from_plane
from spatiohawkes.integration.resolution import mesh_findings, projection_findings
from spatiohawkes.messages import fitting_call, naming
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.predictor import Predictor
from spatiohawkes.results import pattern_checks as diagnostics
from spatiohawkes.results.explore import explore
from spatiohawkes.results.findings import runaway_findings
from spatiohawkes.results.fit import Fit
from spatiohawkes.results.query import Query
from spatiohawkes.spaces.plane.grid import Grid

if TYPE_CHECKING:
    import folium
    from geopandas import GeoDataFrame, GeoSeries

MAP_CELLS = 400


class SpatialFit(Fit):
    """A fit whose intensity has a spatial background.

    Subclasses add to that background in `_at_places`, `_in_cells` and `_over_polygons`. What `when`
    means is up to them: an instant, a slice, or None for all that was observed.
    """

    def __init__(
        self,
        background: Predictor,
        solution: Solution,
        events: Floats,
        notes: Sequence[str],
        covariate_sample: pd.DataFrame,
    ) -> None:
        self._background = background
        self._events = events
        self._region = background.study.region
        self._covariate_sample = covariate_sample
        self._posterior = solution.posterior
        self._latent = solution.latent
        self._uncertainty = Uncertainty(solution.estimate, solution.posterior)
        notes = [*background.study.notes, *notes]
        super().__init__(solution.parameters, solution.estimate, len(events), notes)

    @property
    def mesh(self) -> Mesh | None:
        """The mesh, as `build_mesh` gives one, or None where the model needed none."""
        mesh = self._background.study.mesh
        return None if mesh is None else from_plane(mesh, self._region.plane)

    @property
    def domain(self) -> "GeoSeries":
        """The study area, as one multipolygon in the CRS of the events."""
        import geopandas

        return geopandas.GeoSeries([self._region.outline], crs=self._region.plane.crs)

    @property
    def unit(self) -> str | None:
        """The unit of the fit's lengths, such as "km", or None if no CRS gives one."""
        return self._region.plane.unit

    @property
    def covariates(self) -> list[str]:
        """The names of the covariates that the intensity depends on."""
        return list(self._covariate_sample.columns)

    @property
    def has_field(self) -> bool:
        """Whether the intensity has a latent field."""
        return self._background.has_field

    @suggests_options
    def residuals(
        self, *, shape: int | None = None, max_cells: int = MAX_RESIDUAL_CELLS
    ) -> "GeoDataFrame":
        """Tabulate the `observed` and `expected` counts in square cells, and their `residual`.

        The residual is the normal score of the count's mid-p value, so about standard normal
        under the model, or smaller where a field was fitted to the same events. `shape` is the
        cells along the longer side; the default puts about ten events in each.
        """
        observed = self._background.study.observed
        return diagnostics.cell_residuals(
            observed,
            self._events,
            self._expected_density,
            shape,
            max_cells,
            self._expected_places(),
        )

    @suggests_options
    def k_function(
        self,
        radii: Any = None,
        *,
        n_simulations: int = 99,
        level: float = 0.95,
        field: str = "new",
        seed: Seed = 0,
        n_jobs: int = 1,
    ) -> pd.DataFrame:
        """Estimate Ripley's K, with its `mean`, `lower` and `upper` in simulations of the fit.

        The envelope is pointwise. `attrs["p_value"]` tests the largest deviation at any radius.
        `field` is as for `simulate`.
        """
        return diagnostics.k_envelope(
            self._background.study.observed,
            self._events,
            lambda rng: self._simulated_places(field, rng),
            radii,
            level,
            (n_simulations, seed, n_jobs),
        )

    def explore(
        self,
        *,
        events: bool = True,
        cmap: str = "viridis",
        tiles: str | None = "OpenStreetMap",
        attr: str | None = None,
        **choices: Any,
    ) -> "folium.Map":
        """Make an interactive map of the intensity, its standard error and the events.

        A notebook shows it, and ``.save("map.html")`` writes it. It needs the extra `explore`.

        Parameters
        ----------
        events : bool
            Whether to show the events.
        cmap : str
            A matplotlib colour map, for the intensity.
        tiles, attr : str, optional
            The map underneath and its credit, as in geopandas. Places with no CRS get none.
        **choices
            `time`, `type` or `mark`, where the fit's `predict` takes them.
        """
        return explore(self, choices, events, cmap, tiles, attr)

    @abstractmethod
    def _exposure(self, when: When) -> float | None:
        """Return the factor that turns the intensity's integral over space into a count, or
        None.
        """

    @property
    @abstractmethod
    def _intensity_unit(self) -> str:
        """The intensity's unit, as labels print it."""

    @abstractmethod
    def _expected_density(self, xy: Floats) -> Floats:
        """Return the events per unit area expected over the whole study, at places (n, 2)."""

    def _expected_places(self) -> tuple[Floats, float] | None:
        """Return any expected events beyond that density: places, and how many each stands for."""
        return None

    @abstractmethod
    def _simulated_places(self, field: str, rng: np.random.Generator) -> Floats:
        """Draw one pattern on the "fitted" or a "new" field, as places of shape (n, 2)."""

    def _surface(self, when: When) -> Surface:
        """Return the background at `when`, with its uncertainty."""
        return Surface(self._background, self._uncertainty)

    def _at_places(self, background: Linearised, xy: Floats, when: When) -> Linearised:
        return background

    def _in_cells(self, background: Linearised, grid: Grid, cells: Ints, when: When) -> Linearised:
        return background

    def _over_polygons(
        self, background: Linearised, polygons: list[shapely.Geometry], when: When
    ) -> Linearised:
        return background

    def _over_times(self, time: Any, result: Callable[[When], Any]) -> Any:
        """Compute `result` at each `when` that the user's `time` stands for, and join them."""
        return result(None)

    def _field_panels(self, time: Any) -> list[tuple[When, str, Floats]]:
        """Return the panels of a map of the field: each one's `when`, heading and events."""
        return [(None, "", self._events)]

    def _events_shown(self, time: Any, type: Any) -> list[tuple[str, Floats]]:
        """Return the heading and the events of each map of the intensity."""
        return [(heading, xy) for _, heading, xy in self._field_panels(time)]

    @property
    def _components(self) -> list[Component]:
        return list(self._background.components)

    @property
    def _fields(self) -> list[Field]:
        return [part for part in self._components if isinstance(part, Field)]

    @property
    def _leading_field(self) -> Field:
        """The field that the mesh must suit."""
        return finest_field(self._background.fields, self._estimate.theta)

    def _field_owner(self, mark: Any, type: Any, survey: Any) -> str:
        """Return the name of the mark, type or survey that the user chose, or "" for none."""
        if mark is not None:
            raise InputError(naming("{mark=} needs a fit from {}.", fitting_call("mlgcp")))
        if type is not None:
            raise InputError(
                naming("{type=} needs a fit from {} with {types=}.", fitting_call("lgcp"))
            )
        if survey is not None:
            raise InputError(naming("{survey=} needs a fit from fit_surveys."))
        return ""

    def _field_columns(self, field: Field, when: When, basis: Any) -> dict[str, Floats]:
        """Return one field's mode and standard error where the mesh has this basis."""
        alone = replace(self._background, components=(field,))
        surface = self._surface_of(alone, when or 0)
        values = surface.field_at(basis)
        uncertainty = surface.uncertainty
        columns = {"field": values.value, "std_error": uncertainty.std_error(values, local=True)}
        if isinstance(field, VaryingSlope):
            slope = values + field.mean_at(self._parameters, self._estimate.theta, basis.shape[0])
            error = uncertainty.std_error(slope, local=True)
            reach = normal_quantile(0.95) * error
            columns |= {"slope": slope.value, "slope_std_error": error}
            columns |= {"slope_lower": slope.value - reach, "slope_upper": slope.value + reach}
        return columns

    def _surface_of(self, predictor: Predictor, index: int) -> Surface:
        return Surface(predictor, self._uncertainty)

    def _idle_slots(self) -> list[int]:
        """Return the slots of the smooths' stdevs, and those of faint added fields.

        Return the slots that may rest on a bound, as a straight smooth's stdev does.
        """
        idle = [part.stdev_slot for part in self._components if not isinstance(part, Field)]
        faint = [field for field in self._added_fields if field.is_faint(self._estimate)]
        return idle + [int(slot) for field in faint for slot in field.slots]

    @property
    def _added_fields(self) -> list[Field]:
        """The fields that a formula names, beside others."""
        return [field for field in self._fields if field.name and len(self._fields) > 1]

    @property
    def _n_slices(self) -> int | None:
        """The number of time slices, or None where covariates cannot vary in time."""
        return None

    @property
    def _predictors(self) -> list[Predictor]:
        """The predictors that predictions use."""
        return [self._background]

    @property
    def _table_covariates(self) -> list[str] | None:
        """The covariates that the surveys' tables gave, or None in a fit that has no surveys."""
        return None

    def _at(self, predictor: Predictor, when: When) -> Predictor:
        return predictor

    def _own_terms(self, owner: str) -> Predictor:
        """Return the regression of a survey, a type or a mark, alone."""
        raise InputError(naming("{of=} needs a fit with surveys, types or marks."))

    def _changed(
        self, change: Callable[[Predictor], Predictor], uncertainty: Uncertainty | None = None
    ) -> Self:
        """Return a copy to predict from, with each predictor changed."""
        fit = copy(self)
        fit._background = change(self._background)
        if uncertainty is not None:
            fit._uncertainty = uncertainty
            fit._posterior = uncertainty.posterior
        return fit

    def _off_the_mesh(self) -> Self:
        """Return a copy for a new region, where each field is one unknown level from its prior."""
        if not (fields := self._fields) or self._posterior is None:
            return self
        theta = self._estimate.theta
        size = self._posterior.pattern.size
        slots = [field.stdev_slot for field in fields]
        variances = np.exp(2 * theta[slots])
        sensitivity = np.eye(len(theta))[slots] * variances[:, None]
        posterior = self._posterior.with_unseen(variances, sensitivity)
        levels: dict[Component, Component] = {
            field: replace(field, first=size + k) for k, field in enumerate(fields)
        }

        def moved(predictor: Predictor) -> Predictor:
            predictor = predictor.moved(levels, posterior.pattern.size)
            return replace(predictor, study=replace(predictor.study, mesh=None))

        return self._changed(moved, Uncertainty(self._estimate, posterior))

    def _predict(
        self,
        where: Places,
        when: When,
        shape: Any,
        level: float,
        threshold: float | None,
        max_cells: int,
        covariates: Covariates | None = None,
    ) -> Any:
        return self._answer(
            Query(self, where, shape, covariates, max_cells), when, level, threshold
        )

    def _answer(self, query: Query, when: When, level: float, threshold: float | None) -> Any:
        options = normal_quantile(level), threshold and positive_number(threshold, "threshold")
        if query.areal:
            return query.answer(
                when, lambda part: part.fit._polygon_columns(list(part.places), when, *options)
            )
        if (grid := query.grid) is not None:
            return query.answer(when, lambda part: part.fit._cell_columns(grid, when, *options))
        return query.answer(when, lambda part: part.fit._point_columns(part.places, when, *options))

    def _cell_columns(
        self, grid: Grid, when: When, half_width: float, threshold: float | None
    ) -> dict[str, Floats]:
        surface = self._surface(when)
        sites, known = surface.sites_at(grid.places)
        cells = np.flatnonzero(known)
        rate = mean_rates(surface, grid, surface.rate(sites), cells)
        mean = self._in_cells(rate, grid, cells, when)
        columns = surface.uncertainty.columns(mean, half_width, threshold, local=is_local(grid))
        if mean is not rate:
            columns["background"] = rate.value
        return scattered(columns, known)

    def _point_columns(
        self, xy: Floats, when: When, half_width: float, threshold: float | None
    ) -> dict[str, Floats]:
        surface = self._surface(when)
        sites, known = surface.sites_at(xy)
        rate = surface.rate(sites)
        intensity = self._at_places(rate, xy[known], when)
        columns = surface.uncertainty.columns(intensity, half_width, threshold, local=True)
        if intensity is not rate:
            columns["background"] = rate.value
        return scattered(columns, known)

    def _polygon_columns(
        self,
        polygons: list[shapely.Geometry],
        when: When,
        half_width: float,
        threshold: float | None,
    ) -> dict[str, Any]:
        areas = shapely.area(polygons)
        surface = self._surface(when)
        warn_missing(areas > 0, "polygon", "outside the domain")
        polygons = [polygon for polygon in polygons if not polygon.is_empty]
        total = self._over_polygons(surface.integrals(polygons), polygons, when)
        mean = total.scaled(1 / areas[areas > 0])
        columns = surface.uncertainty.columns(mean, half_width, threshold, local=False)
        if (exposure := self._exposure(when)) is not None:
            for name in ("intensity", "std_error", "lower", "upper"):
                count = "count" if name == "intensity" else f"count_{name}"
                columns[count] = columns[name] * areas[areas > 0] * exposure
        columns |= self._further_counts(total, surface.uncertainty, half_width)
        return scattered(columns, areas > 0)

    def _further_counts(
        self, total: Linearised, uncertainty: Uncertainty, half_width: float
    ) -> dict[str, Floats]:
        return {}

    def _facts(self) -> dict[str, str]:
        region = self._region
        study = self._background.study
        facts = {
            "Coordinates": region.plane.describe(),
            "Domain": f"area {region.area:,.7g} {self._area_unit}",
            "Intensity": self._intensity_unit,
        }
        if study.has_effort:
            facts["Domain"] += f", {study.observed.area / region.area:.0%} surveyed"
            facts["Intensity"] += ", at unit effort"
        if self._background.design.formula is not None:
            facts["Formula"] = self._background.design.formula
        if study.mesh is not None:
            nodes = len(study.mesh.nodes)
            triangles = len(study.mesh.triangles)
            facts["Mesh"] = f"{nodes:,} nodes, {triangles:,} triangles"
        if self._background.has_field:
            facts["Field"] = self._background.options.describe()
        if self._posterior is not None:
            facts["Approximation"] = self._background.options.approximation
        return facts

    def _scored_data(self) -> dict[str, Any]:
        area = self._background.study.observed.area
        return {"events": self.n_events, "domain or unit of length": f"{area:.4g}"}

    @property
    def _area_unit(self) -> str:
        unit = self._region.plane.unit
        return "square units" if unit is None else f"{unit}²"

    @property
    def _per_area(self) -> str:
        return "events per " + ("unit area" if self._region.plane.unit is None else self._area_unit)

    def _covariates_at_events(self) -> pd.DataFrame:
        return self._background.covariates.table(self._events)

    def _busiest_predictor(self) -> Predictor:
        """Return the predictor of the commonest type, at the time when it has most events."""
        return self._background

    @cached_property
    def _background_findings(self) -> list[Finding]:
        design = self._background.design
        sources = self._background.covariates.sources
        busiest = self._busiest_predictor()
        return [
            *regression_findings(design, sources, self._coefs, self._covariates_at_events),
            *effort_findings(busiest.study),
            *integral_findings(busiest, self._estimate.theta, self._latent),
        ]

    def _geometry_findings(self, *, field_matters: bool, has_budget: bool) -> Iterator[Finding]:
        yield from self._background_findings
        yield from projection_findings(self._region)
        for field in self._added_fields if field_matters else ():
            yield from field.findings(self._estimate, "Take it out of the formula.")
        runaway = list(self._runaway_findings())
        yield from runaway
        if (mesh := self._background.mesh) is not None and field_matters and not runaway:
            options = self._background.options
            reach = self._leading_field.minor_range(self._estimate.theta)
            yield from mesh_findings(
                mesh,
                self._region,
                self._events,
                reach,
                options.uses_extension,
                has_budget=has_budget,
                tag=self._leading_field.tag,
            )
            yield from options.findings(mesh, self._events)

    def _runaway_findings(self) -> Iterator[Finding]:
        if self._background.has_field and self._background.options.approximation == "laplace":
            surface = self._surface(None)
            places = Grid.over(self._region, 150).places
            sites, _ = surface.background.sites_at(np.vstack([places, self._events[:1]]))
            yield from runaway_findings(surface.uncertainty.overshoot(surface.predictor(sites)))

    def _draw_panels(
        self,
        panels: list[tuple[When, str, Floats]],
        values: Callable[..., Floats],
        **style: Any,
    ) -> Any:
        """Map `values(when, places)` at the centres of the cells."""
        return self._draw_cells(panels, lambda when, grid: values(when, grid.places), **style)

    def _draw_cells(
        self,
        panels: list[tuple[When, str, Floats]],
        values: Callable[[When, Grid], Floats],
        **style: Any,
    ) -> Any:
        """Draw a map of `values(when, grid)`, or a panel of them on one colour scale."""
        from spatiohawkes.plots.layout import MapLayout
        from spatiohawkes.plots.maps import draw_map, draw_panels

        cells = MAP_CELLS if len(panels) == 1 else MAP_CELLS // 2
        plane = self._region.plane
        insets = style.pop("insets", True)
        layout = MapLayout.over(self._region, lambda part: Grid.for_map(part, cells), insets)
        maps = [
            (layout.by_cell(partial(values, w)), text, plane.for_maps(xy)) for w, text, xy in panels
        ]
        if len(maps) > 1:
            return draw_panels(layout, maps, **style)
        ((surface, heading, events),) = maps
        style["title"] += f", {plain_text(heading)}" if heading else ""
        return draw_map(layout, surface, events, **style)


def is_count_per_area(fit: SpatialFit) -> bool:
    """Say whether the intensity's integral over space is a count, and not a rate or a mean."""
    return fit._intensity_unit == fit._per_area
