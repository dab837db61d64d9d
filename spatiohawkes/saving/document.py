"""What a saved fit holds: the format's schema. It knows none of the classes that compute.

A field's name is its key in the file. A field that is added later takes, as its default, what it
was in older files. Places are in the plane of the fit, and times are numbers on its clock.
"""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

import numpy as np
import pandas as pd
import pyproj
import scipy.sparse as sp
import shapely

from spatiohawkes.formulas.plain_formula import require_plain
from spatiohawkes.saving.functions import Supplied
from spatiohawkes.saving.validation import array_of, require

Vector: TypeAlias = Annotated[np.ndarray, array_of("f", None)]
Matrix: TypeAlias = Annotated[np.ndarray, array_of("f", None, None)]
Pairs: TypeAlias = Annotated[np.ndarray, array_of("f", None, 2, finite=True)]
Finite: TypeAlias = Annotated[np.ndarray, array_of("f", None, finite=True)]
Indices: TypeAlias = Annotated[np.ndarray, array_of("i", None)]
Formula: TypeAlias = Annotated[str, require_plain]
AsGiven: TypeAlias = Any  # A label, or an option that takes several forms.
Approximation: TypeAlias = Literal["variational", "laplace", "split"]


def _same_length(*columns: np.ndarray | pd.Index | pd.DataFrame | list[str]) -> None:
    require(len(set(map(len, columns))) == 1, "its columns differ in length")


def _within(indices: np.ndarray, count: int) -> None:
    require(bool(np.all((indices >= 0) & (indices < count))), "an index is out of range")


# What every fit has.


@dataclass(kw_only=True)
class Estimates:
    """Coefficients from which all the others follow. Their covariance is R R', for
    R = jacobian @ root, and the columns of jacobian @ flat are directions that the data leave open.

    `working` is the same point on whatever scale the optimiser used, and `jacobian` the values'
    derivative there. A release that still has that scale thereby gets every digit back.
    """

    names: list[str]
    values: Vector
    jacobian: sp.csr_array
    working: Vector
    root: Matrix
    flat: Matrix
    at_lower: list[str]
    at_upper: list[str]
    loglik: float
    n_parameters: int
    converged: bool
    iterations: int

    def __post_init__(self) -> None:
        _same_length(self.names, self.values)
        _same_length(self.working, self.root, self.flat)
        require(self.jacobian.shape == (len(self.names), len(self.working)), "a slope is missing")
        require(bool(np.isfinite(self.values).all()), "an estimate is not finite")


@dataclass(kw_only=True)
class Curvature:
    """The lower triangle of the latent precision, and the mode's derivative in `working`."""

    rows: Indices
    columns: Indices
    precision: Vector
    sensitivity: Matrix

    def __post_init__(self) -> None:
        _same_length(self.rows, self.columns, self.precision)
        _within(np.append(self.rows, self.columns), len(self.sensitivity))


@dataclass(kw_only=True)
class Component:
    """One block of the latent vector. Its coefficients' names end in its `tag`."""

    form: Literal["field", "field_in_time", "varying_slope", "smooth", "random_effect"]
    tag: str
    size: int | None  # Version 2 did not hold that of a smooth or a random effect.


@dataclass(kw_only=True)
class Latent:
    """By component, then by slice, then by node or knot. The mean is mode - skew."""

    mode: Finite
    skew: Finite
    curvature: Curvature | None = None  # Where today's likelihood might not give it back.

    def __post_init__(self) -> None:
        _same_length(self.mode, self.skew)


@dataclass(kw_only=True)
class Terms:
    """A trained formula. Its levels, centres and knots come from `sample`, each row `repeats`
    times. The columns times `transform` are orthonormal, and times `unit_level` then nearest one.
    """

    formula: Formula | None
    names: list[str]
    sample: pd.DataFrame | None
    repeats: Indices | None
    transform: Matrix
    unit_level: Vector
    # Beyond these ends a covariate's effect is held level.
    limits: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    centring: Vector | None = None  # Added to the orthonormal columns.

    def __post_init__(self) -> None:
        require(
            self.repeats is None or self.repeats.sum(dtype=float) < 1e7, "its sample is too large"
        )


