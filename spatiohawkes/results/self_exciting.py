"""A fitted spatiotemporal self-exciting process."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from spatiohawkes._signatures import suggests_options
from spatiohawkes._types import Seed
from spatiohawkes.data.catalogue import Catalogue, Listing
from spatiohawkes.data.checks import positive_count, random_generator
from spatiohawkes.data.grid import Grid
from spatiohawkes.data.limits import MAX_EVENTS, MAX_FORECAST_EVENTS
from spatiohawkes.data.window import describe_window
from spatiohawkes.errors import Finding, InputError, counted, warn
from spatiohawkes.results import (
    stelfi_checks as checks,
    stelfi_families as families,
    stelfi_outlook as outlook,
)
from spatiohawkes.results.forecast import SpatialForecast, forecast_span
from spatiohawkes.results.score import Score
from spatiohawkes.results.stelfi_refitting import RefittableExcitation

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes


class SelfExcitingFit(RefittableExcitation):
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
        rng, catalogue = random_generator(seed), self._catalogue
        process = self._process(field, rng)
        drawn = process.draw(catalogue.window, catalogue.history, rng, max_events)
        return process.frame(drawn, catalogue.clock, marked=self._layout.choices.marked)

    @suggests_options
    def forecast(
        self,
        until: Any,
        *,
        n_simulations: int = 1000,
        level: float = 0.95,
        seed: Seed = 0,
        max_events: int = MAX_FORECAST_EVENTS,
    ) -> SpatialForecast:
        """Simulate catalogues from the window's end, given the observed events.

        `until` is a time, or a duration such as "30D". `max_events` limits all the simulations
        together. The result's `predict` and `plot` give counts and probabilities over space.
        """
        catalogue, count = self._catalogue, positive_count(n_simulations, "n_simulations")
        span = forecast_span(catalogue.window[-1, 1], until, catalogue.clock)
        return outlook.forecast(
            self, catalogue.events, span, count, level, random_generator(seed), max_events
        )

    @suggests_options
    def score(
        self,
        times: Any,
        locs: Any,
        marks: Any = None,
        *,
        magnitudes: Any = None,
        window: Any = None,
        outside: str = "drop",
        resolution: Any = None,
        n_simulations: int = 200,
        seed: Seed = 0,
    ) -> Score:
        """The log-likelihood of the events in a later window, each given all those before it.

        The window runs by default from the fitted one's end to the last event. Events up to that
        end are passed over, as the fit has them. Beside the usual attributes the score has the
        compensator `expected`, and the number test: `p_at_least` and `p_at_most` are the shares of
        `n_simulations` forecasts with at least and at most the observed count. 0 skips that.
        `magnitudes` is `fit_etas`'s name for `marks`.
        """
        if marks is not None and magnitudes is not None:
            raise InputError("marks and magnitudes are two names for one thing. Give one of them.")
        marks = magnitudes if marks is None else marks
        own, rng, listing = (
            self._catalogue,
            random_generator(seed),
            Listing.read(times, locs, marks),
        )
        if self._layout.choices.marked != (marks is not None):
            raise InputError(
                f"The fit had {'' if marks is None else 'no '}magnitudes, so these must too."
            )
        end = own.window[-1, 1]
        options = {
            "outside": outside,
            "reference": own.reference,
            "resolution": resolution,
            "seed": rng,
        }
        new = Catalogue.read(listing, self._region, own.clock, window=window, **options)
        new = new.away_from(own.left_out)
        if crowded := len(new.left_out):
            warn(f"{counted(crowded, 'event')} at the fit's crowded addresses: left out.")
        intervals = np.array([[end, new.window[-1, 1]]]) if window is None else new.window.copy()
        if intervals[0, 0] < end - 1e-9 * own.duration or intervals[0, 1] <= end:
            raise InputError(
                f"The window must follow the fitted one's end, {own.clock.format(end)}."
            )
        intervals[0, 0], fresh = (
            max(intervals[0, 0], np.nextafter(end, np.inf)),
            new.events.times > end,
        )
        later = own.holding(
            own.events.joined(new.events.take(fresh)),
            np.append(own.inside, new.inside[fresh]),
            intervals,
        )
        return outlook.score(
            self, later, n_simulations and positive_count(n_simulations, "n_simulations"), rng
        )

    @suggests_options
    def decluster(self, *, seed: Seed = 0) -> "GeoDataFrame":
        """Where each scored event came from, in order of time and under its row's label.

        `is_background` is a random draw by `background_probability`. `parent` is the label of the
        likeliest trigger. Events that are more likely triggered than not join that parent's
        `family`, which has the label of its first event.
        """
        return families.decluster(self, random_generator(seed))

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

    def animate(self, times: Any = 40, *, shape: int = 150, **style: Any) -> "FuncAnimation":
        """The intensity at these times, or at this many across the window, with the latest events.

        Keep it with ``.save("intensity.gif")``. Other keywords are as for `plot`.
        """
        from spatiohawkes.plots.animation import animate_maps

        (start, end, clock), scored = self._observed_span(), self._catalogue.scored
        if np.ndim(times) == 0:
            instants = np.linspace(start, end, positive_count(times, "times") + 1)[1:]
        else:
            instants = np.sort(clock.to_numbers(times, "times"))
        grid, xy = Grid.over(self._region, shape), self._region.plane.for_maps(scored.places)
        rows = np.searchsorted(scored.times, [start, *instants])
        frames = [
            (
                self._intensity_at(at, grid.places),
                f"Intensity at {clock.format(at)}",
                xy[first:last],
            )
            for at, first, last in zip(instants, rows, rows[1:], strict=False)
        ]
        style = {"label": f"Intensity ({self._intensity_unit})"} | style
        return animate_maps(grid, frames, self._region.outline, **style)

    def _instant(self, time: Any) -> float | None:
        return None if time is None else self._catalogue.clock.to_number(time, "time")

    @property
    def _title(self) -> str:
        if self._layout.choices.time is None:
            return f"Spatiotemporal {'Cox' if self._background.has_field else 'Poisson'} process"
        etas = self._specification.gutenberg_richter
        return "ETAS process" if etas else "Spatiotemporal self-exciting process"

    def _facts(self) -> dict[str, str]:
        catalogue, law = self._catalogue, self._magnitudes
        facts = {"Window": describe_window(catalogue.window, catalogue.clock), **super()._facts()}
        facts["Kernel"] = self._layout.choices.describe()
        if self._layout.choices.marked:
            facts["Magnitudes"] = f"from {law.reference:g}" + (
                f", in bins of {law.step:.2g}" if law.step else ""
            )
        return facts

    def _idle_slots(self) -> list[int]:
        return self._layout.slots.tolist() if self._evidence.excitation_dropped else []

    def _findings(self) -> Iterator[Finding]:
        return checks.findings(self, self._coarse_rounding)
