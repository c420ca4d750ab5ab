import numpy as np
import pytest

from common import ChannelConfig
from common.mimo.metrics import snapshot_scores
from tests.servers import channels


def test_scores_equal_their_definitions():
    config = ChannelConfig(antennas=6, subcarriers=10, rx=2)
    true = channels(1, 0, config)[0].astype(complex)
    estimate = true + 0.7 * channels(1, 1, config)[0]

    def top(block):
        rows = block.reshape(-1, 6)
        return np.linalg.eigh(rows.conj().T @ rows)[1][:, -1]

    rows = zip(true.reshape(-1, 6), estimate.reshape(-1, 6), strict=True)
    expected = (
        np.linalg.norm(true - estimate) ** 2 / np.linalg.norm(true) ** 2,
        np.mean([abs(np.vdot(h, g)) / np.linalg.norm(h) / np.linalg.norm(g) for h, g in rows]),
        np.mean([abs(np.vdot(top(true[:, s : s + 4]), top(estimate[:, s : s + 4]))) ** 2 for s in (0, 4, 8)]),
    )
    for scale in (1, 1e-200, 1e200):
        assert snapshot_scores(true * scale, estimate * scale) == pytest.approx(expected)


def test_null_subcarriers_do_not_count_but_a_null_estimate_does():
    true = channels(1)[0]
    true[:, :5] = 0
    assert snapshot_scores(true, true) == pytest.approx((0, 1, 1))
    assert snapshot_scores(true, 0 * true) == pytest.approx((1, 0, 0))
