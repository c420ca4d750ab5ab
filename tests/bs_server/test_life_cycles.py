"""Changing and deleting what is in use, and the log that tells of it. Two replicas share one Redis."""

import io
import json
import logging
import time
from contextlib import ExitStack

import httpx
import numpy as np
import psutil
import pytest

from bs_server import logs
from common import TrainOptions, train
from tests.servers import SMALL, RedisServer, Station, all_ended, channels, problem, small_model, until

TOKEN = "the-operators-token"
LONG_TRAINING = {"samples": 40_000, "iterations": 500, "embedding": "pca"}


@pytest.fixture(scope="module")
def replicas(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replicas")
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer(folder))
        logged = ["sh", "-c", f'exec "$@" 2>>{folder}/log', "sh"]
        settings = {"redis": redis.url.replace("redis:", "valkey:"), "token": TOKEN, "log_format": "json"}
        stations = [stack.enter_context(Station(folder, wrapper=logged, **settings)) for _ in range(2)]
        yield *stations, folder / "log"


def events(log, **fields):
    return [line for line in map(json.loads, log.read_text().splitlines()) if fields.items() <= line.items()]


def trainers(*stations):
    children = [child for bs in stations for child in psutil.Process(bs.process.pid).children()]
    return [child for child in children if "bs_server.tasks" in child.cmdline()]


def test_a_model_of_another_shape_is_warned_of_before_and_after(bs, cell):
    narrow = train(channels(50, config=SMALL.model_copy(update={"subcarriers": 8})), TrainOptions(codec="pca"))
    bs.deploy(narrow, cell, ["a"])
    model = small_model()
    assert "the model before it took 8 subcarriers" in bs.deploy(model, cell)["warnings"][0]
    bs.report(cell, "a", model.encode(channels(1)[0]))
    assert bs.deploy(model, cell, bits=6)["warnings"] == []
    asked = bs.ok("PUT", f"/v1/cells/{cell}/model?dry_run=true", json={"model": narrow.id})
    assert "1 of the cell's UEs last reported 16 subcarriers" in asked["warnings"][0]
    assert bs.ok("GET", f"/v1/cells/{cell}")["model"] == model.id
    assert bs.deploy(narrow, cell) == asked


def test_a_deleted_model_leaves_the_history_in_plain_sight(bs, cell):
    first, doomed = small_model(), small_model(11, "pca")
    for model in first, doomed, small_model(1):
        bs.deploy(model, cell)
    assert cell in bs.http.delete(f"/v1/models/{doomed.id}").headers["mlcf-warning"]
    assert [entry["model"] for entry in bs.ok("GET", f"/v1/cells/{cell}")["deleted_history"]] == [doomed.id]
    asked = bs.ok("POST", f"/v1/cells/{cell}/rollback?dry_run=true")
    assert (asked["model"], doomed.id in asked["warnings"][0]) == (first.id, True)
    assert bs.ok("POST", f"/v1/cells/{cell}/rollback") == asked


def test_a_rollback_from_a_revision_happens_once(bs, cell):
    for model in small_model(), small_model(1), small_model():
        bs.deploy(model, cell)
    once = f"/v1/cells/{cell}/rollback?if_revision=3"
    assert bs.ok("POST", once)["revision"] == 4
    for again in once, f"{once}&dry_run=true":
        assert "revision 4, not 3" in problem(bs.http.post(again), 409)
    assert bs.ok("GET", f"/v1/cells/{cell}")["model"] == small_model(1).id


