# The public names. Type checkers read this file, and so does __init__.py.

from . import datasets as datasets
from ._version import __version__ as __version__
from .api.array import fit_array_hawkes as fit_array_hawkes, sim_array_hawkes as sim_array_hawkes
from .api.classifier import HawkesClassifier as HawkesClassifier
from .api.compare import compare as compare
from .api.cox import fit_lgcp as fit_lgcp, fit_mlgcp as fit_mlgcp
from .api.cox_simulation import sim_lgcp as sim_lgcp, sim_mlgcp as sim_mlgcp
from .api.effects import get_effects as get_effects, show_effects as show_effects
from .api.geotiff import write_geotiff as write_geotiff
from .api.load import load as load
from .api.quantiles import get_quantiles as get_quantiles, show_quantiles as show_quantiles
from .api.self_exciting import fit_etas as fit_etas, fit_stelfi as fit_stelfi
from .api.self_exciting_simulation import sim_stelfi as sim_stelfi
from .api.show_abundance import show_abundance as show_abundance
from .api.show_array import (
    get_daily_pattern as get_daily_pattern,
    show_daily_pattern as show_daily_pattern,
    show_recorder_coefs as show_recorder_coefs,
)
from .api.show_space import (
    get_fields as get_fields,
    show_field as show_field,
    show_k_function as show_k_function,
    show_lambda as show_lambda,
    show_residuals as show_residuals,
)
from .api.show_time import (
    compensator_differences as compensator_differences,
    show_excitation as show_excitation,
    show_families as show_families,
    show_hawkes as show_hawkes,
    show_hawkes_gof as show_hawkes_gof,
    show_hawkes_qq as show_hawkes_qq,
    show_multivariate_hawkes as show_multivariate_hawkes,
)
from .api.show_types import show_relative_risk as show_relative_risk, show_shares as show_shares
from .api.simulation_study import simulation_study as simulation_study
from .api.surveys import (
    fit_surveys as fit_surveys,
    get_detection as get_detection,
    show_detection as show_detection,
)
from .api.temporal import (
    fit_hawkes as fit_hawkes,
    fit_hawkes_cbf as fit_hawkes_cbf,
    fit_mhawkes as fit_mhawkes,
)
from .api.temporal_simulation import sim_hawkes as sim_hawkes, sim_mhawkes as sim_mhawkes
from .errors import (
    AdjustmentWarning as AdjustmentWarning,
    ConvergenceWarning as ConvergenceWarning,
    Finding as Finding,
    InputError as InputError,
    InputWarning as InputWarning,
)
from .excitation.user_kernels import Delay as Delay, Spread as Spread
from .integration.mesh import (
    Mesh as Mesh,
    build_mesh as build_mesh,
    get_weights as get_weights,
    meshmetrics as meshmetrics,
)
from .io.events import read_events as read_events
from .observations.survey_inputs.counts import Counts as Counts, Presences as Presences
from .observations.survey_inputs.measurements import Measurements as Measurements
from .observations.survey_inputs.points import Points as Points
from .observations.survey_inputs.transects import Transects as Transects
from .results.array import ArrayFit as ArrayFit
from .results.cox import CoxFit as CoxFit
from .results.fit import Fit as Fit, get_coefs as get_coefs
from .results.forecast import Forecast as Forecast, SpatialForecast as SpatialForecast
from .results.marked import MarkedFit as MarkedFit
from .results.multitype import MultitypeFit as MultitypeFit
from .results.score import Score as Score
from .results.self_exciting import SelfExcitingFit as SelfExcitingFit
from .results.strata import StratifiedFit as StratifiedFit
from .results.surveys import SurveyFit as SurveyFit
from .results.temporal import MultivariateFit as MultivariateFit, TemporalFit as TemporalFit
from .results.wald import HypothesisTest as HypothesisTest
