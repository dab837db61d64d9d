"""Another name for `spatiohawkes.meshing`.

Nothing here relies on it, so any other `meshing`, installed or the user's own, may take its place.
"""

from spatiohawkes.meshing import *  # noqa: F403
from spatiohawkes.meshing import __all__, __path__  # noqa: F401
