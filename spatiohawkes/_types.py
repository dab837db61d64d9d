"""Aliases for arrays, and for the kinds of input that users may pass."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

# These tell the reader the dtype, which NumPy's stubs cannot track usefully.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
# By a coefficient's name: the value at which it is held, or the name of one to which it is tied.
Held: TypeAlias = Mapping[str, float | str]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


class Distribution(Protocol):
    """A frozen SciPy distribution, such as `scipy.stats.gamma(2)`."""

    def logpdf(self, x: Any, /) -> Any: ...

    def cdf(self, x: Any, /) -> Any: ...


Priors: TypeAlias = Mapping[str, Distribution]
Time: TypeAlias = float | str | date | np.datetime64
Times: TypeAlias = Time | Sequence[Time] | ArrayLike
Duration: TypeAlias = float | str | timedelta | np.timedelta64

# The readers of these inputs accept objects of several optional or untyped libraries, and check
# them when they run. So the names say what is meant, and leave the type open.
# Coordinates of shape (n, 2), a table that has them, geometries, or a file's path.
Places: TypeAlias = Any
# Polygons, as geometries, a GeoDataFrame, vertices or a file's path.
Domain: TypeAlias = Any
# Rasters, layers, functions or constants by name, or one dataset, layer or file that holds them.
Covariates: TypeAlias = Any
# The moment of a prediction, as each kind of fit counts it: a `TimeAndType` in a self-exciting
# fit, a slice's index in a Cox fit, or None for all that was observed. Shared code passes it on.
When: TypeAlias = Any
