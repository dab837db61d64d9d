"""A file that was fitted when `exp10(x)` meant x ** 10 keeps that meaning."""

import numpy as np
import pandas as pd

import spatiohawkes as sh
from spatiohawkes.formulas import formula
from spatiohawkes.saving import archive


def test_an_old_file_predicts_as_it_did(tmp_path, monkeypatch):
    times = sh.sim_hawkes(2.0, 0.5, 2.0, window=(0, 100), seed=1)
    with monkeypatch.context() as old:
        old.setattr(formula, "_exp10", lambda values: np.power(values, 10))
        old.setattr(archive, "VERSION", 2)
        fit = sh.fit_hawkes(times, formula="~ exp10((t+1)/100)", kernel=None)
        expected = fit.predict()
        fit.save(tmp_path / "old.shfit")
    opened = sh.load(tmp_path / "old.shfit")
    pd.testing.assert_frame_equal(opened.predict(), expected)
    assert "np.power((t + 1) / 100, 10)" in opened.coefs.index