@dataclass(kw_only=True)
class Clock:
    unit: str | None
    origin: pd.Timestamp | None


@dataclass(kw_only=True)
class Search:
    parameters: dict[str, AsGiven]
    fixed: dict[str, AsGiven]  # A value, or the name of the coefficient that it is tied to.
    max_iterations: float


# Space.


@dataclass(kw_only=True)
class Function:
    kind: ClassVar = "function"
    function: Supplied
    takes_time: bool


@dataclass(kw_only=True)
class Coordinate:
    kind: ClassVar = "coordinate"
    axis: Literal["x", "y", "t"]
    labels: bool = False  # Whether the times are the levels of a factor.


@dataclass(kw_only=True)
class NodeValues:
    """One column, or one for each time slice."""

    kind: ClassVar = "nodes"
    columns: list[pd.Series]
    labels: list[bool]
    by_slice: bool


@dataclass(kw_only=True)
class Raster:
    """One image, or one for each of `times`. With `levels`, values are positions among them."""

    kind: ClassVar = "raster"
    images: list[Matrix]
    times: np.ndarray | None
    levels: tuple[AsGiven, ...] | None
    affine: Annotated[np.ndarray, array_of("f", 2, 3)]
    crs: pyproj.CRS | None
    meridian: float | None
    starts: np.ndarray | None = None  # Of each image's period. Without, the nearest time serves.
    ends: np.ndarray | None = None
    in_utc: bool = False  # Otherwise times with no zone are in the events' zone.


@dataclass(kw_only=True)
class Layer:
    """Polygons that do not overlap. A place in none takes the nearest within `reach`."""

    kind: ClassVar = "layer"
    faces: shapely.GeometryCollection
    values: Vector
    levels: tuple[AsGiven, ...] | None
    reach: float


@dataclass(kw_only=True)
class Scattered:
    kind: ClassVar = "scattered"
    places: Pairs
    values: Vector
    levels: tuple[AsGiven, ...] | None

    def __post_init__(self) -> None:
        _same_length(self.places, self.values)


@dataclass(kw_only=True)
class Periods:
    """From each start, a value. With `surfaces`, the values are positions among those."""

    kind: ClassVar = "periods"
    starts: pd.Index
    values: np.ndarray
    surfaces: list[Function | NodeValues | Raster | Layer | Scattered] | None


@dataclass(kw_only=True)
class Types:
    kind: ClassVar = "types"
    labels: list[str]


@dataclass(kw_only=True)
class Unmapped:
    """A covariate whose values are among each survey's columns."""

    kind: ClassVar = "unmapped"


Surface: TypeAlias = (
    Function | Coordinate | NodeValues | Raster | Layer | Scattered | Periods | Types | Unmapped
)


@dataclass(kw_only=True)
class Regression:
    formula: Formula | None
    covariates: dict[str, Surface]
    terms: Terms


@dataclass(kw_only=True)
class Mesh:
    nodes: Pairs
    triangles: Annotated[np.ndarray, array_of("i", None, 3)]


@dataclass(kw_only=True)
class Space:
    """The plane of a fit. Any `centre` makes it Lambert's equal-area projection there, in km."""

    crs: pyproj.CRS | None
    centre: tuple[float, float] | None
    west: float
    domain: shapely.MultiPolygon
    surveyed: shapely.MultiPolygon | None
    effort: Surface | None
    background: Regression
    mesh: Mesh | None
    max_pixels: int
    quadrature_edge: float | None = None


@dataclass(kw_only=True)
class Field:
    anisotropic: bool
    barrier: shapely.MultiPolygon | bool
    range_prior: tuple[float, float] | None
    stdev_prior: tuple[float, float] | None
    approximation: Approximation


# Time.


@dataclass(kw_only=True)
class Series:
    kind: ClassVar = "series"
    times: Vector
    values: np.ndarray | pd.api.extensions.ExtensionArray
    linear: bool
    numbered: bool


@dataclass(kw_only=True)
class TimeCovariates:
    """One set for all, or one for each sequence or recorder."""

    sets: list[dict[str, Series | Supplied]]
    names: list[str]
    interpolation: Literal["previous", "linear"]


@dataclass(kw_only=True)
class BlindTime:
    kind: ClassVar = "blind_time"
    b: float
    softness: float
    gap: float
    slope: float
    shortest: float


