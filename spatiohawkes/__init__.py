"""Point processes in space and time: log-Gaussian Cox, self-exciting and Hawkes.

The names exported here, and the members of the objects that they return, are the public
interface. Modules below this one may change between releases.
"""

from spatiohawkes.errors import ConvergenceWarning, InputError, InputWarning
from spatiohawkes.mesh import Mesh, build_mesh, get_weights, meshmetrics
from spatiohawkes.models.lgcp.fit import fit_lgcp
from spatiohawkes.models.lgcp.simulate import sim_lgcp
from spatiohawkes.models.spatial_fit import get_fields, show_field, show_lambda
from spatiohawkes.models.stelfi.fit import fit_stelfi
from spatiohawkes.models.stelfi.simulate import sim_stelfi
from spatiohawkes.results.findings import Finding
from spatiohawkes.results.fit import Fit, get_coefs

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Finding",
    "Fit",
    "InputError",
    "InputWarning",
    "Mesh",
    "build_mesh",
    "fit_lgcp",
    "fit_stelfi",
    "get_coefs",
    "get_fields",
    "get_weights",
    "meshmetrics",
    "show_field",
    "show_lambda",
    "sim_lgcp",
    "sim_stelfi",
]
