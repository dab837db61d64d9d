"""Array aliases. They tell the reader the dtype, which NumPy's stubs cannot track usefully."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
# By a coefficient's name: the value at which it is held, or the name of one to which it is tied.
Held: TypeAlias = Mapping[str, float | str]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