@dataclass(kw_only=True)
class Thresholds:
    kind: ClassVar = "thresholds"
    b: float
    times: Vector
    thresholds: Vector


@dataclass(kw_only=True)
class ThresholdFunction:
    kind: ClassVar = "threshold_function"
    b: float
    function: Supplied
    step: float


@dataclass(kw_only=True)
class Productivity:
    """A trained formula, with each event's columns and the exponential of its offset."""

    terms: Terms
    traits: Matrix
    marks: Vector


# How the completeness rises above its least. Magnitudes count from that least.
Detection: TypeAlias = BlindTime | Thresholds | ThresholdFunction


@dataclass(kw_only=True)
class Ticks:
    """Tick `numbers[k]` begins at `edges[k]`. The events' times within their ticks are drawn."""

    resolution: str | float
    length: float
    edges: Vector
    numbers: Vector
    counted: bool

    def __post_init__(self) -> None:
        _same_length(self.edges, self.numbers)
        require(len(self.edges) > 0 and self.length > 0, "its ticks have no length")


@dataclass(kw_only=True)
class Stamps:
    """The tick over which times were spread, and the latest of them as it was given."""

    resolution: str | float
    latest: float


@dataclass(kw_only=True)
class Timeline:
    """Events in order of sequence and then of time, and likewise the windows' intervals."""

    clock: Clock
    times: Finite
    stream: Indices
    marks: Vector
    sequence: Indices
    window: Pairs
    window_sequence: Indices
    streams: list[AsGiven] | None
    sequences: list[AsGiven] | None
    marked: bool
    typical_mark: float
    magnitudes: Vector | None = None  # Above the completeness.
    completeness: float | None = None
    detection: Detection | None = None
    productivity: Productivity | None = None
    ticks: Ticks | None = None
    stamps: Stamps | None = None

    def __post_init__(self) -> None:
        _same_length(self.times, self.stream, self.marks, self.sequence)
        _same_length(self.window, self.window_sequence)
        ordered = (np.all(np.diff(codes) >= 0) for codes in (self.sequence, self.window_sequence))
        require(all(ordered), "its sequences are out of order")
        _within(self.stream, len(self.streams or [0]))
        _within(np.append(self.sequence, self.window_sequence), len(self.sequences or [0]))


# The families. Each lists its data, then its options, then what the fit resolved.


@dataclass(kw_only=True)
class Mark:
    name: str
    values: Vector
    sizes: Vector  # A binomial's trials, or a Poisson's effort.
    columns: pd.DataFrame  # What the formula uses of the events' own table.
    family: str
    own_field: bool
    regression: Regression
    levels: list[AsGiven] | None = None  # Of a categorical mark, whose values are positions.


@dataclass(kw_only=True)
class EventTypes:
    column: str
    labels: list[AsGiven]
    codes: Indices
    regressions: list[Regression]

    def __post_init__(self) -> None:
        require(len(self.labels) == len(self.regressions), "a type lacks its regression")
        _within(self.codes, len(self.labels))


@dataclass(kw_only=True)
class _Survey:
    name: str
    places: Pairs
    regression: Regression | None
    slice: Indices | None = None  # The time slice of each place, or of each line.


@dataclass(kw_only=True)
class Points(_Survey):
    kind: ClassVar = "points"
    surveyed: shapely.MultiPolygon | None
    effort: Surface | None
    cell: list[float] | None
    exposures: Pairs | None = None  # Each slice in which the map was kept, and for how long.


@dataclass(kw_only=True)
class Polygons:
    """Polygon row[k] holds faces[face[k]]."""

    faces: shapely.GeometryCollection
    face: Indices
    row: Indices

    def __post_init__(self) -> None:
        _same_length(self.face, self.row)
        _within(self.face, len(self.faces.geoms))


@dataclass(kw_only=True)
class Counts(_Survey):
    kind: ClassVar = "counts"
    polygons: Polygons | None
    values: Vector
    sizes: Vector
    family: str
    response: str
    columns: pd.DataFrame
    site_area: float | None = None
    expected_heading: str | None = None  # With it, the intensity is a relative risk.
    area_unit: str | None = None

    def __post_init__(self) -> None:
        _same_length(self.places, self.values, self.sizes, self.columns)


