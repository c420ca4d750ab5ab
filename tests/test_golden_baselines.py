"""Stored models and reports of the codecs that need no training decode as they did.

`tests/golden/record_baselines.py` made the files. Those named `etype2-rank-1` are from the first release.
"""

import numpy as np
import pytest

from common import load_model
from common.feedback.wire import read_reports
from tests.golden.record_baselines import CASES, LATER_CASES
from tests.helpers import ROOT


@pytest.mark.parametrize("name", [*CASES, *LATER_CASES, "etype2-rank-1", "etype2-rank-1-window"])
def test_stored_reports(name):
    folder = ROOT / "tests/golden" / ("baselines-2" if name in LATER_CASES else "baselines-1")
    model, expected = load_model(folder / f"{name}.model"), np.load(folder / f"{name}.npz")["arr_0"]
    with (folder / f"{name}.reports").open("rb") as file:
        decoded = [model.decode(report).channel for report in read_reports(file)]
    np.testing.assert_allclose(decoded, expected, atol=1e-6 * abs(expected).max())
