"""Stored models and reports of the codecs that need no training decode as they did.

`tests/golden/record_baselines.py` made the files. Those named `etype2-rank-1` are from the first release.
"""

import numpy as np
import pytest

from common import load_model
from common.feedback.wire import read_reports
from tests.golden.record_baselines import CASES
from tests.helpers import ROOT

FOLDER = ROOT / "tests/golden/baselines-1"


@pytest.mark.parametrize("name", [*CASES, "etype2-rank-1", "etype2-rank-1-window"])
def test_stored_reports(name):
    model, expected = load_model(FOLDER / f"{name}.model"), np.load(FOLDER / f"{name}.npz")["arr_0"]
    with (FOLDER / f"{name}.reports").open("rb") as file:
        decoded = [model.decode(report).channel for report in read_reports(file)]
    np.testing.assert_allclose(decoded, expected, atol=1e-6 * abs(expected).max())
