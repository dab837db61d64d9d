"""The commands `predict` and `forecast`, on a saved fit."""

from pathlib import Path
from typing import Any

import pandas as pd

import spatiohawkes as sh
from spatiohawkes.cli import reading
from spatiohawkes.cli.arguments import Given, keywords_of, number_or_text
from spatiohawkes.cli.fitting import SAVED_FIT
from spatiohawkes.cli.maps import write_map
from spatiohawkes.cli.output import staged, write_csv, write_places
from spatiohawkes.cli.wording import one_line
from spatiohawkes.errors import InputError, counted, unknown_name
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.spatial import SpatialFit
from spatiohawkes.results.strata import StratifiedFit
from spatiohawkes.results.time_slices import require_time_slices

_GRID = {"shape", "max_cells"}
_ALWAYS = {"fit", "out", "overwrite", "periods"}
_PREDICTIONS = ["prediction.tif", "prediction.csv", "prediction.gpkg"]
_FORECASTS = ["forecast.csv", "forecast.tif", "forecast_areas.csv", "forecast_areas.gpkg"]
_FORECASTS += ["forecast_csep.csv"]


def run_predict(given: Given) -> None:
    with staged(given, _PREDICTIONS) as folder:
        fit = _load(given["fit"])
        if isinstance(fit, SpatialFit):
            _predict_in_space(fit, given, folder / "prediction")
        elif isinstance(fit, StratifiedFit):
            _predict_strata(fit, given, folder / "prediction.csv")
        else:
            _predict_in_time(fit, given, folder / "prediction.csv")


def run_forecast(given: Given) -> None:
    with staged(given, _FORECASTS) as folder:
        fit = _load(given["fit"])
        if isinstance(fit, StratifiedFit):
            raise InputError("A fit to a flat table has no times, so it cannot give a forecast.")
        spatial, accepted = isinstance(fit, SpatialFit), keywords_of(fit.forecast)
        if isinstance(fit, CoxFit):
            require_time_slices(fit, "A forecast")
        further = {"where", "threshold", *_place_options(given)} if spatial else reading.SPELLINGS
        further = further | ({"csep"} if spatial and "a" in fit.coefs.index else set())
        given.require_only(_ALWAYS | accepted | further, _subject(fit, given))
        where = reading.places(given) if "where" in given else None
        keywords = given.among(accepted) | _history(fit, given)
        future = fit.forecast(**keywords | {"until": number_or_text(given["until"])})
        table = future.table(given.get("periods", 1))
        write_csv(table, folder / "forecast.csv")
        if "csep" in given:
            future.to_csep(folder / "forecast_csep.csv")
        if spatial:
            counts = future.predict(where, **given.among(["threshold", *_GRID]))
            if where is None:
                sh.write_geotiff(counts, folder / "forecast.tif")
            else:
                write_places(counts, where, folder / "forecast_areas")
        print(repr(future).strip("<>"))
        if len(table) > 1:
            shown = table.map(lambda value: one_line(value) if isinstance(value, str) else value)
            print(f"\n{shown.to_string(index=False, max_rows=40)}")


def _load(path: Path) -> Any:
    path = path.expanduser()
    path = path / SAVED_FIT if path.is_dir() else path
    if not path.exists():
        raise InputError(f"There is no saved fit {path}. `spatiohawkes fit` writes one.")
    return sh.load(path)


def _place_options(given: Given) -> set[str]:
    return reading.PLACE_OPTIONS | reading.FILE_OPTIONS if "where" in given else _GRID


def _subject(fit: Any, given: Given) -> str:
    output = "with --where" if "where" in given else "without --where"
    return f"this fit ({fit.title}, {output})"


def _predict_in_space(fit: Any, given: Given, stem: Path) -> None:
    accepted = keywords_of(fit.predict) - _GRID
    given.require_only(_ALWAYS | accepted | _place_options(given), _subject(fit, given))
    keywords = given.among(accepted | _GRID)
    if "covariates" in given:
        keywords["covariates"] = reading.space_covariates(given, constants=True)
    where = keywords["where"] = reading.places(given) if "where" in given else None
    if "time" not in given:
        found = fit.predict(**keywords)
    elif isinstance(fit, CoxFit):
        keywords["time"] = _times(given)
        found = fit.predict(**keywords)
    else:
        found = _at_instants(fit, keywords, _times(given))
    if where is None:
        write_map(found, stem.with_suffix(".tif"))
        bands = ", ".join(found.data_vars) + ", for each time" * ("time" in found.dims)
        print(f"Bands: {bands}, and the cells' area")
    else:
        write_places(found, where, stem)
        print(f"Predicted at {counted(len(where), 'place')}")


def _predict_strata(fit: StratifiedFit, given: Given, path: Path) -> None:
    given.require_only(_ALWAYS | {"level"}, "a fit to a flat table, which has strata and no map")
    table = fit.predict(**given.among(["level"]))
    write_csv(table.reset_index(), path)
    print(f"Predicted in {len(table):,} {'stratum' if len(table) == 1 else 'strata'}")


def _at_instants(fit: Any, keywords: dict[str, Any], times: list[Any]) -> Any:
    """A self-exciting fit predicts one instant at a time."""
    import xarray

    parts = [fit.predict(**keywords | {"time": time}) for time in times]
    if keywords["where"] is None:
        return xarray.concat(parts, pd.Index(times, name="time", dtype=object))
    for part, time in zip(parts, times, strict=True):
        part.insert(0, "time", time)
    return pd.concat(parts)


def _predict_in_time(fit: Any, given: Given, path: Path) -> None:
    accepted = keywords_of(fit.predict)
    further = {"time"} | (reading.FILE_OPTIONS if "where" in given else reading.SPELLINGS)
    given.require_only(_ALWAYS | accepted | further, _subject(fit, given))
    keywords = given.among(accepted) | _history(fit, given)
    if "time" in given and "where" in given:
        raise InputError("Give the times in --time or in --where, not in both.")
    if "time" in given:
        keywords["where"] = _times(given)
    elif "where" in given:
        keywords["where"] = reading.times(given)
    table = fit.predict(**keywords)
    write_csv(table, path)
    print(f"Predicted at {counted(table['time'].nunique(), 'time')}")


def _times(given: Given) -> list[Any]:
    times = [number_or_text(text) for text in given["time"]]
    if len({type(time) for time in times}) > 1:
        raise InputError("--time must be all numbers or all dates.")
    return times


def _history(fit: Any, given: Given) -> dict[str, Any]:
    """Read which sequence a fit in time alone is to continue, and under what covariates."""
    found = {}
    if "covariates" in given:
        found["covariates"] = reading.time_covariates(given)
    if "sequence" in given:
        names = {str(name): name for name in fit.sequences}
        if given["sequence"] not in names:
            raise unknown_name("--sequence", given["sequence"], names)
        found["sequence"] = names[given["sequence"]]
    return found
