"""A fitted spatiotemporal self-exciting process."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spatiohawkes._types import Floats, Seed
from spatiohawkes.errors import require_choice
from spatiohawkes.excitation.boundary import Boundary
from spatiohawkes.excitation.gaussian import Events, GaussianKernel
from spatiohawkes.inference.parameters import Parameters
from spatiohawkes.inference.target import Target
from spatiohawkes.inputs.checks import random_generator
from spatiohawkes.inputs.signatures import suggests_options
from spatiohawkes.inputs.window import describe_window
from spatiohawkes.models.background import relaid
from spatiohawkes.models.field_target import field_priors, field_target
from spatiohawkes.models.lgcp.estimation import FIELD_GAIN
from spatiohawkes.models.limits import MAX_EVENTS
from spatiohawkes.models.losses import PRUNING_TOLERANCE
from spatiohawkes.models.search import Solution
from spatiohawkes.models.spatial_checks import describe_repeats, repeated_places
from spatiohawkes.models.spatial_fit import SpatialFit
from spatiohawkes.models.stelfi.likelihood import SelfExcitingModel
from spatiohawkes.models.stelfi.simulate import Branching
from spatiohawkes.results.findings import Finding, explosive, not_needed, tie_findings
from spatiohawkes.results.intensity import Linearised

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes


class Evidence(NamedTuple):
    """What each part of the model added to the log-likelihood."""

    excitation_gain: float
    field_gain: float
    excitation_dropped: bool


def chance_gain(n_events: int) -> float:
    """As BIC has it: the scan over scales finds some clustering in any pattern."""
    return 2.5 * float(np.log(n_events))


class SelfExcitingFit(SpatialFit):
    def __init__(
        self,
        model: SelfExcitingModel,
        solution: Solution,
        evidence: Evidence,
    ) -> None:
        self._catalogue, self._layout = model.catalogue, model.layout
        self._evidence = evidence
        blurred = model.blurred_by_rounding(solution.estimate.theta)
        self._coarse_rounding = model.rounding if blurred else None
        self._kernel = model.layout.kernel(solution.estimate.theta)
        super().__init__(
            model.background,
            solution,
            model.catalogue.scored.places,
            model.catalogue.notes,
            model.covariate_sample,
        )

    @suggests_options
    def predict(
        self,
        where: Any = None,
        *,
        time: Any = None,
        threshold: float | None = None,
        shape: int | tuple[int, int] = 200,
        level: float = 0.95,
    ) -> Any:
        """The intensity given the observed events, with `std_error`, `lower` and `upper`.

        Parameters
        ----------
        where : points or polygons, optional
            These give a GeoDataFrame, and the default an xarray grid. Points and grids also get
            the `background`. A polygon gets the mean over its part inside the domain and, without
            `time`, the expected `count` in the window.
        time : number or datetime, optional
            The instant. By default the intensity is averaged over the window.
        threshold : float, optional
            Adds `exceedance`, the probability that the intensity is above this.
        shape : int or (int, int)
            The grid's cells along its longer side, or its rows and columns.
        level : float
            The intervals' coverage.
        """
        return self._predict(where, self._instant(time), shape, level, threshold)

    @suggests_options
    def simulate(
        self, seed: Seed = None, *, field: str = "fitted", max_events: int = MAX_EVENTS
    ) -> "GeoDataFrame":
        """New events in the same window and after the same history, as `sim_stelfi` gives them.

        `field` is "fitted", or "new" for a draw from the field's prior.
        """
        require_choice("field", field, ["fitted", "new"])
        rng, catalogue, latent = random_generator(seed), self._catalogue, self._latent
        if field == "new" and latent is not None:
            prior = relaid(self._background.field(own := Parameters()), own, self._parameters)
            latent = prior.draw(self._estimate.theta, rng)
        process = Branching(self._background, self._kernel, catalogue.window, catalogue.clock)
        return process.simulate(self._estimate.theta, latent, catalogue.history, rng, max_events)

    def plot(
        self,
        *,
        time: Any = None,
        events: bool = True,
        title: str | None = None,
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Axes":
        """Map the mean intensity over the window, or that at `time` with the events before it.

        Other keywords go to matplotlib's `imshow`.
        """
        instant, scored = self._instant(time), self._catalogue.scored
        heading, shown = "Mean intensity over the window", scored.places
        if instant is not None:
            heading = f"Intensity at {self._catalogue.clock.format(instant)}"
            shown = shown[scored.times < instant]
        return self._draw_panels(
            [(instant, "", shown if events else shown[:0])],
            self._intensity_at,
            label=style.pop("label", f"Intensity ({self._intensity_unit})"),
            title=heading if title is None else title,
            scale="intensity",
            ax=ax,
            **style,
        )

    def _target(self) -> Target:
        from scipy import stats

        background, parameters = self._background, self._parameters
        model = SelfExcitingModel.build(
            background.survey,
            self._catalogue,
            gmrf=background.has_field,
            spreading=self._layout.spreading,
            stationary=False,  # It only sets a bound, and the fit's own parameters keep that.
            options=background.options,
        )
        decay = self._layout.slots[1]
        defaults = {
            "beta": stats.loguniform(*np.exp([parameters.lower[decay], parameters.upper[decay]])),
            "branching_ratio": stats.expon(scale=1.0),
            **field_priors(parameters, background, [""] * background.has_field),
        }
        terms = replace(model, layout=self._layout).terms()
        return field_target(model.priors, terms, self._estimate.theta, defaults)

    def _instant(self, time: Any) -> float | None:
        return None if time is None else self._catalogue.clock.to_number(time, "time")

    @property
    def _title(self) -> str:
        return "Spatiotemporal self-exciting process"

    def _exposure(self, when: Any) -> float | None:
        return self._catalogue.duration if when is None else None

    def _expected_density(self, xy: Floats) -> Floats:
        return self._catalogue.duration * self._intensity_at(None, xy)

    def _simulated_places(self, field: str, rng: np.random.Generator) -> Floats:
        events = self.simulate(rng, field=field)
        return self._region.plane.project(events.get_coordinates().to_numpy())

    @property
    def _intensity_unit(self) -> str:
        return f"{self._per_area} per {self._catalogue.clock.unit or 'unit time'}"

    def _facts(self) -> dict[str, str]:
        covariance = "proportional to the lag" if self._layout.spreading else "fixed"
        return {
            "Window": describe_window(self._catalogue.window, self._catalogue.clock),
            **super()._facts(),
            "Kernel": f"exponential in time, Gaussian in space with covariance {covariance}",
        }

    def _findings(self) -> Iterator[Finding]:
        gain, field_gain, dropped = self._evidence
        if dropped:
            next_step = (
                "This fit sets the branching ratio to zero. Use fit_lgcp instead, or give the "
                "kernel a start in parameters= to see its maximum anyway."
            )
            yield not_needed("excitation", gain, next_step)
        elif gain < chance_gain(self.n_events):
            yield not_needed("excitation", gain, "Use fit_lgcp instead.")
        else:
            yield from tie_findings(self._catalogue.events.times, 1 / self._kernel.decay)
            if self._kernel.ratio > 1 + 1e-9:
                yield explosive(self._kernel.ratio, "Try gmrf=True, covariates or stationary=True.")
        field_needed = field_gain >= FIELD_GAIN
        if self._background.has_field and not field_needed:
            yield not_needed("field", field_gain, "Refit with gmrf=False.")
        yield from self._geometry_findings(field_matters=field_needed)
        yield from self._place_findings()

    def _place_findings(self) -> Iterator[Finding]:
        places, counts = repeated_places(self._catalogue.events.places)
        if self._coarse_rounding is not None:
            x_step, y_step = self._coarse_rounding
            yield Finding(
                f"The coordinates are rounded, to steps of {x_step:.3g} by {y_step:.3g}, which is "
                "coarse for the kernel.",
                "Rounding widens xsigma and ysigma, which are kept to half a step or more, and "
                "rho is held at 0 if the kernel would collapse onto a line of the grid.",
                "Use finer coordinates, or spread the events at random over their cells.",
            )
        elif len(counts):
            yield Finding(
                describe_repeats(places, counts, self._region),
                "They would shrink the kernel to a point, so in this fit events at the very same "
                "place do not excite each other."
                if self._layout.skip_coincident
                else "They pull xsigma and ysigma down, and make the likelihood unbounded as "
                "those near zero; this fit is the maximum away from there.",
                "Check whether they are duplicates, or placeholders such as a town's centre.",
            )

    def _intensity_at(self, time: float | None, xy: Floats) -> Floats:
        """Without the derivatives, for maps."""
        rate = self._surface(time).rate_at(xy)
        known = np.isfinite(rate)
        rate[known] += self._excitation_at(self._kernel, xy[known], time, rate[known])
        return rate

    def _at_places(self, background: Linearised, xy: Floats, time: float | None) -> Linearised:
        return self._plus(background, lambda k: self._excitation_at(k, xy, time, background.value))

    def _over_polygons(
        self, background: Linearised, polygons: list[Any], time: float | None
    ) -> Linearised:
        boundaries = [Boundary.of(polygon) for polygon in polygons]
        events, window = self._catalogue.events, self._catalogue.window

        def within(kernel: GaussianKernel, boundary: Boundary) -> float:
            if time is None:
                return (
                    kernel.expected_offspring(events, window, boundary)[0]
                    / self._catalogue.duration
                )
            return kernel.within_at(events, time, boundary)

        return self._plus(background, lambda k: np.array([within(k, b) for b in boundaries]))

    def _excitation_at(
        self, kernel: GaussianKernel, xy: Floats, time: float | None, background: Floats
    ) -> Floats:
        tolerance = PRUNING_TOLERANCE * max(background.min(initial=1e100), 1e-100)
        events, window = self._catalogue.events, self._catalogue.window
        if time is None:
            return (
                kernel.over_window(events, window, xy, tolerance * self._catalogue.duration)
                / self._catalogue.duration
            )
        return kernel.at_events(events, Events(np.full(len(xy), time), xy), tolerance)[0]

    def _plus(
        self, background: Linearised, excitation: Callable[[GaussianKernel], Floats]
    ) -> Linearised:
        """Add the excitation, with derivatives by differences: only standard errors use them."""
        theta, step = self._estimate.theta, 1e-4
        value = excitation(self._kernel)
        by_theta = np.zeros_like(background.by_theta)
        for slot in self._layout.slots:
            moved = theta + step * (np.arange(len(theta)) == slot)
            by_theta[:, slot] = (excitation(self._layout.kernel(moved)) - value) / step
        return background.plus(value, by_theta)