def test_trainings_hold_their_dataset_until_they_are_cancelled(replicas, cell):
    first, second, log = replicas
    np.save(file := io.BytesIO(), channels(20))
    dataset = first.ok("POST", "/v1/datasets", content=file.getvalue())["id"]
    running = [first.ok("POST", "/v1/trainings", json=LONG_TRAINING | {"activate": {"cell": cell}}) for _ in range(2)]
    children = until(lambda: len(found := trainers(first, second)) == 2 and found)
    waiting = first.ok("POST", "/v1/trainings", json={"dataset": dataset, "codec": "pca"})
    assert waiting["id"] in problem(second.http.delete(f"/v1/datasets/{dataset}"), 409)
    for job in waiting, *running, waiting:  # one of those that run is on the other replica
        assert first.ok("DELETE", f"/v1/trainings/{job['id']}")["error"] == "the training was cancelled"
        assert (second.finished(job["id"])["model"], len(events(log, event="training cancelled", id=job["id"]))) == (
            None,
            1,
        )
    assert all_ended(children)
    problem(first.http.get(f"/v1/cells/{cell}"), 404)
    second.ok("DELETE", f"/v1/datasets/{dataset}")


def test_one_key_starts_one_training_and_its_death_is_logged(replicas):
    first, second, log = replicas
    key = {"Idempotency-Key": "once"}
    [job] = {bs.ok("POST", "/v1/trainings", json=LONG_TRAINING, headers=key)["id"] for bs in (first, second)}
    assert "another body" in problem(first.http.post("/v1/trainings", json={}, headers=key), 422)
    until(lambda: trainers(first, second))[0].kill()
    first.finished(job)
    assert [line["event"] for line in events(log, id=job)] == ["training queued", "training started", "training failed"]
    assert events(log, event="child process died", status=-9, level="error")
    assert second.ok("POST", "/v1/trainings", json=LONG_TRAINING, headers=key)["state"] == "failed"
    assert "failed already" in problem(first.http.delete(f"/v1/trainings/{job}"), 409)


@pytest.mark.parametrize("detaching", [0, 1])
def test_a_detached_ue_loses_its_stream_and_its_credential(replicas, cell, detaching):
    bs, _, log = replicas
    bs.deploy(small_model(), cell)
    credential = bs.ok("PUT", f"/v1/cells/{cell}/ues/a")["credential"]
    routes = f"/v1/cells/{cell}/events", f"/v1/models/{small_model().id}/encoder"
    with httpx.Client(base_url=bs.url, headers={"Authorization": f"Bearer {credential}"}, trust_env=False) as ue:
        assert ue.get(routes[1]).is_success
        with ue.stream("GET", routes[0], timeout=9) as stream:
            replicas[detaching].ok("DELETE", f"/v1/cells/{cell}/ues/a")
            assert stream.read().count(b"event: model") == 1
        for route in routes:
            assert "detached" in problem(ue.get(route), 403)
    told = [line["event"] for line in events(log, cell=cell)]
    assert told == ["cell created", "model activated", "UE attached", "UE detached"]
    assert TOKEN not in log.read_text()
    assert credential not in log.read_text()


def test_silent_ues_are_detached_in_bulk_or_by_the_time_out(replicas, cell):
    bs, route, slots = replicas[0], f"/v1/cells/{cell}/ues", iter(range(10**6))
    bs.deploy(model := small_model(), cell, ["dead", "live", "mute"])

    def report(ue):
        assert bs.report(cell, ue, model.encode(channels(1)[0], slot=next(slots))).is_success

    report("dead")
    time.sleep(2)
    report("live")
    problem(bs.http.delete(f"{route}?older_then_s=1"), 422)
    assert bs.ok("DELETE", f"{route}?older_than_s=2") == {"detached": ["dead"]}
    assert bs.ok("PUT", f"{route}/dead")["new"]
    report("dead")
    assert bs.ok("PUT", f"/v1/cells/{cell}/timeout", json={"ue_timeout_s": 2})["ue_timeout_s"] == 2
    until(lambda: report("live") or [ue["ue"] for ue in bs.ok("GET", route)["ues"]] == ["live"])
    assert bs.ok("DELETE", route) == {"detached": ["live"]}


def test_a_line_of_the_log_is_one_line_without_secrets():
    record = logging.makeLogRecord({"msg": "UE attached", "levelname": "INFO", "fields": {"ue": f"a\nb {TOKEN}"}})
    assert logs.LineFormatter(False, [TOKEN]).format(record).endswith('ue="a\\nb ***"')
    assert json.loads(logs.LineFormatter(True, [TOKEN]).format(record))["ue"] == "a\nb ***"
