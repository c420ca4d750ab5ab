"""Real base stations and Redis servers on loopback, which tests may kill and restart."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import numpy as np
import psutil
import pytest

from common import ChannelConfig, TrainOptions, draw_drops, train
from common.core.packing import pack
from common.feedback.wire import channel_to_map
from common.files.model_file import model_to_bytes
from tests.shared import shared

SMALL = ChannelConfig(antennas=8, subcarriers=16, azimuth_spread_deg=60)
QUICK = {"ratio": "1/8", "embedding": "pca", "landmarks": 60, "neighbors": 16, "samples": 600, "iterations": 3}


def channels(count, seed=100, config=SMALL):
    return draw_drops(config, count, np.random.default_rng(seed))


@shared
def small_model(seed=0, codec="mlcf"):
    return train(channels(200, seed), TrainOptions(codec=codec, seed=seed, **QUICK))


def need(program):
    path = shutil.which(program)
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {program}")
    return path


def free_port():
    """From below the range that the system hands out, so that no client takes it while its server restarts."""
    while True:
        port = int.from_bytes(os.urandom(2)) % 20_000 + 10_000
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError, ConnectionError, psutil.NoSuchProcess):
            if result := condition():
                return result
        time.sleep(0.03)
    pytest.fail(f"the condition did not come true in {seconds} s")


def all_ended(processes):
    return not any(process.is_running() and process.status() != psutil.STATUS_ZOMBIE for process in processes)


class Process:
    process = None

    def launch(self, command, environment=None):
        self.process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, start_new_session=True)

    def kill(self):
        if self.process:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()


class RedisServer(Process):
    def __init__(self, folder, *options):
        self.folder, self.port, self.options = folder, free_port(), options
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def start(self):
        options = ["--bind", "127.0.0.1", "--port", self.port, "--dir", self.folder, "--appendonly", "yes"]
        self.launch([need("redis-server"), *map(str, options), *self.options])
        until(self._answers)
        return self

    def _answers(self):
        with socket.create_connection(("127.0.0.1", self.port)) as connection:
            connection.sendall(b"DBSIZE\r\n")
            return connection.recv(64).startswith(b":")


class Station(Process):
    """`settings` become MLCF_* variables. `http` is the operator's client."""

    def __init__(self, folder, *, wrapper=(), **settings):
        self.port, self.wrapper = free_port(), wrapper
        self.url = f"http://127.0.0.1:{self.port}"
        self.settings = {"port": self.port, "data_dir": folder, **settings}
        headers = {"Authorization": f"Bearer {settings['token']}"} if "token" in settings else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)

    def start(self, ready="/health/ready"):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("MLCF_")}
        settings = {f"MLCF_{name.upper()}": str(value) for name, value in self.settings.items()}
        self.launch([*self.wrapper, sys.executable, "-m", "emulator", "serve"], inherited | settings)
        until(lambda: self.http.get(ready).status_code == 200)
        return self

    def ok(self, method, path, **options):
        response = self.http.request(method, path, **options)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def deploy(self, model, cell="default", ues=(), **rate):
        self.ok("POST", "/v1/models", content=model_to_bytes(model))
        for ue in ues:
            self.ok("PUT", f"/v1/cells/{cell}/ues/{ue}")
        return self.ok("PUT", f"/v1/cells/{cell}/model", json={"model": model.id, **rate})

    def report(self, cell, ue, report, truth=None):
        side_channel = {} if truth is None else {"truth": channel_to_map(truth)}
        return self.http.post(f"/v1/cells/{cell}/ues/{ue}/reports", content=pack(report.to_map() | side_channel))

    def finished(self, job_id):
        return until(
            lambda: (job := self.ok("GET", f"/v1/trainings/{job_id}"))["state"] in ("succeeded", "failed") and job, 120
        )


def problem(response, status):
    """Check that this is a problem document with `status`, and give its detail."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    if status in (429, 503):
        assert int(response.headers["retry-after"]) > 0
    return response.json()["detail"]


def ageless(precoding):
    """Without the ages, which grow between two requests."""
    return precoding | {"ues": [ue | {"age_s": None} for ue in precoding["ues"]]}
