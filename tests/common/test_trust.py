"""How far the BS trusts a report, against what such reports really achieve."""

import numpy as np
import pytest

import mlcf_link as ml
from common import FeedbackRate, eigen_directions
from common.feedback.trust import UNKNOWN_SIMILARITY, usual_similarity
from common.mimo.layers import subspace_similarity

CELL = {"preset": "urban", "antennas": 16, "rx": 2, "subcarriers": 24}


def test_measured_points_are_met_and_the_error_follows_a_power_law_between_and_beyond_them():
    record = {"similarity": [[1, 100, 0.8], [1, 400, 0.95], [2, 200, 0.7]]}
    assert usual_similarity(record, 1, 100) == pytest.approx(0.8)
    assert usual_similarity(record, 1, 200) == pytest.approx(1 - np.sqrt(0.2 * 0.05))
    assert usual_similarity(record, 1, 800) == pytest.approx(1 - 0.05 * 2**-0.7)
    assert usual_similarity(record, 4, 400) == pytest.approx(0.7)


def test_a_model_of_an_earlier_release_is_trusted_by_its_validation():
    record = {"validation": {"sgcs": 0.9, "payload_bits": 768}}
    assert usual_similarity(record, 1, 768) == pytest.approx(0.9)
    assert usual_similarity(record, 2, 768) < 0.9 < usual_similarity(record, 1, 4096)


@pytest.mark.parametrize(
    "record", [{}, {"validation": {"sgcs": None}}, {"similarity": [[0, 1, 0.5], "x", [1, 9, 2.0]]}]
)
def test_a_record_without_usable_points_gives_the_default(record):
    assert usual_similarity(record, 1, 100) == UNKNOWN_SIMILARITY


@pytest.mark.parametrize(("budget", "rank"), [(200, 1), (1000, 1), (1000, 2)])
def test_the_trust_in_a_report_is_what_its_like_achieve_on_other_channels(budget, rank):
    model = ml.train(ml.generate(400, seed=1, **CELL), codec="dft")
    channels = np.asarray(ml.generate(100, seed=2, **CELL))
    known = [model.decode(model.encode(h, FeedbackRate(budget=budget, rank=rank))) for h in channels]
    found = [
        subspace_similarity(eigen_directions(h, rank), k.directions()) for h, k in zip(channels, known, strict=True)
    ]
    error = np.std(found) * np.sqrt(1 / 20 + 1 / 100)  # of the difference of the two means
    assert known[0].usual_sgcs == pytest.approx(np.mean(found), abs=3 * error)
