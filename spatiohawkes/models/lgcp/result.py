"""A fitted log-Gaussian Cox process."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from spatiohawkes._types import Floats, Seed
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.models.background import Background
from spatiohawkes.models.limits import MAX_EVENTS
from spatiohawkes.models.search import Solution
from spatiohawkes.models.spatial_checks import describe_repeats, repeated_places
from spatiohawkes.models.spatial_fit import SpatialFit
from spatiohawkes.results.findings import Finding, not_needed

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes

# The gain in log-likelihood that two more parameters reach by chance one time in twenty.
FIELD_GAIN = 3.0


class CoxFit(SpatialFit):
    def __init__(
        self,
        background: Background,
        solution: Solution,
        events: Floats,
        notes: Sequence[str],
        method: str,
        field_gain: float,
    ) -> None:
        self._method, self._field_gain = method, field_gain
        super().__init__(background, solution, events, notes)

    @suggests_options
    def predict(
        self, where: Any = None, *, shape: int | tuple[int, int] = 200, level: float = 0.95
    ) -> Any:
        """The intensity, with `std_error` and the interval `lower` to `upper`.

        Parameters
        ----------
        where : points or polygons, optional
            These give a GeoDataFrame. A polygon gets the mean intensity over its part inside the
            domain, and the expected `count`. The default gives an xarray grid over the domain.
        shape : int or (int, int)
            The grid's cells along its longer side, or its rows and columns.
        level : float
            The intervals' coverage.
        """
        return self._predict(where, None, shape, level)

    @suggests_options
    def simulate(
        self, seed: Seed = None, *, field: str = "fitted", max_events: int = MAX_EVENTS
    ) -> "GeoDataFrame":
        """New events on the "fitted" field, or on a "new" one drawn from its prior."""
        rng = random_generator(seed)
        latent = self._field_to_simulate(field, rng)
        xy = self._background.simulate(self._estimate.theta, latent, 1.0, rng, max_events)
        return self._region.points_frame(xy)

    def plot(
        self,
        *,
        events: bool = True,
        title: str = "Fitted intensity",
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Axes":
        """Map the intensity. Other keywords go to matplotlib's `imshow`."""
        shown = self._events if events else self._events[:0]
        return self._plot_intensity(None, title, shown, ax=ax, **style)

    @property
    def _title(self) -> str:
        return "Log-Gaussian Cox process" if self._background.has_field else "Poisson process"

    @property
    def _exposure(self) -> float:
        return 1.0

    @property
    def _intensity_unit(self) -> str:
        return self._per_area

    def _facts(self) -> dict[str, str]:
        method = "exact points" if self._method == "exact" else "counts in dual cells"
        return {**super()._facts(), "Method": method}

    def _findings(self) -> Iterator[Finding]:
        needed = self._field_gain >= FIELD_GAIN
        if self._background.has_field and not needed:
            yield not_needed("field", self._field_gain, "Refit with gmrf=False.")
        yield from self._geometry_findings(field_matters=needed)
        places, counts = repeated_places(self._events)
        if self._background.has_field and counts.sum() - len(counts) > 0.02 * self.n_events:
            yield Finding(
                describe_repeats(places, counts, self._region),
                "The field reads them as sharp peaks, with a shorter range and a higher stdev.",
                "Check whether they are duplicates, or placeholders such as a town's centre.",
            )
