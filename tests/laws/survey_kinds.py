"""Surveys of every kind, on an ordinary population and on some that are hard to fit.

A design has three methods. `draw` surveys a density and gives a table. `survey` makes the public
object from that table. `simple_total` is the textbook estimate, with its standard error.
"""

from dataclasses import dataclass, field, replace

import geopandas as gpd
import numpy as np
import shapely
from scipy.special import erf

import spatiohawkes as sh
from tests.laws import internals
from tests.laws.kind import Kind, depth, levels
from tests.laws.notation import SIDE, SQUARE, tiles

SIGMA = 0.1  # The scale of detection, in kilometres.
TRUNCATION = 0.3
_WARMTH_EFFECT = 0.3
_LARGE_GROUP = 6


def ordinary(x, y):
    return 4 * np.exp(0.5 * depth(x, y))


def _scatter(density, rng):
    """Draw a Poisson pattern, taking the density as even within small cells."""
    step = SIDE / 100
    corners = step * np.indices((100, 100)).reshape(2, -1).T
    corners = corners.repeat(rng.poisson(density(*(corners + step / 2).T) * step**2), axis=0)
    return corners + step * rng.random(corners.shape)


def _mean_and_error(estimates):
    return np.mean(estimates), np.std(estimates, ddof=1) / np.sqrt(len(estimates))


def _unit(option, notation, suffix=""):
    return {option: notation.length_unit + suffix} if notation.length_unit else {}


@dataclass(frozen=True)
class Mapped:
    """A map of events. With a `formula` it is a second source, which comes in the map's CRS."""

    formula: str | None = None
    features = frozenset()

    def draw(self, density, rng):
        return gpd.GeoDataFrame(geometry=shapely.points(_scatter(density, rng)))

    def survey(self, table, notation):
        table = table.to_crs(notation.map_crs) if self.formula and notation.map_crs else table
        return sh.Points(table, formula=self.formula)

    def simple_total(self, table):
        return len(table), np.sqrt(len(table))


@dataclass(frozen=True)
class AgainstBackground(Mapped):
    """Presences, with a regular sample of the square in place of the integral."""

    def survey(self, table, notation):
        sample = gpd.GeoDataFrame(geometry=shapely.centroid(tiles(40, 40)))
        return sh.Points(table, background=notation.table(sample, notation.map_crs))


@dataclass(frozen=True)
class Polygons:
    """A count in each of the polygons that tile the square."""

    features = frozenset()

    def draw(self, density, rng):
        edges = np.linspace(0, SIDE, 6)
        counts = np.histogram2d(*_scatter(density, rng).T, [edges, edges])[0]
        return gpd.GeoDataFrame({"n": counts.ravel()}, geometry=tiles(5, 5))

    def survey(self, table, notation):
        return sh.Counts(table, "n")

    def simple_total(self, table):
        return table["n"].sum(), np.sqrt(table["n"].sum())


@dataclass(frozen=True)
class Sites:
    """A value from a family of counts at each site. A `formula` may use `warmth` and `observer`."""

    family: str = "poisson"
    formula: str | None = None
    area: float = 0.3
    n_sites: int = 150

    @property
    def features(self):
        return {"measures", "survey terms"} if self.formula else {"measures"}

    @property
    def _only_presence(self):
        return not internals.Family(self.family).possible(np.array([2.0]))[0]

    def draw(self, density, rng):
        xy = rng.uniform(0.02 * SIDE, 0.98 * SIDE, (self.n_sites, 2))
        warmth = rng.normal(size=self.n_sites)
        mean = self.area * density(*xy.T) * np.exp(_WARMTH_EFFECT * warmth * bool(self.formula))
        columns = {
            "n": internals.Family(self.family).draw(np.log(mean), rng),
            "area": self.area,
            "warmth": warmth,
            "observer": levels(rng.choice(["ann", "bo"], self.n_sites)),
        }
        return gpd.GeoDataFrame(columns, geometry=shapely.points(xy))

    def survey(self, table, notation):
        options = {"area": "area", "formula": self.formula} | _unit("area_unit", notation, "2")
        if self._only_presence:
            return sh.Presences(table, "n", **options)
        return sh.Counts(table, "n", self.family, **options)

    def simple_total(self, table):
        mean, error = _mean_and_error(table["n"])
        if self._only_presence:
            error /= 1 - mean
            mean = -np.log1p(-mean)
        return mean * SQUARE.area / self.area, error * SQUARE.area / self.area


