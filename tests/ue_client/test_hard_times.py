"""A UE among models that do not fit it, namesakes, and failures."""

import subprocess
import sys

import pytest

from common import LinkError, TrainOptions, train
from tests.helpers import mlcf
from tests.servers import SMALL, channels, small_model, until
from ue_client import UE

FITTING = ["--antennas", "8", "--subcarriers", "16"]


def narrow_model():
    return train(channels(50, config=SMALL.model_copy(update={"subcarriers": 8})), TrainOptions(codec="pca"))


def reports_of(bs, cell):
    return bs.ok("GET", f"/v1/cells/{cell}")["reports"]


@pytest.mark.parametrize("misfit", ["shape", "rank"])
def test_a_ue_keeps_the_encoder_that_fits_and_says_so_once(bs, cell, caplog, misfit):
    two_rx = train(channels(50, config=SMALL.model_copy(update={"rx": 2})), TrainOptions(codec="pca"))
    bs.deploy(small_model(), cell)
    [channel] = channels(1)
    with UE(bs.url, "a", cell=cell) as ue:
        ue.report(channel)
        bs.deploy(narrow_model(), cell) if misfit == "shape" else bs.deploy(two_rx, cell, rank=2)
        ue.wait_for_model(revision=2)
        assert [ue.report(channel)["model"] for _ in range(2)] == 2 * [small_model().id]
        assert ue.send_sample(channel, slot=0)["error_db"] is None
        assert caplog.text.count(f"keeps model {small_model().id}") == 1
        bs.deploy(small_model(1), cell)
        ue.wait_for_model(revision=3)
        assert ue.report(channel)["model"] == small_model(1).id


def test_a_ue_says_so_if_a_namesake_displaces_its_reports(bs, cell, caplog):
    bs.deploy(small_model(), cell)
    with UE(bs.url, "a", cell=cell) as first, UE(bs.url, "a", cell=cell) as second:
        for channel, other in channels(4).reshape(2, 2, 1, 16, 8):
            first.report(channel)
            second.report(other)
        first.report(channel, slot=0)  # late on purpose
    assert (first.displaced, second.displaced) == (0, 2)
    assert "another UE of this name" in caplog.text


def test_the_command_rides_out_a_misfit_and_fails_beside_a_namesake(bs, cell):
    bs.deploy(model := small_model(), cell)
    command = [sys.executable, "-m", "emulator", "ue", "--bs", bs.url, "--cell", cell, "--name", "a", *FITTING]
    flags = ["--slots", "2000", "--sample-period", "2"]
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as running:
        try:
            until(lambda: reports_of(bs, cell))
            before = bs.deploy(narrow_model(), cell)["reports"]
            until(lambda: reports_of(bs, cell) > before + 10 or running.poll())
            bs.report(cell, "a", model.encode(channels(1)[0], slot=10**6))
            _, told = running.communicate(timeout=60)
        finally:
            running.kill()
    assert running.returncode == 2
    assert f"keeps model {model.id}" in told
    assert "another UE named 'a'" in told.splitlines()[-1]
    assert bs.ok("GET", f"/v1/cells/{cell}")["ues"] == 1  # the name is now the other's


def test_a_failed_command_leaves_the_cell_as_it_found_it(bs, cell):
    bs.deploy(small_model(), cell, ["old-1"])
    assert "subcarriers" in mlcf("ue", "--bs", bs.url, "--cell", cell, "--name", "old", "--count", 3, status=2).stderr
    assert [ue["ue"] for ue in bs.ok("GET", f"/v1/cells/{cell}/ues")["ues"]] == ["old-1"]


def test_a_detached_ue_can_come_back(bs, cell):
    bs.deploy(small_model(), cell)
    with UE(bs.url, "a", cell=cell) as ue:
        ue.detach()
        with pytest.raises(LinkError, match="not attached"):
            ue.report(channels(1)[0])
        ue.attach()
        assert ue.report(channels(1)[0])["outcome"] == "stored"
