"""What earlier releases stored still opens whole. `tests/golden/record.py` made the files."""

import json
import shutil
import sqlite3
from contextlib import ExitStack, closing

import msgpack
import numpy as np
import pytest
import redis

from common import load_model
from common.feedback.wire import read_reports
from tests.helpers import ROOT, mlcf
from tests.servers import RedisServer, Station

pytestmark = pytest.mark.parametrize("folder", [ROOT / "tests/golden/v1"], ids=lambda path: path.name)


def assert_contains(actual, expected):
    """Later releases may add keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_contains(actual[key], value)
    elif isinstance(expected, list):
        for pair in zip(actual, expected, strict=True):
            assert_contains(*pair)
    else:
        assert actual == (pytest.approx(expected, rel=1e-6) if isinstance(expected, float) else expected)


@pytest.mark.parametrize("codec", ["mlcf", "pca"])
def test_model_and_report_files(folder, codec):
    model = load_model(folder / f"{codec}.model")
    with (folder / f"{codec}.reports").open("rb") as file:
        decoded = [model.decode(report).channel for report in read_reports(file)]
    np.testing.assert_allclose(decoded, np.load(folder / f"{codec}.decoded.npy"), rtol=1e-6)


@pytest.mark.parametrize("store", ["sqlite", "redis"])
def test_the_stations_state(folder, store, tmp_path):
    with ExitStack() as stack:
        settings = {}
        if store == "sqlite":
            shutil.copytree(folder / "data", tmp_path, dirs_exist_ok=True)
        else:
            settings["redis"] = stack.enter_context(RedisServer(tmp_path)).url
            client = stack.enter_context(redis.Redis.from_url(settings["redis"]))
            for key, value in msgpack.unpackb((folder / "redis.keys").read_bytes()).items():
                match value:
                    case dict():
                        client.hset(key, mapping=value)
                    case list():
                        client.rpush(key, *value)
                    case _:
                        client.set(key, value)
        bs = stack.enter_context(Station(tmp_path, **settings))
        answers = json.loads((folder / f"{store}.json").read_text())
        for route, expected in answers.items():
            assert_contains(bs.ok("GET", f"/v1/{route}"), expected)
        assert bs.ok("POST", "/v1/cells/default/rollback")["model"] == answers["models"]["models"][0]["id"]
        job = bs.ok("POST", "/v1/trainings", json={"dataset": answers["datasets"]["datasets"][0]["id"], "codec": "pca"})
        assert bs.finished(job["id"])["state"] == "succeeded"


def test_a_data_folder_of_a_later_release_is_left_alone(folder, tmp_path):
    shutil.copytree(folder / "data", tmp_path, dirs_exist_ok=True)
    with closing(sqlite3.connect(tmp_path / "state.sqlite3")) as database:
        database.execute("PRAGMA user_version = 999")
    assert "upgrade" in mlcf("serve", "--port", 0, "--data-dir", tmp_path, status=2).stderr
