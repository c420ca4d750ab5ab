import json
import os
import subprocess
import sys
import time
from dataclasses import asdict

import psutil
import pytest

from common import save_model
from emulator.load.plan import Counts, LoadPlan, count_time, percentile_ms
from emulator.load.verdict import summarize
from tests.helpers import mlcf
from tests.servers import Station, small_model


@pytest.mark.parametrize("processes", [1, 2])
def test_a_load_test_agrees_with_the_stations_own_count(tmp_path, processes):
    for seed in 0, 1:
        save_model(small_model(seed), tmp_path / str(seed))
    with Station(tmp_path / "bs", token="t") as bs:
        flags = ["--ues", 10, "--rate", 3, "--duration", 4, "--precode-every", 0.2, "--processes", processes]
        models = ["--model", tmp_path / "0", "--model", tmp_path / "1"]
        result = json.loads(
            mlcf("load", "--bs", bs.url, *flags, *models, "--json", env=os.environ | {"MLCF_TOKEN": "t"}).stdout
        )
        assert [result[key] for key in ("offered", "acknowledged", "stored", "errors")] == [120, 120, 120, 0]
        assert (result["swap"]["reached"], result["generator"]["processes"]) == (10, processes)
        assert result["precode"]["count"] > 0
        assert 'mlcf_reports_total{outcome="stored"} 120.0' in bs.http.get("/metrics").text
        assert [cell["cell"] for cell in bs.ok("GET", "/v1/cells")["cells"]] == ["default"]


def verdict(stored=2, swap=None, precode_every_s=0, operator=None, **changes):
    share = {"offered": 2, "acknowledged": {"a": 2}, "latency": {"0": 2}, "seconds": 2} | changes
    counts = {"generators": [share], "operator": asdict(operator or Counts())}
    return summarize(LoadPlan("", "", 1, 1, 2, precode_every_s, {}, swap), counts, {"a": stored}, None)


def test_the_verdict_can_fail():
    assert verdict()["passed"]
    assert verdict(stored=1)["lost"] == 1
    for failing in verdict(stored=1), verdict(errors={"x": 1}), verdict(offered=3), verdict(swap={"model": "m"}):
        assert not failing["passed"]


def test_a_test_that_did_not_do_what_it_says_fails_with_the_reason():
    answered = {"latency": {"0": 1}}
    assert verdict(precode_every_s=1, operator=Counts(**answered))["passed"]
    for failing, reason in (
        (verdict(streams_reopened=1), "streams broke off"),
        (verdict(precode_every_s=1), "no precoding"),
        (verdict(precode_every_s=1, operator=Counts(**answered, unanswered=1)), "got no answer"),
    ):
        assert not failing["passed"] and reason in failing["failures"][0]


def test_a_load_test_fails_if_its_generators_stall_and_their_users_are_stopped(bs, tmp_path):
    save_model(small_model(0), tmp_path / "m")
    flags = ["--ues", 4, "--duration", 8, "--processes", 2, "--no-swap", "--model", tmp_path / "m", "--json"]
    command = [sys.executable, "-m", "emulator", "load", "--bs", bs.url, *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as test:
        assert any(line.startswith("reporting") for line in test.stderr)
        workers = [child for child in psutil.Process(test.pid).children() if "worker" in child.cmdline()]
        for worker in workers:
            worker.suspend()
        time.sleep(6)  # Locust gives a worker up after three heartbeats of a second
        for worker in workers:
            worker.resume()
        result = json.loads(test.communicate(timeout=120)[0])
    assert (test.returncode, result["passed"], result["stopped_ues"]) == (1, False, 4)


def test_a_busy_or_late_generator_is_called_the_bottleneck():
    flags = [
        verdict(**changes)["generator"]["bottleneck"] for changes in ({}, {"cpu_share": 0.95}, {"wake_lag": {"0": 1}})
    ]
    assert flags == [False, True, True]


def test_percentiles():
    histogram = {}
    for milliseconds in range(1, 1001):
        count_time(histogram, milliseconds / 1000)
    assert [percentile_ms(histogram, share) for share in (0.5, 0.99)] == pytest.approx([500, 990], rel=0.025)
