"""Point processes in space and time: log-Gaussian Cox, self-exciting and Hawkes.

The names exported here, and the members of the objects that they return, are the public
interface. Modules below this one may change between releases.
"""

from typing import TYPE_CHECKING

from spatiohawkes import datasets
from spatiohawkes._version import __version__ as __version__
from spatiohawkes.api.array import fit_array_hawkes, sim_array_hawkes
from spatiohawkes.api.compare import compare
from spatiohawkes.api.cox import fit_lgcp, fit_mlgcp
from spatiohawkes.api.cox_simulation import sim_lgcp, sim_mlgcp
from spatiohawkes.api.effects import get_effects, show_effects
from spatiohawkes.api.geotiff import write_geotiff
from spatiohawkes.api.load import load
from spatiohawkes.api.self_exciting import fit_etas, fit_stelfi
from spatiohawkes.api.self_exciting_simulation import sim_stelfi
from spatiohawkes.api.show_array import get_daily_pattern, show_daily_pattern, show_recorder_coefs
from spatiohawkes.api.show_space import (
    get_fields,
    show_field,
    show_k_function,
    show_lambda,
    show_residuals,
)
from spatiohawkes.api.show_time import (
    compensator_differences,
    show_excitation,
    show_hawkes,
    show_hawkes_gof,
    show_hawkes_qq,
    show_multivariate_hawkes,
)
from spatiohawkes.api.simulation_study import simulation_study
from spatiohawkes.api.temporal import fit_hawkes, fit_hawkes_cbf, fit_mhawkes
from spatiohawkes.api.temporal_simulation import sim_hawkes, sim_mhawkes
from spatiohawkes.errors import (
    AdjustmentWarning,
    ConvergenceWarning,
    Finding,
    InputError,
    InputWarning,
)
from spatiohawkes.io.events import read_events
from spatiohawkes.results.array import ArrayFit
from spatiohawkes.results.cox import CoxFit
from spatiohawkes.results.fit import Fit, get_coefs
from spatiohawkes.results.forecast import Forecast, SpatialForecast
from spatiohawkes.results.marked import MarkedFit
from spatiohawkes.results.score import Score
from spatiohawkes.results.self_exciting import SelfExcitingFit
from spatiohawkes.results.stelfi_families import show_families
from spatiohawkes.results.temporal import MultivariateFit, TemporalFit
from spatiohawkes.results.wald import HypothesisTest
from spatiohawkes.support.mesh import Mesh, build_mesh, get_weights, meshmetrics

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
    from spatiohawkes.api.classifier import HawkesClassifier as HawkesClassifier
else:

    def __getattr__(name: str) -> type:
        if name != "HawkesClassifier":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        try:
            from spatiohawkes.api.classifier import HawkesClassifier
        except ModuleNotFoundError as error:
            if (error.name or "").partition(".")[0] != "sklearn":
                raise
            raise ImportError(
                'HawkesClassifier needs scikit-learn. In the checkout: pip install ".[classify]"'
            ) from error
        return HawkesClassifier
