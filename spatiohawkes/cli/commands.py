"""What each command accepts. Options are named as the Python keywords are.

The code that runs a command is imported only then, so that --help answers at once.
"""

from pathlib import Path
from typing import Annotated as A

from spatiohawkes.cli import options as o
from spatiohawkes.cli.arguments import Given

Text = str | None
Texts = list[str] | None
Flag = bool | None
Count = int | None
Number = float | None
File = Path | None
Prior = tuple[float, float] | None

Out = A[Path, o.general("DIR", "The folder for the results. It is made if need be.")]
Overwrite = A[bool, o.general("", "Replace results that are already there.", "--overwrite")]
Shape = A[Count, o.general("N", "The GeoTIFF's cells along its longer side.", min=2)]
MaxCells = A[Count, o.general("N", "Lift the limit on the cells of a grid.", min=1)]
Seed = A[Count, o.general("N", "For all that is random; 0 by default.", min=0)]
Level = A[Number, o.general("P", "The intervals' coverage; 0.95 by default.")]
Saved = A[Path, o.argument("FIT", "A saved fit, or the folder that holds fit.shfit.")]
Sequence = A[Text, o.general("NAME", "Which sequence, where several were fitted.")]
Later = A[Texts, o.general("FILE", "For a fit in time alone: covariates that cover the times.")]
X = A[Text, o.reading("COLUMN", "The x coordinate or longitude.", "--x")]
Y = A[Text, o.reading("COLUMN", "The y coordinate or latitude.", "--y")]
Crs = A[Text, o.reading("CODE", "The coordinates' system, such as EPSG:2193.")]
Sheet = A[Text, o.reading("NAME", "The workbook's sheet.")]
Layer = A[Text, o.reading("NAME", "The GeoPackage's layer.")]
Decimal = A[Text, o.reading("MARK", "The decimal mark, where 1,234 is ambiguous.")]
Encoding = A[Text, o.reading("NAME", "A legacy code page, such as cp1250.")]
Incomplete = A[Text, o.reading("RULE", "drop leaves out rows with no place or time.")]
Dayfirst = A[Flag, o.reading("", "How to read 01/02/2024.", "--dayfirst/--monthfirst")]
Anisotropic = A[Flag, o.field("", "Let its range depend on direction.", "--anisotropic")]
Barrier = A[File, o.field("FILE", "Polygons that its correlation must go round.")]
RangePrior = A[Prior, o.field("VALUE P", "A prior with P(range < VALUE) = P.")]
StdevPrior = A[Prior, o.field("VALUE P", "A prior with P(stdev > VALUE) = P.")]
MaxEdge = A[Number, o.field("LENGTH", "The mesh's longest edge; km for degrees.")]
Tied = A[Texts, o.search("NAME=NAME", "Give coefficients one value; repeat for more.")]
Fixed = A[Texts, o.search("NAME=VALUE", "Hold a coefficient; repeat for more.")]
MaxIterations = A[Count, o.search("N", "The optimiser's limit; 200 by default.")]
MeshBudget = A[Count, o.search("N", "The size up to which a mesh refines itself.")]


