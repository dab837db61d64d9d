"""Marks as the user gives them, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Bools, Floats, Ints
from spatiohawkes.covariates.covariates import Covariates
from spatiohawkes.errors import InputError, first_few, require_choice, unknown_name
from spatiohawkes.formulas.formula import formula_variables
from spatiohawkes.inputs.checks import (
    column_or_values,
    finite_numbers,
    refuse_rows,
    require_same_length,
    require_same_order,
)
from spatiohawkes.integration.study_area import StudyArea
from spatiohawkes.messages import Message, Option, fitting_call, naming
from spatiohawkes.observations.families import FAMILIES
from spatiohawkes.observations.response import Response

_SIZE_OPTIONS = (("trials", "binomial"), ("effort", "poisson"))
# The fields of MarkOptions that the public calls know by other names.
_KEYWORDS = {"effort": "mark_effort", "formulas": "mark_formulas"}
_MOST_LEVELS = 30


def _keyword(field: str) -> Option:
    return Option.bare(_KEYWORDS.get(field, field))


@dataclass(frozen=True)
class Mark:
    """A response that was recorded for each event."""

    name: str
    response: Response
    own_field: bool
    covariates: Covariates
    columns: pd.DataFrame  # What the formula uses of the events' own table.
    levels: list[Any] | None = None  # Of a categorical mark, whose values are positions among them.

    @property
    def steps(self) -> list["Mark"]:
        """The marks that are fitted for it: for a categorical one, a sequence of binomial ones.

        Each says whether an event has one level, given that it has none of those after it.
        """
        if self.levels is None:
            return [self]
        codes = self.response.values
        return [
            replace(
                self,
                name=f"{self.name}={level}",
                response=replace(
                    self.response, values=1.0 * (codes == k), sizes=1.0 * (codes <= k)
                ),
                levels=None,
            )
            for k, level in enumerate(self.levels)
            if k
        ]

    def take(self, rows: Bools | Ints) -> "Mark":
        columns = self.columns[rows].reset_index(drop=True)
        return replace(self, response=self.response.take(rows), columns=columns)


@dataclass(frozen=True)
class MarkOptions:
    """The options of marks. Each but `fields` is one value for all, or a mapping by mark."""

    families: str | Sequence[str] | Mapping[str, str] | None = None
    fields: bool | str | Sequence[str] | None = None
    formulas: str | Mapping[str, str] | None = None
    trials: Any = None
    effort: Any = None

    def read(
        self,
        given: Mapping[str, Any],
        locs: Any,
        study: StudyArea,
        covariates: Any,
        n_slices: int | None,
    ) -> list[Mark]:
        """Check the `given` values of each mark. A simulation has no `locs`, and no values yet."""
        fields = _marks_with_fields(self.fields, given)
        families = _families(self.families, given)
        table = locs if isinstance(locs, pd.DataFrame) else None
        keyed = vars(self) | {"fields": dict.fromkeys(fields)}
        for option, value in keyed.items():
            for name in set(value) - set(given) if isinstance(value, Mapping) else ():
                raise unknown_name(naming("mark in {}:", _keyword(option)), name, given)
        marks = []
        for name, values in given.items():
            family = _of(families, name) or "gaussian"
            require_choice(Message(f"family for {name}:"), family, list(FAMILIES))
            sources = Covariates.read(
                _of(self.formulas, name) or "~ 1",
                covariates,
                study.region.plane,
                study.mesh,
                table,
                domain=study.region.domain,
                n_slices=n_slices,
                allow_event_columns=True,
            )
            columns = _event_columns(sources, table, len(values))
            sizes = self._sizes(name, family, locs, len(values))
            if FAMILIES[family].has_levels:
                codes, levels = read_labels(values, f"values of {name}")
                response = Response(family, codes.astype(float), sizes)
            else:
                levels = None
                response = _read_numbers(name, family, values, sizes)
            marks.append(Mark(name, response, name in fields, sources, columns, levels))
        self._refuse_unusable(marks, n_slices is not None)
        return marks

    def _refuse_unusable(self, marks: list[Mark], timed: bool) -> None:
        drawing_order(marks)
        for option, family in _SIZE_OPTIONS:
            if getattr(self, option) is not None and all(
                mark.response.distribution.size_option != option for mark in marks
            ):
                raise InputError(
                    naming(
                        "Only a {} mark has {}, but {families=} names none.",
                        family,
                        _keyword(option),
                    )
                )
        # Simulations put the events' own times in a column of that name.
        if timed and any("time" in [mark.name, *mark.columns] for mark in marks):
            raise InputError(
                naming(
                    "With {times=}, a mark or its formula cannot use a column called 'time'. "
                    "Rename the column, or write t in the formula for the slice's time."
                )
            )

    def _sizes(self, name: str, family: str, locs: Any, count: int) -> Floats:
        for option, wanted in _SIZE_OPTIONS:
            given = getattr(self, option)
            if FAMILIES[family].size_option == option and _of(given, name) is not None:
                values = column_or_values(_of(given, name), locs, _keyword(option).name)
                sizes = finite_numbers(values, f"{option} of {name}")
                if sizes.ndim:
                    require_same_length(count, sizes, f"{option} of {name}")
                whole = option == "effort" or sizes % 1 == 0
                refuse_rows(
                    np.atleast_1d(~((sizes > 0) & whole)),
                    f"Impossible {option} of {name}",
                    values if sizes.ndim else None,
                )
                return np.broadcast_to(sizes, max(count, 1)).copy()
            if isinstance(given, Mapping) and name in given:
                raise InputError(
                    naming(
                        "Only a {} mark has {}, but {} is {}.",
                        wanted,
                        _keyword(option),
                        name,
                        family,
                    )
                )
        return np.ones(max(count, 1))


def mark_columns(marks: Any, locs: Any, count: int) -> dict[str, Any]:
    """Return each mark's values, from names of columns, a table, a mapping or an array."""
    if isinstance(marks, str) or (
        isinstance(marks, list | tuple) and all(isinstance(m, str) for m in marks)
    ):
        marks = {name: name for name in ([marks] if isinstance(marks, str) else marks)}
    elif isinstance(marks, pd.Series):
        marks = {"mark" if marks.name is None else marks.name: marks}
    elif not isinstance(marks, Mapping | pd.DataFrame):
        array = np.asarray(marks)
        marks = (
            {f"mark{k + 1}": values for k, values in enumerate(array.T)}
            if array.ndim == 2
            else {"mark": marks}
        )
    columns = {str(name): column_or_values(given, locs, "marks") for name, given in marks.items()}
    if not columns:
        raise InputError(
            naming("There are no marks. Use {} for a pattern without them.", fitting_call("lgcp"))
        )
    for name, values in columns.items():
        require_same_length(count, values, f"values of {name}")
        require_same_order(locs, values, "marks")
    return columns