@dataclass(kw_only=True)
class Measurements(_Survey):
    kind: ClassVar = "measurements"
    values: Vector
    sizes: Vector  # The effort, or a binomial's trials.
    family: str
    heading: str
    columns: pd.DataFrame

    def __post_init__(self) -> None:
        _same_length(self.places, self.values, self.sizes, self.columns)


@dataclass(kw_only=True)
class PresenceBackground(_Survey):
    kind: ClassVar = "presence_background"
    values: Vector  # 1 for a presence, and 0 for a background point.
    heading: str
    columns: pd.DataFrame
    point_area: float

    def __post_init__(self) -> None:
        _same_length(self.places, self.values, self.columns)
        require(self.point_area > 0, "its background points stand for no area")


@dataclass(kw_only=True)
class Dispersion:
    counts: float = 1.0
    distances: float = 1.0
    freedom: float = np.inf


@dataclass(kw_only=True)
class _Sightings:
    """A row for each sighting, and the options of the detection function."""

    line: Indices
    distances: Vector
    sizes: Vector | None
    seen: pd.DataFrame
    headings: tuple[str, str]
    curve: Literal["half_normal", "hazard_rate"]
    edges: Vector
    binned: bool
    radial: bool
    unit: str | None = None  # Of the distances.
    # Each one's estimate and standard error.
    multipliers: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)


@dataclass(kw_only=True)
class Transects(_Survey, _Sightings):
    """`effort` and `columns` have a row per line. `places` are the sightings', on their `line`."""

    kind: ClassVar = "transects"
    lines: shapely.GeometryCollection
    effort: Vector
    columns: pd.DataFrame
    scale: Regression
    transect: Indices | None = None  # Of each line. By default each is its own.
    unit_length: float = 1.0
    overdispersion: bool = False
    dispersion: Dispersion = dataclasses.field(default_factory=Dispersion)

    def __post_init__(self) -> None:
        _same_length(self.places, self.line, self.distances, self.seen)
        _same_length(self.lines.geoms, self.effort, self.columns)
        _within(self.line, len(self.effort))


@dataclass(kw_only=True)
class Strata(_Sightings):
    """A distance survey with no map. `stratum` and `effort` have a row per transect."""

    kind: ClassVar = "strata"
    name: str
    strata: pd.Index
    areas: Vector
    transects: pd.Index
    stratum: Indices
    effort: Vector
    detection_formula: Formula | None
    scale: Terms
    effort_unit: str | None
    area_unit: str | None
    conversion: float
    search: Search

    def __post_init__(self) -> None:
        _same_length(self.line, self.distances, self.seen)
        _same_length(self.transects, self.stratum, self.effort)
        _same_length(self.strata, self.areas)
        _within(self.line, len(self.effort))
        _within(self.stratum, len(self.areas))


Survey: TypeAlias = Points | PresenceBackground | Counts | Measurements | Transects


@dataclass(kw_only=True)
class Slices:
    clock: Clock
    knots: Finite
    window: Pairs | None


@dataclass(kw_only=True)
class Cox:
    kind: ClassVar = "cox"
    space: Space
    places: Pairs
    slice: Indices
    slices: Slices | None
    marks: list[Mark]

    method: Literal["exact", "dual"]
    gmrf: bool
    field: Field
    search: Search

    field_gain: float
    may_split: bool = False
    time_column: str | None = None  # Where the surveys' tables have their times.
    averages_terms: bool = False  # Whether predictions take the mean of a survey's own terms.
    cell: list[float] | None = None  # The sides of what a place stands for, where many repeat.
    types: EventTypes | None = None
    surveys: list[Survey] = dataclasses.field(default_factory=list)  # `places` are then theirs.

    def __post_init__(self) -> None:
        marked = [rows for mark in self.marks for rows in (mark.values, mark.sizes, mark.columns)]
        marked += [] if self.types is None else [self.types.codes]
        _same_length(self.places, self.slice, *marked)
        n_slices = 1 if self.slices is None else len(self.slices.knots)
        _within(self.slice, n_slices)
        for survey in self.surveys:
            if survey.slice is not None:
                rows = survey.effort if isinstance(survey, Transects) else survey.places
                _same_length(survey.slice, rows)
                _within(survey.slice, n_slices)