def fit(
    model: A[o.Model, o.argument("MODEL", "One of those above.")],
    events: A[Path, o.argument("EVENTS", "A table, a workbook, a map layer, QuakeML or GPX.")],
    out: Out,
    overwrite: Overwrite = False,
    shape: Shape = None,
    max_cells: MaxCells = None,
    seed: Seed = None,
    time: A[Texts, o.reading("COLUMN", "The times; repeat for a date and a time of day.")] = None,
    x: X = None,
    y: Y = None,
    magnitude: A[Text, o.reading("COLUMN", "The magnitudes, for etas.")] = None,
    stream: A[Text, o.reading("COLUMN", "Each event's type, for mhawkes.")] = None,
    types: A[Text, o.reading("COLUMN", "Each event's type, for lgcp or stelfi.")] = None,
    control: A[Text, o.reading("TYPE", "For lgcp: map each type's risk against this one.")] = None,
    counts: A[Text, o.reading("COLUMN", "For hawkes: the events in each row's bin.")] = None,
    sequence: A[Text, o.reading("COLUMN", "Labels of independent sequences in time.")] = None,
    crs: Crs = None,
    sheet: Sheet = None,
    layer: Layer = None,
    dayfirst: Dayfirst = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    incomplete: Incomplete = None,
    domain: A[File, o.space("FILE", "The study area; by default the events' convex hull.")] = None,
    outside: A[Text, o.space("RULE", "For events outside: drop, snap, raise or excite.")] = None,
    effort: A[File, o.space("FILE", "The surveyed polygons, or a raster of effort.")] = None,
    window: A[
        tuple[str, str] | None,
        o.timing("START END", "When events could be observed; repeat for gaps."),
    ] = None,
    windows: A[File, o.timing("FILE", "The same, as a table with columns start and end.")] = None,
    time_unit: A[Text, o.timing("UNIT", "second, minute, hour, day, week or year.")] = None,
    resolution: A[Text, o.timing("TICK", "The clock's tick or a bin's length: 1D, month.")] = None,
    time_only: A[Flag, o.timing("", "Fit etas without the places.", "--time-only")] = None,
    time_knots: A[Count, o.timing("N", "The time slices of a field that changes.", min=1)] = None,
    formula: A[Text, o.background("TEXT", "Such as '~ elev + poly(slope, 2)'.")] = None,
    covariates: A[
        Texts,
        o.background(
            "NAME=FILE",
            "A raster or a polygon layer (NAME=FILE:COLUMN); repeat for more. Just FILE is a table "
            "of times and values, for a model with excitation.",
        ),
    ] = None,
    interpolation: A[Text, o.background("RULE", "Between those times: previous or linear.")] = None,
    histogram: A[Texts, o.background("NAME", "A stepped baseline on a covariate, or t.")] = None,
    gmrf: A[Flag, o.field("", "Fit a field; the default for lgcp.", "--gmrf/--no-gmrf")] = None,
    anisotropic: Anisotropic = None,
    barrier: Barrier = None,
    barrier_outside: A[
        Flag, o.field("", "Make all outside the domain a barrier.", "--barrier-outside")
    ] = None,
    range_prior: RangePrior = None,
    stdev_prior: StdevPrior = None,
    approximation: A[Text, o.field("NAME", "variational (the default) or laplace.")] = None,
    max_edge: MaxEdge = None,
    method: A[Text, o.field("NAME", "exact, or dual for stelfi's counts in cells.")] = None,
    marks: A[Texts, o.marked("COLUMN", "A measurement on each event; mlgcp takes several.")] = None,
    families: A[Texts, o.marked("MARK=FAMILY", "Such as gaussian, poisson or binomial.")] = None,
    fields: A[Texts, o.marked("MARK", "Give this mark a field of its own.")] = None,
    mark_formulas: A[Texts, o.marked("MARK=FORMULA", "A mark's own regression.")] = None,
    trials: A[Texts, o.marked("MARK=N", "A binomial's trials: a number or a column.")] = None,
    mark_effort: A[Texts, o.marked("MARK=N", "A Poisson's effort: a number or a column.")] = None,
    completeness: A[
        Text, o.marked("M", "For etas, the least magnitude: a number, a column or auto.")
    ] = None,
    max_magnitude: A[Number, o.marked("M", "For etas: the largest that forecasts draw.")] = None,
    kernel: A[
        Text,
        o.exciting(
            "NAME",
            "exponential, omori, tapered_omori, lognormal, constant or none; for hawkes also "
            "sum_of_exponentials.",
        ),
    ] = None,
    n_components: A[Count, o.exciting("N", "The terms of sum_of_exponentials.")] = None,
    spatial_kernel: A[Text, o.exciting("NAME", "gaussian, power_law or adaptive.")] = None,
    isotropic: A[Flag, o.exciting("", "One sigma for every direction.", "--isotropic")] = None,
    max_lag: A[Text, o.exciting("TIME", "Events excite for this long, such as 30D.")] = None,
    max_distance: A[Number, o.exciting("LENGTH", "And this far; km for degrees.")] = None,
    same_place: A[Text, o.exciting("RULE", "Events at one place: excite or ignore.")] = None,
    transmission: A[
        Text, o.exciting("RULE", "Between types: within, all, or a matrix's FILE.")
    ] = None,
    productivity: A[Text, o.exciting("TEXT", "A formula in the trigger's own columns.")] = None,
    time_independent: A[
        Flag,
        o.exciting(
            "", "Whether the kernel keeps its width.", "--time-independent/--time-dependent"
        ),
    ] = None,
    stationary: A[Flag, o.exciting("", "Keep the branching ratio to 1.", "--stationary")] = None,
    keep_kernel: A[
        Flag, o.exciting("", "Fit it even if a test finds none.", "--keep-kernel")
    ] = None,
    keep_crowded: A[
        Flag, o.exciting("", "Keep events at a crowded address.", "--keep-crowded")
    ] = None,
    inhibition: A[Flag, o.exciting("", "Let events lower the rate.", "--inhibition")] = None,
    waiting: A[Text, o.exciting("NAME", "exponential, weibull or weibull_mixture.")] = None,
    decay: A[Text, o.exciting("BY", "One for each receiver, source or pair, or shared.")] = None,
    penalty: A[Text, o.exciting("NAME", "l1 removes weak links between streams.")] = None,
    fixed: Fixed = None,
    tied: Tied = None,
    parameters: A[Texts, o.search("NAME=VALUE", "A starting value; none is needed.")] = None,
    max_iterations: MaxIterations = None,
    mesh_budget: MeshBudget = None,
    max_unknowns: A[Count, o.search("N", "Lift the limit on nodes times slices.")] = None,
    max_nodes: A[Count, o.search("N", "Lift the limit on the mesh of --max-edge.")] = None,
    max_events: A[Count, o.search("N", "Lift the limit on events.")] = None,
    max_pairs: A[Count, o.search("N", "Lift the limit on pairs of events.")] = None,
    max_parameters: A[Count, o.search("N", "Lift the limit on the size of mhawkes.")] = None,
) -> None:
    """Fit a model, print its summary, and write coefs.csv, fit.shfit, the intensity and a report.

    \b
    lgcp     Hot spots in space: a log-Gaussian Cox process.
    mlgcp    The same, with measurements on each event.
    stelfi   Events in space and time that trigger others nearby.
    etas     Earthquakes, with magnitudes and aftershocks.
    hawkes   Events in time alone that trigger others.
    mhawkes  The same, with several types of event.
    """
    given = Given(locals())
    from spatiohawkes.cli.fitting import run_fit

    run_fit(given)