@dataclass(frozen=True)
class Distances:
    """Half-normal distance sampling from lines or points. Sightings are at the observer's place."""

    from_points: bool = False
    bins: int | None = None  # Each distance is then recorded as the start of its bin.
    sized: bool = False  # Groups are large in the east, and single in the west.
    faint: float = 1.0  # Half of the animals are seen on this share of the scale.
    repeated: bool = False  # Each line is covered again, a few metres off and in other weather.
    formula: str | None = None  # It may use `warmth` and the label `transect`.

    @property
    def features(self):
        optional = {"sizes": self.sized, "survey terms": self.formula}
        return {"measures", "distances"} | {name for name, present in optional.items() if present}

    @property
    def transects(self):
        if self.from_points:
            return gpd.GeoDataFrame(
                {"warmth": 0.0, "transect": range(25)}, geometry=shapely.centroid(tiles(5, 5))
            )
        x = np.arange(0.5, SIDE)
        x = np.append(x, x + 0.004) if self.repeated else x
        lines = [shapely.LineString([(at, 0.01), (at, SIDE - 0.01)]) for at in x]
        warmth = np.repeat([-1.0, 1.0], len(x) // 2) * self.repeated
        return gpd.GeoDataFrame({"warmth": warmth}, geometry=lines)

    @property
    def _covered(self):
        """The area within the truncation of one transect."""
        return np.pi * TRUNCATION**2 if self.from_points else 2 * TRUNCATION * (SIDE - 0.02)

    def draw(self, density, rng):
        # Points cover little ground, so they are given a denser population.
        density_factor = 40 if self.from_points else 3
        transects = self.transects
        most = 20_000
        line = rng.integers(len(transects), size=most)
        places = transects.geometry.to_numpy()[line]
        if not self.from_points:
            places = shapely.line_interpolate_point(places, rng.random(most), normalized=True)
        xy = shapely.get_coordinates(places)
        warmth = transects["warmth"].to_numpy()[line]
        distance = TRUNCATION * rng.random(most) ** (0.5 if self.from_points else 1)
        faint = (rng.random(most) < 0.5) & (self.faint < 1)
        present = density_factor * density(*xy.T) * np.exp(_WARMTH_EFFECT * warmth)
        seen = np.exp(-0.5 * (distance / self._sigma(faint)) ** 2)
        copies = rng.poisson(present * seen * self._covered * len(transects) / most)
        if self.bins:
            distance = np.round(distance // (TRUNCATION / self.bins) * TRUNCATION / self.bins, 6)
        columns = {
            "distance": distance,
            "size": np.where(xy[:, 0] > SIDE / 2, _LARGE_GROUP, 1),
            "faint": 1.0 * faint,
            "warmth": warmth,
            "line": line,
        }
        table = gpd.GeoDataFrame(columns, geometry=places)
        return table.loc[table.index.repeat(copies)].reset_index(drop=True)

    def survey(self, table, notation):
        reach = {"truncation": notation.length(TRUNCATION)}
        if self.bins:
            reach = {
                "bins": np.arange(self.bins + 1) * notation.length(round(TRUNCATION / self.bins, 6))
            }
        return sh.Transects(
            table.drop(columns="line"),
            notation.table(self.transects, notation.map_crs),
            size="size" if self.sized else None,
            detection_formula="~ faint" if self.faint < 1 else None,
            formula=self.formula,
            **reach,
            **_unit("distance_unit", notation),
        )

    def weights(self, table):
        """Give the number in the square that each sighting stands for, by Horvitz and Thompson."""
        sigma = self._sigma(table["faint"].to_numpy() > 0)
        reach = TRUNCATION / sigma
        if self.from_points:
            chance = -2 * np.expm1(-(reach**2) / 2) / reach**2
        else:
            chance = np.sqrt(np.pi / 2) * erf(reach / np.sqrt(2)) / reach
        return SQUARE.area / (chance * self._covered * len(self.transects))

    def simple_total(self, table):
        count = len(self.transects)
        return _mean_and_error(count * np.bincount(table["line"], self.weights(table), count))

    def _sigma(self, faint):
        return SIGMA * np.where(faint, self.faint, 1.0)


@dataclass(frozen=True, eq=False)
class SurveyKind(Kind):
    designs: dict = field(default_factory=dict)

    def simple_total(self, tables):
        """Give the textbook total of the first survey, and its standard error."""
        name, design = next(iter(self.designs.items()))
        return design.simple_total(tables[name])


def _kind(name, designs, density=ordinary, covariate=depth, options=None, **description):
    designs = designs if isinstance(designs, dict) else {"survey": designs}
    options = {"gmrf": False} | (options or {})

    def draw(rng):
        return {name: design.draw(density, rng) for name, design in designs.items()}

    def arguments(tables, notation):
        surveys = {name: design.survey(tables[name], notation) for name, design in designs.items()}
        return {
            "surveys": notation.ordered(surveys),
            "domain": notation.domain,
            "mesh": notation.mesh if options["gmrf"] else None,
            "covariates": covariate and {"depth": notation.surface(covariate)},
        } | options

    features = {"places", "surveys", "formula"}.union(*(d.features for d in designs.values()))
    description = {"truth": {"depth": 0.5}} | description
    return SurveyKind(
        name, sh.fit_surveys, draw, arguments, features, designs=designs, **description
    )


def _sites_kind(name):
    parameters = internals.Family(name).truth
    design = Sites(name, n_sites=400 if parameters else 150)
    return _kind(f"sites:{name}", design, truth={"depth": 0.5} | parameters)


def _measured_kind(name, approximation=None):
    """Measure at sites. With an `approximation` there is a field, which that one integrates."""
    family = internals.Family(name)
    has_field = approximation is not None

    def draw(rng):
        xy = rng.uniform(0.02 * SIDE, 0.98 * SIDE, (300, 2))
        predictor = np.log((_bumpy if has_field else ordinary)(*xy.T) / 3)
        values = {"value": family.draw(predictor, rng)}
        return {"survey": gpd.GeoDataFrame(values, geometry=shapely.points(xy))}

    def arguments(tables, notation):
        return {
            "surveys": {"survey": sh.Measurements(tables["survey"], "value", name)},
            "domain": notation.domain,
            "mesh": notation.mesh if has_field else None,
            "covariates": {"depth": notation.surface(depth)},
            "gmrf": has_field,
            "approximation": approximation,
        }

    return Kind(
        f"measured:{name}" + (f"-{approximation}" if has_field else ""),
        sh.fit_surveys,
        draw,
        arguments,
        {"places", "formula"},
        family.truth | ({} if has_field else {"depth": 0.5}),
        slow=has_field or family.counts_events,
        estimate="mean",
    )


def _risk_kind(name, *, gmrf=False):
    """Count cases in districts whose expected counts have nothing to do with their areas."""

    def draw(rng):
        districts = gpd.GeoDataFrame(geometry=tiles(6, 6))
        corners = districts.bounds[["minx", "miny"]].to_numpy()
        places = (
            corners + SIDE / 6 * (np.indices((8, 8)).reshape(2, -1, 1).transpose(1, 2, 0) + 0.5) / 8
        )
        risk = (_bumpy if gmrf else ordinary)(places[..., 0], places[..., 1]).mean(axis=0) / 4
        expected = rng.uniform(5, 40, len(districts))
        return {"survey": districts.assign(E=expected, n=rng.poisson(expected * risk))}

    def arguments(tables, notation):
        return {
            "surveys": {"survey": sh.Counts(tables["survey"], "n", expected="E")},
            "domain": notation.domain,
            "mesh": notation.mesh if gmrf else None,
            "covariates": {"depth": notation.surface(depth)},
            "gmrf": gmrf,
        }

    return Kind(
        name,
        sh.fit_surveys,
        draw,
        arguments,
        {"places", "formula"},
        {"depth": 0.5},
        exempt=_STRAYS_REFUSED,
        slow=gmrf,
        estimate="relative_risk",
    )


def _bumpy(x, y):
    return ordinary(x, y) * np.exp(np.sin(x) * np.cos(0.7 * y))


_STRAYS_REFUSED = {"a_stray_row_is_used_or_counted": "A polygon outside is refused, by its row."}
_WITH_WARMTH = {"depth": 0.5, "warmth": _WARMTH_EFFECT}

KINDS = [
    _kind("points", Mapped()),
    _kind("points_with_background", AgainstBackground(), slow=True),
    _kind("polygons", Polygons(), exempt=_STRAYS_REFUSED),
    _risk_kind("districts"),
    _risk_kind("districts_with_field", gmrf=True),
    *(_sites_kind(name) for name in internals.FAMILIES if internals.Family(name).counts_events),
    *(
        _measured_kind(name, approximation)
        for name in internals.FAMILIES
        if not internals.Family(name).has_levels
        for approximation in (None, "variational", "laplace")
        # A field is the same for every family, so those with no parameters go without.
        if approximation is None or internals.Family(name).truth
    ),
    _kind("sites_with_terms", Sites(formula="~ warmth + observer"), truth=_WITH_WARMTH),
    _kind("lines", Distances(sized=True)),
    _kind("lines_in_bins", Distances(bins=6)),
    _kind(
        "lines_repeated",
        Distances(repeated=True, formula="~ warmth"),
        truth=_WITH_WARMTH,
        slow=True,
    ),
    _kind("lines_with_faint_animals", Distances(faint=0.1), slow=True),
    _kind("point_transects", Distances(from_points=True)),
    _kind("joined", {"sites": Sites(), "casual": Mapped("~ 1")}, slow=True),
    _kind(
        "polygons_with_field",
        Polygons(),
        _bumpy,
        options={"gmrf": True},
        exempt=_STRAYS_REFUSED,
        slow=True,
    ),
    _kind("lines_with_field", Distances(), _bumpy, options={"gmrf": True}, slow=True),
]


def _range_edge(x, y):
    return np.where(x > SIDE / 2, 30.0, 1e-9)


def _hot_spot(x, y):
    return np.where(np.maximum(abs(x - 5), abs(y - 5)) < 1, 20.0, 1e-9)


_PATCHES = np.random.default_rng(0).gamma(0.4, 1 / 0.4, (5, 5))


def _patchy(x, y):
    return 4 * _PATCHES[(x // 2).astype(int), (y // 2).astype(int)]


def _shoal(x, y):
    """A covariate that falls far below its surveyed values, along a shore with no sites."""
    return np.interp(x, [0, 0.02 * SIDE, SIDE], [-12, -1, 1])


def _peaked(x, y):
    return 20 * np.exp(-3 * _shoal(x, y) ** 2)


_NO_SIMPLE_TOTAL = {
    "abundance_agrees_with_the_design_or_says_so": "Presences give only a lower bound here."
}


def _hard_kinds():
    designs = {
        "polygons": Polygons(),
        "sites": Sites(),
        "presences": Sites("presence"),
        "point_transects": Distances(from_points=True),
    }
    populations = {"range_edge": _range_edge, "hot_spot": _hot_spot, "patchy": _patchy}
    for design_name, design in designs.items():
        exempt = _NO_SIMPLE_TOTAL if design_name == "presences" else {}
        for name, density in populations.items():
            # The mesh is left to the fit, as a user would leave it.
            options = {"gmrf": True, "mesh": None, "mesh_budget": 800}
            # At a range edge the presences saturate, and the fit has to say so.
            reasons = {} if density is _range_edge else exempt
            yield _kind(f"{design_name}-{name}", design, density, None, options, exempt=reasons)
        yield _kind(f"{design_name}-patchy_without_field", design, _patchy, None, exempt=exempt)
    design = Distances(from_points=True, formula="~ re(transect)")
    yield _kind("point_transects-patchy_with_random_effects", design, _patchy, None)
    for name, formula in {"smooth": "~ s(depth)", "line": "~ I(-depth)"}.items():
        design = Sites("negative_binomial", n_sites=400)
        yield _kind(f"sites-{name}_beyond_the_data", design, _peaked, _shoal, {"formula": formula})


# These meet only the laws that ask for them, as their models are not the true ones.
HARD_KINDS = [replace(kind, slow=True) for kind in _hard_kinds()]
