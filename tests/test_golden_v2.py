"""Version 2 of reports and of a model's halves, and a store that holds a codec's memory.

`python -m tests.test_golden_v2` recorded the files. They stand for users' files, so they stay as they are.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from common import ChannelConfig, FeedbackRate, TrainOptions, load_model, save_model, train
from common.channel import draw_tracks
from common.core.packing import unpack
from common.core.snapshots import as_snapshots
from common.evaluation.series import decode_all, encode_all, leading_axes
from common.feedback.wire import channel_from_map, read_reports
from tests.helpers import ROOT
from tests.servers import Station, channels
from tests.toy_codecs import installed

pytestmark = pytest.mark.usefixtures("toy_codecs")
FOLDER = ROOT / "tests/golden/v2"
CASES = {
    "layers": ({"codec": "type1", "subband_rows": 2}, FeedbackRate(rank="auto")),
    "memory": ({"codec": "delta", "memory": True}, FeedbackRate(rank=2)),
}


def stored(name):
    with (FOLDER / f"{name}.reports").open("rb") as file:
        return load_model(FOLDER / f"{name}.model"), list(read_reports(file))


@pytest.mark.parametrize("name", CASES)
def test_model_and_report_files(name):
    model, reports = stored(name)
    assert unpack(model.decoder_half)["version"] == reports[0].to_map()["v"] == 2
    assert leading_axes(reports) == (2, 3)
    decoded = [known.channel for known in decode_all(model, reports)]
    np.testing.assert_allclose(decoded, np.load(FOLDER / f"{name}.decoded.npy"), atol=1e-9)


def test_a_stored_state_can_still_be_built_on(tmp_path):
    shutil.copytree(FOLDER / "data", tmp_path, dirs_exist_ok=True)
    _, reports = stored("memory")
    with Station(tmp_path) as bs:
        assert bs.ok("GET", "/v1/cells/default")["rank"] == 2
        assert bs.report("default", "a", reports[2]).json()["base"] == reports[2].base is not None
        answer = bs.http.get("/v1/cells/default/ues/a/csi", headers={"Accept": "application/msgpack"})
    expected = np.load(FOLDER / "memory.decoded.npy")[2]
    np.testing.assert_allclose(channel_from_map(unpack(answer.content)["csi"]), expected, atol=1e-6)


def record():
    FOLDER.mkdir(exist_ok=True)
    config = ChannelConfig(antennas=8, subcarriers=6, rx=4, polarization="cross", profile="C")
    tracks = as_snapshots(draw_tracks(config, 2, np.arange(3) * 5e-3, np.random.default_rng(0)))
    for name, (options, rate) in CASES.items():
        model = train(channels(20, 0, config), TrainOptions(**options), baselines=False)
        reports = list(encode_all(model, tracks, rate))
        save_model(model, FOLDER / f"{name}.model")
        (FOLDER / f"{name}.reports").write_bytes(b"".join(report.to_bytes() for report in reports))
        np.save(FOLDER / f"{name}.decoded.npy", [known.channel for known in decode_all(model, reports)])
    with Station(FOLDER / "data") as bs:
        bs.deploy(model, ues=["a"], rank=2)
        for report in reports[:2]:
            bs.report("default", "a", report).raise_for_status()
        bs.process.terminate()
        bs.process.wait()
    shutil.rmtree(FOLDER / "data/scratch")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as site, installed(Path(site)):
        record()
