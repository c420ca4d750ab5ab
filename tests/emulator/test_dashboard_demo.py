"""`mlcf demo --watch`, the link that people watch the dashboard with."""

import json
import signal
import subprocess
import sys

from emulator.station.control import Operator
from tests.helpers import mlcf

SMALL = ["--preset=urban", "--antennas=8", "--subcarriers=24", "--codec=type1", "--ues=2", "--slots=4", "--json"]


def test_the_demo_takes_a_channel_and_feedback_timing_and_outlives_its_ues(tmp_path):
    timing = ["--rank=2", "--period=2", "--delay=3", "--predict=auto"]
    command = [sys.executable, "-m", "emulator", "demo", "--watch", *SMALL, *timing]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as demo:
        try:
            announcement = next(line for line in demo.stderr if "The link keeps running" in line)
            with Operator(announcement.split()[1].rstrip("/")) as operator:
                ues = operator.call("GET", "/v1/cells/default/ues")["ues"]
                assert [(ue["shape"], ue["rank"], ue["ahead"]) for ue in ues] == [([4, 24, 8], 2, 3)] * 2
                [model] = operator.call("GET", "/v1/models")["models"]
                assert model["training"]["options"]["facts"] == {"ports": "2x2", "panel_shape": "2x2x2"}

                operator.call("DELETE", "/v1/cells/default/ues")
                assert "a UE was detached" in demo.stderr.readline()
                assert operator.cell("default")["ues"] == 0
            demo.send_signal(signal.SIGINT)
            demo.wait(60)
        finally:
            demo.kill()
        result = json.loads(demo.stdout.read())
    assert demo.returncode == 0
    assert (result["rank"], result["predict"]) == (2, 3)


def test_a_channel_flag_beside_a_file_is_refused(tmp_path):
    refusal = mlcf("demo", "--data=mine.npy", "--preset=urban", status=2, cwd=tmp_path).stderr
    assert "--preset is for generated channels" in refusal
