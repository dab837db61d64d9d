import subprocess
import sys

import pytest

import spatiohawkes as sh


def test_help_loads_no_numerical_library():
    code = (
        "import sys; from spatiohawkes.cli.main import main; main(['fit', '--help']); "
        "sys.exit(', '.join({'numpy', 'pandas'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_every_name_is_listed_and_imported_by_a_star():
    scope = {}
    exec("from spatiohawkes import *", scope)
    assert {"fit_lgcp", "datasets", "InputError"} <= set(scope) & set(dir(sh))
    assert "HawkesClassifier" not in scope
    with pytest.raises(AttributeError, match="fit_lgpc"):
        _ = sh.fit_lgpc
