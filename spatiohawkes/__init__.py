"""Point processes in space and time: log-Gaussian Cox, self-exciting and Hawkes.

The names exported here, and the members of the objects that they return, are the public
interface. Modules below this one may change between releases.
"""

from typing import TYPE_CHECKING

from spatiohawkes import datasets
from spatiohawkes.errors import AdjustmentWarning, ConvergenceWarning, InputError, InputWarning
from spatiohawkes.files.events import read_events
from spatiohawkes.mesh import Mesh, build_mesh, get_weights, meshmetrics
from spatiohawkes.models.array.fit import fit_array_hawkes
from spatiohawkes.models.array.result import ArrayFit
from spatiohawkes.models.array.show import (
    get_daily_pattern,
    show_daily_pattern,
    show_recorder_coefs,
)
from spatiohawkes.models.array.simulate import sim_array_hawkes
from spatiohawkes.models.effects import get_effects, show_effects
from spatiohawkes.models.lgcp.fit import fit_lgcp, fit_mlgcp
from spatiohawkes.models.lgcp.marked_result import MarkedFit
from spatiohawkes.models.lgcp.result import CoxFit
from spatiohawkes.models.lgcp.simulate import sim_lgcp, sim_mlgcp
from spatiohawkes.models.spatial_show import (
    get_fields,
    show_field,
    show_k_function,
    show_lambda,
    show_residuals,
)
from spatiohawkes.models.stelfi.families import show_families
from spatiohawkes.models.stelfi.fit import fit_etas, fit_stelfi
from spatiohawkes.models.stelfi.result import SelfExcitingFit
from spatiohawkes.models.stelfi.simulate import sim_stelfi
from spatiohawkes.models.temporal.fit import fit_hawkes, fit_hawkes_cbf
from spatiohawkes.models.temporal.fit_multivariate import fit_mhawkes
from spatiohawkes.models.temporal.multivariate_result import MultivariateFit
from spatiohawkes.models.temporal.result import TemporalFit
from spatiohawkes.models.temporal.show import show_hawkes, show_hawkes_gof, show_multivariate_hawkes
from spatiohawkes.models.temporal.simulate import sim_hawkes, sim_mhawkes
from spatiohawkes.models.temporal.stream_fit import compensator_differences
from spatiohawkes.results.compare import compare
from spatiohawkes.results.decomposition import show_excitation
from spatiohawkes.results.findings import Finding
from spatiohawkes.results.fit import Fit, get_coefs
from spatiohawkes.results.forecast import Forecast
from spatiohawkes.results.geotiff import write_geotiff
from spatiohawkes.results.rescaling import show_hawkes_qq
from spatiohawkes.results.score import Score
from spatiohawkes.results.spatial_forecast import SpatialForecast
from spatiohawkes.results.study import simulation_study
from spatiohawkes.results.wald import HypothesisTest
from spatiohawkes.storage.archive import load

__version__ = "0.1.0"

__all__ = [
    "AdjustmentWarning",
    "ArrayFit",
    "ConvergenceWarning",
    "CoxFit",
    "Finding",
    "Fit",
    "Forecast",
    "HypothesisTest",
    "InputError",
    "InputWarning",
    "MarkedFit",
    "Mesh",
    "MultivariateFit",
    "Score",
    "SelfExcitingFit",
    "SpatialForecast",
    "TemporalFit",
    "build_mesh",
    "compare",
    "compensator_differences",
    "datasets",
    "fit_array_hawkes",
    "fit_etas",
    "fit_hawkes",
    "fit_hawkes_cbf",
    "fit_lgcp",
    "fit_mhawkes",
    "fit_mlgcp",
    "fit_stelfi",
    "get_coefs",
    "get_daily_pattern",
    "get_effects",
    "get_fields",
    "get_weights",
    "load",
    "meshmetrics",
    "read_events",
    "show_daily_pattern",
    "show_effects",
    "show_excitation",
    "show_families",
    "show_field",
    "show_hawkes",
    "show_hawkes_gof",
    "show_hawkes_qq",
    "show_k_function",
    "show_lambda",
    "show_multivariate_hawkes",
    "show_recorder_coefs",
    "show_residuals",
    "sim_array_hawkes",
    "sim_hawkes",
    "sim_lgcp",
    "sim_mhawkes",
    "sim_mlgcp",
    "sim_stelfi",
    "simulation_study",
    "write_geotiff",
]

# Not in __all__, since `import *` would then need scikit-learn.
if TYPE_CHECKING:
    from spatiohawkes.models.classifier.estimator import HawkesClassifier as HawkesClassifier
else:

    def __getattr__(name: str) -> type:
        if name != "HawkesClassifier":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        try:
            from spatiohawkes.models.classifier.estimator import HawkesClassifier
        except ModuleNotFoundError as error:
            if (error.name or "").partition(".")[0] != "sklearn":
                raise
            raise ImportError(
                'HawkesClassifier needs scikit-learn. In the checkout: pip install ".[classify]"'
            ) from error
        return HawkesClassifier