@dataclass(kw_only=True)
class SelfExciting:
    kind: ClassVar = "self_exciting"
    space: Space
    clock: Clock
    window: Pairs
    times: Finite
    places: Pairs
    magnitudes: Vector  # Above the completeness.
    completeness: float | None
    inside: Annotated[np.ndarray, array_of("b", None)]  # The others only excite.
    labels: pd.Index
    stamps: Stamps | None = None
    # The places of the events at crowded addresses.
    left_out: Pairs = dataclasses.field(default_factory=lambda: np.empty((0, 2)))

    types: list[AsGiven] | None = None
    type_column: str = "type"
    stream: Indices | None = None  # Each event's position among the types.

    kernel: str | Supplied | None
    spatial_kernel: str | Supplied
    isotropic: bool = False
    max_lag: float = np.inf
    max_distance: float = np.inf
    same_place: str | None = None
    transmission: Matrix | None = None
    productivity: Productivity | None = None
    detection: Detection | None = None
    marked: bool
    time_independent: bool
    stationary: bool
    tolerance: float
    field: Field | None
    time_knots: Finite | None = None  # Those of a field that changes in time.
    gutenberg_richter: bool
    max_magnitude: float | None
    fixed: dict[str, AsGiven]

    same_place_excites: bool
    coarse_rounding: Vector | None  # The coordinates' steps, where they shaped the kernel.
    magnitude_step: float  # Zero unless Gutenberg-Richter's law is drawn in bins.
    largest_magnitude: float  # That simulations draw, above the completeness.
    excitation_dropped: bool
    excitation_gain: float
    field_gain: float

    def __post_init__(self) -> None:
        _same_length(self.times, self.places, self.magnitudes, self.inside, self.labels)
        if self.stream is not None:
            _same_length(self.times, self.stream)
            _within(self.stream, len(self.types or [0]))


@dataclass(kw_only=True)
class Background:
    """A baseline that is the user's function."""

    function: Supplied
    integral: Supplied | None
    parameters: AsGiven
    bounds: AsGiven


@dataclass(kw_only=True)
class Cells:
    """A histogram's edges by covariate, and the flat indices of the cells that have a rate."""

    edges: dict[str, Vector]
    cells: Indices


@dataclass(kw_only=True)
class Temporal:
    kind: ClassVar = "temporal"
    events: Timeline
    covariates: TimeCovariates

    kernel: str | Supplied | None
    max_lag: float = np.inf
    max_magnitude: float | None = None
    n_components: int
    decay: str
    waiting: str
    inhibition: bool
    penalty: str | None
    formula: Formula | dict[AsGiven, Formula | None] | None
    histogram: AsGiven
    bins: AsGiven
    background: Background | None
    backgrounds: dict[AsGiven, Background] | None  # By stream.
    search: Search

    chosen_bins: AsGiven
    terms: list[Terms | None]  # By stream, as are the cells.
    cells: list[Cells | None]
    selection: pd.DataFrame | None
    unexcited_loglik: float
    excited_loglik: float  # The maximum, even where the fit then dropped the kernel.


@dataclass(kw_only=True)
class Array:
    kind: ClassVar = "array"
    events: Timeline
    covariates: TimeCovariates
    recorders: list[AsGiven]
    distances: Matrix
    distance_unit: str | None

    gp: bool
    excitation: bool
    pooled: bool
    harmonics: dict[str, float]
    knot_spacing: float
    gp_range: float
    approximation: Approximation
    max_knots: float
    bounds: dict[str, AsGiven]
    search: Search

    fitted_harmonics: dict[str, float]
    constant_recorders: list[AsGiven]
    excitation_gain: float

    def __post_init__(self) -> None:
        require(self.distances.shape == (len(self.recorders),) * 2, "a distance is missing")


Model: TypeAlias = Cox | Strata | SelfExciting | Temporal | Array


@dataclass(kw_only=True)
class Document:
    model: Model
    estimates: Estimates
    components: list[Component]  # Of a model over space, in their order in the latent vector.
    latent: Latent | None
    adjustments: list[str]
