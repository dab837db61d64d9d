"""The pictures and tables that suit each kind of fit, with a line on how to read them."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import pandas as pd

import spatiohawkes as sh
from spatiohawkes.errors import InputError
from spatiohawkes.plots.catalogues import draw_completeness, draw_declustering
from spatiohawkes.plots.labels import plain_text
from spatiohawkes.results.catalogue_views import (
    formatted_times,
    has_families,
    magnitudes_and_completeness,
    scored_type_codes,
)
from spatiohawkes.results.excited import ExcitedFit
from spatiohawkes.results.marked import MarkedFit
from spatiohawkes.results.measured import LinkedFit, MeasuredFit, predictor_name
from spatiohawkes.results.regressions import streams_with_effects
from spatiohawkes.results.risk import RiskFit
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.survey_reports import (
    abundance_table,
    describe_abundance,
    has_index,
    strata_table,
    strata_traits,
    survey_traits,
)
from spatiohawkes.results.temporal import MultivariateFit, TemporalFit

_MAX_K_EVENTS, _MAX_DECLUSTERED = 20_000, 200_000


class Exhibit(NamedTuple):
    name: str
    caption: str
    make: Callable[[], Any]  # Gives a table, or matplotlib axes.
    half: bool = False  # It shares a row of the page with its neighbour.


def sections(fit: Any, seed: int) -> dict[str, list[Exhibit]]:
    if isinstance(fit, sh.StratifiedFit):
        return {"Abundance": list(_strata(fit)), "Detection": [_detection(fit, None)]}
    spatial = isinstance(fit, SpatialFit)
    found = {
        "Maps" if spatial else "Intensity": list(_maps(fit) if spatial else _curves(fit)),
        "Surveys": list(_surveys(fit)),
        "Completeness": list(_completeness(fit)),
        "Triggering": list(_triggering(fit)),
        "Goodness of fit": list(_goodness(fit, seed)),
    }
    return {heading: exhibits for heading, exhibits in found.items() if exhibits}


def _maps(fit: Any) -> Iterator[Exhibit]:
    predictor = predictor_name(fit)
    if isinstance(fit, sh.SurveyFit) and fit.unmapped_covariates:
        pass  # The overview says which covariates a map would need.
    elif isinstance(fit, RiskFit):
        caption = "Cases over those expected: more in red, and fewer in blue."
        yield Exhibit("Relative risk", caption, fit.plot)
    elif isinstance(fit, MeasuredFit):
        yield Exhibit("Mean", "The expected measurement, with the sites as dots.", fit.plot)
    else:
        caption = "The expected density of events, with those observed as dots."
        yield Exhibit("Intensity", caption, fit.plot)
    if fit.has_field:
        caption = "Lasting hot spots (red) and cold spots (blue) that nothing else explains."
        yield Exhibit("Latent field", caption, partial(sh.show_field, fit, events=False), True)
        show = partial(sh.show_field, fit, std_error=True, events=False, title="Uncertainty")
        caption = f"The field's standard error, on the scale of {predictor}."
        yield Exhibit("Uncertainty", caption, show, True)
    for mark in fit.marks if isinstance(fit, MarkedFit) else []:
        name = plain_text(mark)
        show = partial(fit.plot, mark=mark, title=f"Fitted {name}", label=f"Mean of {name}")
        yield Exhibit(
            f"Mark {mark}",
            "Its expected value for an event at each place.",
            show,
            len(fit.marks) > 1,
        )
    if isinstance(fit, sh.MultitypeFit):
        caption = "The part of the events at each place that has each type."
        yield Exhibit("Shares", caption, partial(sh.show_shares, fit))
    if fit.covariates:
        caption = f"The change in {predictor}, with other covariates held, and its 95 % band."
        yield Exhibit("Effects", caption, partial(sh.show_effects, fit))


def relative_risks(fit: Any, control: str) -> Iterator[Exhibit]:
    caption = (
        "One is the risk of the whole area. A solid line rings where it is higher with "
        "probability 0.95, and a dashed one where it is lower."
    )
    for label in (candidate for candidate in fit.types if str(candidate) != control):
        title = plain_text(f"Risk of {label} against {control}")
        show = partial(sh.show_relative_risk, fit, label, control, title=title)
        yield Exhibit(str(label), caption, show, len(fit.types) > 2)


def _surveys(fit: sh.Fit) -> Iterator[Exhibit]:
    if not isinstance(fit, sh.SurveyFit):
        return
    if not isinstance(fit, LinkedFit | RiskFit) and not fit.unmapped_covariates:
        yield Exhibit("Abundance", describe_abundance(fit), partial(abundance_table, fit))
    if has_index(fit):
        caption = "The number at each time, with its 95 % interval."
        yield Exhibit("Index of abundance", caption, partial(sh.show_abundance, fit))
    for survey in survey_traits(fit):
        if survey.has_detection:
            yield _detection(fit, survey.name)
        if survey.has_bias:
            caption = "What this survey sees, relative to what is there, on the log scale."
            show = partial(sh.show_effects, fit, of=survey.name)
            yield Exhibit(f"Bias of the {survey.name}", caption, show)


def _detection(fit: sh.SurveyFit | sh.StratifiedFit, survey: str | None) -> Exhibit:
    caption = "The chance of a sighting. In a good fit the curve follows the bars."
    return Exhibit("Detection function", caption, partial(sh.show_detection, fit, survey))


def _strata(fit: sh.StratifiedFit) -> Iterator[Exhibit]:
    survey = strata_traits(fit)
    unit = survey.area_unit or "square unit"
    if survey.has_every_area:
        caption = "The number in all the strata, and its 95 % interval. With no map, no model of "
        caption += "the density is fitted."
        yield Exhibit("Total", caption, partial(abundance_table, fit))
    noun = "Groups" if survey.has_groups else "Number"
    caption = f"{noun} per {unit}. Areas are in {survey.area_unit or 'square units'}."
    yield Exhibit("Density by stratum", caption, partial(strata_table, fit, "intensity"))
    if survey.has_groups:
        table = partial(strata_table, fit, "individuals_intensity")
        yield Exhibit("Density of individuals by stratum", f"Individuals per {unit}.", table)
    if survey.has_any_area:
        caption = "The density times the area."
        yield Exhibit(f"{noun} by stratum", caption, partial(strata_table, fit, "count"))
        if survey.has_groups:
            caption = "Each group counts with its size."
            table = partial(strata_table, fit, "individuals")
            yield Exhibit("Individuals by stratum", caption, table)


def _curves(fit: Any) -> Iterator[Exhibit]:
    first = next(iter(fit.sequences), None)
    caption = "The expected rate, given the events so far."
    caption += "" if first is None else f" This is the first sequence, {first}."
    yield Exhibit("Events in time", caption, partial(fit.plot, sequence=first))
    if not isinstance(fit, TemporalFit):
        return
    caption = "The change in the log baseline, with other covariates held, and its 95 % band."
    for stream in streams_with_effects(fit):
        name = "Effects" if stream is None else f"Effects in {stream}"
        yield Exhibit(name, caption, partial(sh.show_effects, fit, of=stream))


def _completeness(fit: sh.Fit) -> Iterator[Exhibit]:
    if (magnitudes := magnitudes_and_completeness(fit)) is None:
        return
    caption = "Every event above the line is taken to be recorded."
    show = partial(draw_completeness, *magnitudes)
    yield Exhibit(
        "Magnitudes", f"{caption} A white gap just above it says that some were not.", show
    )


def _triggering(fit: sh.Fit) -> Iterator[Exhibit]:
    if not isinstance(fit, ExcitedFit) or not fit.coefs.index.str.startswith("alpha").any():
        return
    caption = "How many came by themselves, and how many were set off by earlier ones."
    yield Exhibit("Expected events", caption, lambda: fit.decompose().round(1).reset_index())
    if isinstance(fit, MultivariateFit):
        caption = "The events that each stream is expected to have triggered in each."
        yield Exhibit("Who excites whom", caption, partial(sh.show_excitation, fit))
    if isinstance(fit, SpatialFit) and fit.coefs.loc["branching_ratio", "estimate"] > 0:
        caption = (
            "The events that one is expected to trigger directly: the mean, least and most. "
            "The observable mean counts only those in the study area and the window."
        )
        yield Exhibit("Reproduction numbers", caption, partial(_reproduction_numbers, fit))
        if fit.streams:
            caption = "The events of each type that each type is expected to have triggered."
            yield Exhibit("Between types", caption, partial(_between_types, fit))
        caption = "The largest groups of events that descend from one."
        yield Exhibit("Families", caption, partial(sh.show_families, fit))
    elif isinstance(fit, sh.TemporalFit):
        yield from _declustering(fit)


def _reproduction_numbers(fit: Any) -> pd.DataFrame:
    found = fit.reproduction_numbers()
    groups = {"all": found}
    for k, label in enumerate(fit.streams):
        groups[f"type {label}"] = found[scored_type_codes(fit) == k]
    numbers = (
        (name, group["reproduction_number"], group["observable"]) for name, group in groups.items()
    )
    rows = [(name, len(r), r.mean(), r.min(), r.max(), seen.mean()) for name, r, seen in numbers]
    return pd.DataFrame(rows, columns=["of", "events", "mean", "least", "most", "observable_mean"])


def _between_types(fit: ExcitedFit) -> pd.DataFrame:
    table = fit.who_excites_whom().round(1).reset_index()
    return table[["source", *table.columns.drop("source")]]


def _declustering(fit: sh.TemporalFit) -> Iterator[Exhibit]:
    """Yield the exhibits on declustering, for one sequence of events whose times are known."""
    if fit.n_events > _MAX_DECLUSTERED or not has_families(fit):
        return
    events = cache(fit.decluster)

    def curves() -> Any:
        background = events()["background_probability"].to_numpy()
        return draw_declustering(events()["time"], background, fit.time_unit)

    def families() -> pd.DataFrame:
        columns = {"events": ("time", "size"), "first": ("time", "min"), "last": ("time", "max")}
        columns |= {"largest_magnitude": ("magnitude", "max")} if "magnitude" in events() else {}
        largest = events().groupby("family").agg(**columns).nlargest(10, "events")
        for name in ("first", "last"):
            largest[name] = formatted_times(fit, largest[name])
        return largest

    caption = "With the triggered events taken away, a constant baseline leaves a straight line."
    yield Exhibit("Declustering", caption, curves)
    yield Exhibit("Families", "The largest groups of events that descend from one.", families)


def _goodness(fit: sh.Fit, seed: int) -> Iterator[Exhibit]:
    if isinstance(fit, sh.SurveyFit):
        caption = "Red marks more than expected. In a good fit few lie beyond ±2."
        for name in fit.surveys:
            show = partial(sh.show_residuals, fit, survey=name)
            yield Exhibit(f"Residuals of the {name}", caption, show, len(fit.surveys) > 1)
        caption = "If the family suits the values, the dots follow the line, mostly in the band."
        for survey in survey_traits(fit):
            if survey.has_quantiles:
                show = partial(sh.show_quantiles, fit, survey=survey.name, seed=seed)
                yield Exhibit(f"Quantiles of the {survey.name}", caption, show, True)
        return
    if isinstance(fit, SpatialFit):
        caption = (
            "Red cells have more events than expected. In a good fit few lie beyond ±2, and "
            "they form no pattern."
        )
        yield Exhibit(
            "Residuals in space",
            caption,
            partial(sh.show_residuals, fit),
            not isinstance(fit, ExcitedFit),
        )
    if isinstance(fit, ExcitedFit):
        caption = (
            "A p-value under 0.05 says that the waits between events do not have the model's "
            "distribution (Kolmogorov-Smirnov), or depend on each other (Ljung-Box)."
        )
        yield Exhibit("Tests in time", caption, partial(_tests, fit))
        caption = "In a good fit the data follow each reference line, and stay within the bands."
        yield Exhibit("Residuals in time", caption, partial(sh.show_hawkes_gof, fit))
    else:
        caption = "In a good fit the observed curve stays in the band of 99 simulated patterns."
        yield Exhibit("Clustering", caption, partial(_k_function, fit, seed), True)


def _tests(fit: ExcitedFit) -> pd.DataFrame:
    names = {
        "n": "waits",
        "ks_statistic": "KS statistic",
        "ks_p_value": "KS p-value",
        "ljung_box_statistic": "Ljung-Box statistic",
        "ljung_box_p_value": "Ljung-Box p-value",
    }
    return fit.goodness_of_fit().rename(columns=names).rename_axis("stream").reset_index()


def _k_function(fit: sh.Fit, seed: int) -> Any:
    if fit.n_events > _MAX_K_EVENTS:
        raise InputError(f"Simulating it is too slow for over {_MAX_K_EVENTS:,} events.")
    return sh.show_k_function(fit, seed=seed)
