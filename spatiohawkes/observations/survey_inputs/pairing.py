"""This module pairs each sighting with its line, and groups lines into transects."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
import shapely
from scipy.sparse.csgraph import connected_components

from spatiohawkes._types import Bools, Ints
from spatiohawkes.inputs.checks import column_or_values, refuse_rows
from spatiohawkes.meshing.domain import Shapes

_SAME_COURSE = 0.25  # As a share of the truncation. Lines that stay this close are repeats.


class When(NamedTuple):
    """The time slice of each sighting, and of each line."""

    of_points: Ints
    of_lines: Ints


def slices_by_key(of_lines: Ints, key: str, locs: Any, table: Any) -> Ints:
    """Return each sighting's time slice, which is that of the lines with its `key`."""
    ours = column_or_values(key, locs, "transect")
    theirs = column_or_values(key, table, "transect")
    by_transect = pd.Series(of_lines).groupby(theirs.to_numpy())
    counts = by_transect.nunique().reindex(ours.to_numpy()).to_numpy()
    refuse_rows(np.isnan(counts), f"No line has the {key!r} of the sightings", ours)
    problem = f"The lines with one {key!r} have several times, so the sightings need theirs,"
    refuse_rows(counts > 1, problem, ours)
    return by_transect.first().reindex(ours.to_numpy()).to_numpy()


def by_key(points: Shapes, lines: Shapes, key: str, locs: Any, table: Any) -> pd.DataFrame:
    """Return every pair of a `point` and a `line` that agree in the column `key`."""
    ours = column_or_values(key, locs, "transect")
    theirs = column_or_values(key, table, "transect")
    unknown = ~ours.isin(theirs.dropna()).to_numpy()
    refuse_rows(unknown, f"No line has the {key!r} of the sightings", ours)
    seen = pd.DataFrame({"key": ours.to_numpy(), "point": range(len(points))})
    pairs = seen.merge(pd.DataFrame({"key": theirs.to_numpy(), "line": range(len(lines))}))
    pairs["gap"] = shapely.distance(points[pairs["point"]], lines[pairs["line"]])
    return pairs


def by_place(points: Shapes, lines: Shapes, reach: float) -> pd.DataFrame:
    """Return the pairs of a `point` and each `line` that it may have been seen from."""
    tree = shapely.STRtree(lines)
    nearest = shapely.distance(points, lines[tree.nearest(points)])
    point, line = tree.query(points, "dwithin", nearest * (1 + 1e-9) + reach)
    gap = shapely.distance(points[point], lines[line])
    return pd.DataFrame({"point": point, "line": line, "gap": gap})


def by_place_and_time(points: Shapes, lines: Shapes, reach: float, when: When) -> pd.DataFrame:
    """Return the pairs of `by_place` among the sightings and the lines of each time."""
    parts = []
    for index in np.unique(when.of_lines):
        point = np.flatnonzero(when.of_points == index)
        line = np.flatnonzero(when.of_lines == index)
        pairs = by_place(points[point], lines[line], reach)
        parts.append(pairs.assign(point=point[pairs["point"]], line=line[pairs["line"]]))
    return pd.concat(parts, ignore_index=True)


def best_lines(
    pairs: pd.DataFrame,
    course: Ints,
    columns: pd.DataFrame,
    locs: pd.DataFrame,
    binding: Collection[str],
) -> tuple[Ints, Bools]:
    """Return each sighting's line, and whether the formulas' `columns` are then a guess.

    A sighting goes to the nearest line that agrees with its own row in the `binding` columns,
    such as a year. The other columns, such as a sea state, choose among that line's repeats.
    """

    def agreeing(pairs: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
        differences = pd.Series(0, pairs.index)
        for name in set(names) & set(locs):
            of_line = columns[name].to_numpy(object)[pairs["line"]]
            differences += of_line != locs[name].to_numpy(object, na_value=None)[pairs["point"]]
        return pairs[differences == differences.groupby(pairs["point"]).transform("min")]

    pairs = pairs.assign(course=course[pairs["line"]]).sort_values(["point", "gap", "line"])
    pairs = agreeing(pairs, set(binding) & set(columns))
    pairs = pairs[pairs["course"] == pairs.groupby("point")["course"].transform("first")]
    pairs = agreeing(pairs, list(columns))
    line = pairs.groupby("point")["line"].first().to_numpy()
    if columns.columns.empty:
        return line, np.zeros(len(line), bool)
    kinds = columns.groupby(list(columns), observed=True).ngroup().to_numpy()
    rivals = pairs.assign(kind=kinds[pairs["line"]]).groupby("point")["kind"].nunique()
    return line, rivals.to_numpy() > 1


def repeats(lines: Shapes, reach: float) -> Ints:
    """Number the lines so that those which follow one course share a number."""
    tolerance = _SAME_COURSE * reach
    first, second = shapely.STRtree(lines).query(lines, "dwithin", tolerance)
    boxes = shapely.bounds(lines)
    alike = (first < second) & (np.abs(boxes[first] - boxes[second]).max(axis=1) <= tolerance)
    first = first[alike]
    second = second[alike]
    same = shapely.hausdorff_distance(lines[first], lines[second]) <= tolerance
    return joined(len(lines), first[same], second[same])


def with_shared_keys(numbers: Ints, keys: pd.Series) -> Ints:
    """Join the numbers of lines that have the same key."""
    codes = pd.factorize(keys)[0]
    keyed = codes >= 0
    size = numbers.max() + 1
    return joined(size + codes.max() + 1, numbers[keyed], size + codes[keyed])[numbers]


def joined(count: int, first: Ints, second: Ints) -> Ints:
    links = sp.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(links, directed=False)[1].astype(int)