def surveys(
    out: Out,
    domain: A[File, o.space("FILE", "The region to map, and to give the abundance of.")] = None,
    overwrite: Overwrite = False,
    shape: Shape = None,
    points: A[Text, o.surveying("FILE", "A map of events, as FILE or FILE#LAYER.")] = None,
    effort: A[File, o.surveying("FILE", "The polygons or raster of effort for those.")] = None,
    background: A[
        Text, o.surveying("FILE", "A background sample for those, with the covariates as columns.")
    ] = None,
    transects: A[Text, o.surveying("FILE", "The lines or points that were searched.")] = None,
    sightings: A[Text, o.surveying("FILE", "What was seen from them.")] = None,
    distance: A[Text, o.surveying("COLUMN", "The sightings' distances; km for degrees.")] = None,
    distance_unit: A[Text, o.surveying("UNIT", "Of distances: m, km, ft, nmi and so on.")] = None,
    truncation: A[
        Text, o.surveying("LENGTH", "Leave out sightings beyond it; or NEAR,FAR.")
    ] = None,
    detection: A[Text, o.surveying("NAME", "half_normal (the default) or hazard_rate.")] = None,
    detection_formula: A[Text, o.surveying("TEXT", "For its scale, as '~ beaufort'.")] = None,
    bins: A[Text, o.surveying("0,D1,D2", "The edges, where distances are binned.")] = None,
    size: A[Text, o.surveying("COLUMN", "The animals in each group.")] = None,
    transect: A[Text, o.surveying("COLUMN", "Pairs each sighting with its line.")] = None,
    multipliers: A[
        Texts, o.surveying("NAME=VALUE[,SE]", "Divides the abundance; repeat for more.")
    ] = None,
    overdispersion: A[
        Flag,
        o.surveying(
            "", "Allow for clumped sightings; the default.", "--overdispersion/--no-overdispersion"
        ),
    ] = None,
    counts: A[Text, o.surveying("FILE:COLUMN", "Counts in polygons or at sites.")] = None,
    measurements: A[Text, o.surveying("FILE:COLUMN", "A value at each site.")] = None,
    family: A[
        Text, o.surveying("NAME", "Of measurements, such as tweedie; or else of counts.")
    ] = None,
    trials: A[Text, o.surveying("N", "A binomial's trials: a number or a column.")] = None,
    expected: A[Text, o.surveying("COLUMN", "Their expected counts, to map relative risk.")] = None,
    presences: A[Text, o.surveying("FILE:COLUMN", "0 or 1, at sites or in polygons.")] = None,
    area: A[Texts, o.surveying("SURVEY=N", "A site's area: a number or a column.")] = None,
    area_unit: A[Text, o.surveying("UNIT", "Of sites or strata: m2, ha, km2 and so on.")] = None,
    visits: A[Texts, o.surveying("SURVEY=N", "How often each row was covered, likewise.")] = None,
    measured: A[Texts, o.surveying("COLUMN", "Use this column, and not its layer.")] = None,
    missing: A[
        Text, o.surveying("NAME", "Rows with no result: raise (the default) or drop.")
    ] = None,
    survey_formulas: A[Texts, o.surveying("SURVEY=FORMULA", "Such as points='~ road'.")] = None,
    table: A[
        File, o.surveying("FILE", "A flat table of the program Distance; no --domain.")
    ] = None,
    point_transects: A[
        Flag, o.surveying("", "That table is of points.", "--point-transects")
    ] = None,
    effort_unit: A[Text, o.surveying("UNIT", "Of the lines' lengths in that table.")] = None,
    times: A[
        Text, o.timing("COLUMN", "The years or dates, in every survey's file.", "--time", "--times")
    ] = None,
    time_knots: A[Count, o.timing("N", "Cut those into this many equal slices.", min=1)] = None,
    time_unit: A[Text, o.timing("UNIT", "second, minute, hour, day, week or year.")] = None,
    x: X = None,
    y: Y = None,
    crs: Crs = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    outside: A[Text, o.space("RULE", "For events outside: drop, snap or raise.")] = None,
    formula: A[Text, o.background("TEXT", "Such as '~ s(elev) + offset(log(pop))'.")] = None,
    covariates: A[Texts, o.background("NAME=FILE", "A raster or a layer; repeat for more.")] = None,
    gmrf: A[Flag, o.field("", "Fit a field; the default.", "--gmrf/--no-gmrf")] = None,
    anisotropic: Anisotropic = None,
    barrier: Barrier = None,
    range_prior: RangePrior = None,
    stdev_prior: StdevPrior = None,
    max_edge: MaxEdge = None,
    fixed: Fixed = None,
    tied: Tied = None,
    max_iterations: MaxIterations = None,
    mesh_budget: MeshBudget = None,
) -> None:
    """Fit one intensity to any mix of surveys, and write the same results as `fit` does.

    Each survey is named after its option: points, transects, counts, presences or measurements.
    A --table has no coordinates, so it stands alone and gives strata in place of a map.
    """
    given = Given(locals())
    from spatiohawkes.cli.surveying import run_surveys

    run_surveys(given)


