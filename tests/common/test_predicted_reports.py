"""The key `ahead`, by which a report says that it is a prediction."""

import numpy as np
import pytest

from common import FeedbackRate, Report, ReportError
from common.channel import draw_tracks
from common.core.snapshots import as_snapshots
from common.evaluation.series import Conditions, encode_all, follow
from tests.servers import SMALL, small_model

STORED = b"\x86\xa1v\x02\xa5model\xa2ab\xa4slot\x07\xa5shape\x93\x01\x02\x03\xa5ahead\x05\xa7payload\xc4\x01\xff"


def test_the_stored_form():
    report = Report("ab", 7, (1, 2, 3), FeedbackRate(), b"\xff", ahead=5)
    assert report.to_bytes() == STORED
    assert Report.from_bytes(STORED) == report


@pytest.mark.parametrize("change", [{"ahead": 0}, {"ahead": 1.5}, {"ahead": True}, {"ahead": 2**53}, {"v": 1}])
def test_a_wrong_horizon_is_refused(change):
    with pytest.raises(ReportError, match="ahead"):
        Report.from_map(Report.from_bytes(STORED).to_map() | change)


def test_it_follows_the_setting_and_never_the_channel_and_its_bytes_are_counted():
    model = small_model()
    tracks = as_snapshots(draw_tracks(SMALL, 1, np.arange(12) * 1e-3, np.random.default_rng(0)))
    predicting, holding = Conditions(predict=2), Conditions(predict=2, predictor="hold")
    assert {report.ahead for report in encode_all(model, tracks, FeedbackRate(), predicting)} == {2}
    assert {report.ahead for report in encode_all(model, tracks, FeedbackRate(), holding)} == {None}
    marked, plain = (next(follow(model, tracks, FeedbackRate(), each)).report_bytes for each in (predicting, holding))
    assert marked - plain == len(b"\xa5ahead\x02")
