"""Surveys that are repeated at uneven steps in time, on a population that grows."""

from dataclasses import replace

import numpy as np
import pandas as pd

import spatiohawkes as sh
from tests.laws.kind import Kind, depth
from tests.laws.notation import END
from tests.laws.survey_kinds import Distances, Mapped, Polygons, Sites, ordinary

_DAYS = END * np.array([0.1, 0.3, 0.7])
_BY_TIME = "It has a total for each time, which the models' tests hold to the design."
_ONE_TOTAL = {
    "abundance_agrees_with_the_design_or_says_so": _BY_TIME,
    "abundance_is_as_uncertain_as_the_design": _BY_TIME,
}


class TimedKind(Kind):
    def score(self, fit, tables, window):
        """Score new surveys, whose tables hold their times."""
        return fit.score(self.written(tables=tables)["surveys"])


def _kind(name, design, exempt=None, slow=True):
    def draw(rng):
        tables = []
        for day in _DAYS:
            table = design.draw(lambda x, y, day=day: ordinary(x, y) * np.exp(day / END), rng)
            tables.append(table.assign(time=day))
        return {"survey": pd.concat(tables, ignore_index=True)}

    def arguments(tables, notation):
        survey = design.survey(tables["survey"], notation)
        if isinstance(survey, sh.Transects):
            lines = pd.concat([design.transects.assign(time=day) for day in _DAYS])
            lines = notation.table(lines.reset_index(drop=True), notation.map_crs)
            survey = replace(survey, lines=lines)
        return {
            "surveys": {"survey": survey},
            "domain": notation.domain,
            "covariates": {"depth": notation.surface(depth)},
            "formula": "~ depth + C(time)",
            "times": "time",
            "gmrf": False,
        } | notation.clock

    features = {"places", "surveys", "formula"} | (design.features & {"measures"})
    exempt = _ONE_TOTAL | (exempt or {})
    truth = {"depth": 0.5}
    return TimedKind(
        f"{name}_by_time", sh.fit_surveys, draw, arguments, features, truth, exempt, slow
    )


KINDS = [
    _kind("sites", Sites(n_sites=50), slow=False),
    _kind("lines", Distances()),
    _kind("points", Mapped()),
    _kind(
        "polygons",
        Polygons(),
        {"a_stray_row_is_used_or_counted": "A polygon outside is refused, by its row."},
    ),
]