def read_labels(given: Any, name: str) -> tuple[Ints, list[Any]]:
    """Return each label's position, and the levels: sorted, or in a Categorical's order."""
    column = given if isinstance(given, pd.Series) else pd.Series(given)
    refuse_rows(column.isna().to_numpy(), f"Missing {name}", column)
    labels = pd.Categorical(column).remove_unused_categories()
    levels = labels.categories.tolist()
    if not 2 <= len(levels) <= _MOST_LEVELS or len(set(map(str, levels))) < len(levels):
        raise InputError(
            f"The {name} must be from 2 to {_MOST_LEVELS} distinct labels, but are "
            f"{first_few(map(repr, levels)) or 'none'}."
        )
    return labels.codes.astype(int), levels


def drawing_order(marks: list[Mark]) -> list[int]:
    """Order the marks' positions, so that each comes after the marks that its formula uses."""
    needs = {
        k: [j for j, other in enumerate(marks) if other.name in mark.columns]
        for k, mark in enumerate(marks)
    }
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        names = first_few(marks[k].name for k in error.args[1][1:])
        raise InputError(
            naming(
                "A mark cannot explain itself, directly or through other marks: {}. Give "
                "{mark_formulas} by mark, and use each pair in one direction only.",
                names,
            )
        ) from None


def _marks_with_fields(fields: Any, marks: Mapping[str, Any]) -> list[str]:
    if fields is None or isinstance(fields, bool):
        return list(marks) if fields else []
    return list(fields) if pd.api.types.is_list_like(fields) else [fields]


def _families(families: Any, marks: Mapping[str, Any]) -> Any:
    if not isinstance(families, list | tuple):
        return families
    if len(families) != len(marks):
        raise InputError(f"Expected a family for each of {first_few(marks)}, got {families}.")
    return dict(zip(marks, families, strict=True))


def _of(option: Any, name: str) -> Any:
    return option.get(name) if isinstance(option, Mapping) else option


def _event_columns(sources: Covariates, table: pd.DataFrame | None, count: int) -> pd.DataFrame:
    if table is None:
        return pd.DataFrame(index=range(count))
    known = [*sources.sources, *map(str, table.columns)]
    names = [
        n
        for n in formula_variables(sources.formula, known, over_space=True)
        if n not in sources.sources
    ]
    used = pd.DataFrame(table).rename(columns=str)[names]
    refuse_rows(
        used.isna().any(axis=1).to_numpy(), f"Missing values of {' or '.join(names)}", table
    )
    return used.reset_index(drop=True)


def _read_numbers(name: str, family: str, given: Any, sizes: Floats) -> Response:
    if not len(given):
        return Response(family, np.empty(0), sizes)
    if not pd.api.types.is_numeric_dtype(series := pd.Series(given).infer_objects()):
        level = series.dropna().iloc[0] if series.notna().any() else None
        if isinstance(level, str):
            raise InputError(
                f"The mark {name} holds labels. Give it the family 'categorical', or for a "
                f"binomial, pass ({name} == {level!r})."
            )
    response = Response(family, finite_numbers(given, f"values of {name}"), sizes)
    requirement = response.distribution.requirement
    response.refuse_impossible(f"The {family} mark {name} is not {requirement}", given)
    if np.ptp(response.values / sizes) == 0:
        raise InputError(f"The mark {name} is the same at every event, so there is nothing to fit.")
    return response
