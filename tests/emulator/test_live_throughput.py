"""With a CQI, the live link also gives an MCS and a throughput."""

import numpy as np
import pytest

import mlcf_link as ml

SCENARIO = {
    "slots": 80,
    "snr_db": 5,
    "channel": {"preset": "urban", "antennas": 8, "rx": 2, "subcarriers": 24},
    "training": {"codec": "etype2", "snapshots": 100},
    "feedback": {"cqi": "subband", "period": 2, "delay": 1},
    "ues": [{"count": 2}],
}


def test_both_links_give_the_same_throughput_and_it_lies_below_the_shannon_rate():
    direct, over_http = ml.run(SCENARIO), ml.run(SCENARIO, link="http")
    for key in "throughput_mbps", "bler", "achieved", "payload_bits":
        assert over_http[key] == pytest.approx(direct[key], rel=1e-4)
    shannon_mbps = direct.achieved * 24 * 0.18
    # Overhead takes a quarter, and the code, the steps of the MCS and the errors take the rest.
    assert 0.3 * shannon_mbps < direct.throughput_mbps < 0.76 * shannon_mbps
    assert direct.bler == pytest.approx(0.1, abs=0.05)
    assert "Throughput (Mbit/s)" in repr(direct)

    plain = ml.run(SCENARIO | {"feedback": {"period": 2, "delay": 1}})
    assert (plain.achieved, plain.payload_bits + 16) == pytest.approx((direct.achieved, direct.payload_bits))
    assert "throughput_mbps" not in plain
    assert np.sum([ue["throughput_mbps"] for ue in direct.ues]) == pytest.approx(direct.throughput_mbps)