def predict(
    fit: Saved,
    out: Out,
    overwrite: Overwrite = False,
    where: A[File, o.general("FILE", "Points, polygons or times; by default a grid.")] = None,
    time: A[Texts, o.general("WHEN", "Such as 2024-05-31; repeat for more.")] = None,
    threshold: A[Number, o.general("VALUE", "Add the probability of exceeding this.")] = None,
    mark: A[Text, o.general("NAME", "For mlgcp: predict this mark's mean.")] = None,
    type: A[Text, o.general("NAME", "For a fit with types: predict this one.")] = None,
    sequence: Sequence = None,
    covariates: A[
        Texts, o.general("NAME=FILE", "Other covariates, or NAME=NUMBER; in time alone, FILE.")
    ] = None,
    shape: Shape = None,
    max_cells: MaxCells = None,
    level: Level = None,
    x: X = None,
    y: Y = None,
    crs: Crs = None,
    sheet: Sheet = None,
    layer: Layer = None,
    dayfirst: Dayfirst = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    incomplete: Incomplete = None,
) -> None:
    """Write a saved fit's intensity, with its uncertainty, on a grid or at places or times."""
    given = Given(locals())
    from spatiohawkes.cli.predicting import run_predict

    run_predict(given)


def forecast(
    fit: Saved,
    until: A[str, o.general("WHEN", "The end: a time, or a duration such as 30D.")],
    out: Out,
    overwrite: Overwrite = False,
    periods: A[Count, o.general("N", "Count events in this many equal periods.", min=1)] = None,
    where: A[File, o.general("FILE", "Polygons to count events in; by default a grid.")] = None,
    threshold: A[Count, o.general("N", "Give the chance of this many or more.", min=1)] = None,
    sequence: Sequence = None,
    covariates: Later = None,
    shape: Shape = None,
    max_cells: MaxCells = None,
    level: Level = None,
    csep: A[Flag, o.general("", "For etas: write the catalogues for pyCSEP.", "--csep")] = None,
    uncertainty: A[
        Flag,
        o.general("", "Draw the parameters too; the default.", "--uncertainty/--no-uncertainty"),
    ] = None,
    n_simulations: A[Count, o.general("N", "The futures to simulate.", min=1)] = None,
    max_events: A[Count, o.general("N", "Lift the limit on simulated events.", min=1)] = None,
    seed: Seed = None,
    crs: Crs = None,
    sheet: Sheet = None,
    layer: Layer = None,
    dayfirst: Dayfirst = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    incomplete: Incomplete = None,
) -> None:
    """Simulate what follows a saved fit's window, and write the expected counts."""
    given = Given(locals())
    from spatiohawkes.cli.predicting import run_forecast

    run_forecast(given)
