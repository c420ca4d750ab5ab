"""Real processes that die, and a disk that fills."""

import io
import itertools
import json
import random
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

from common.files.model_file import model_from_bytes, model_to_bytes
from tests.servers import SMALL, RedisServer, Station, ageless, all_ended, channels, problem, small_model, until
from ue_client import UE

LONG_TRAINING = {"samples": 40_000, "iterations": 500, "embedding": "pca", "activate": {}}


@contextmanager
def in_background(*loops):
    """Call each of `loops` again and again on a thread, for at most four minutes."""
    stop, deadline = threading.Event(), time.monotonic() + 240

    def repeat(loop):
        for turn in itertools.count():
            if stop.is_set() or time.monotonic() > deadline:
                return
            try:
                loop(turn)
            except httpx.TransportError:
                stop.wait(0.05)

    with ThreadPoolExecutor(len(loops)) as pool:
        running = [pool.submit(repeat, loop) for loop in loops]
        try:
            yield
        finally:
            stop.set()
        for future in running:
            future.result()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def trainer_of(bs):
    children = until(lambda: [c for c in psutil.Process(bs.process.pid).children() if "bs_server.tasks" in c.cmdline()])
    return children[0]


def test_nothing_acknowledged_is_lost_in_twenty_kills_under_load(tmp_path):
    base, rng = small_model(), random.Random(0)
    report, names = base.encode(channels(1)[0]), ["a", "b", "c"]
    slots, counts, attached, models, revisions = dict.fromkeys(names, -1), dict.fromkeys(names, 0), [], [], [0]

    def reporter(name):
        def loop(turn):
            assert bs.report("default", name, replace(report, slot=turn)).json()["outcome"] == "stored"
            slots[name], counts[name] = turn, counts[name] + 1

        return loop

    def operator(turn):
        model = type(base)(base.encoder_half, base.decoder_half, {"turn": turn})
        attached.append(bs.ok("PUT", f"/v1/cells/default/ues/extra-{turn}")["ue"])
        models.append(bs.ok("POST", "/v1/models", content=model_to_bytes(model))["id"])
        revisions.append(bs.ok("PUT", "/v1/cells/default/model", json={"model": model.id})["revision"])

    with Station(tmp_path, max_models=10_000) as bs:
        bs.deploy(base, ues=names)
        dataset = bs.ok("POST", "/v1/datasets", content=npy(channels(50)))
        for _ in range(20):
            first_turn, before = max(slots.values()) + 10_000, (sum(counts.values()), len(revisions))
            loops = [
                lambda turn, loop=loop, first=first_turn: loop(first + turn)
                for loop in [*map(reporter, names), operator]
            ]
            with in_background(*loops):
                until(lambda before=before: sum(counts.values()) > before[0] + 10 and len(revisions) > before[1])
                time.sleep(rng.uniform(0, 0.05))
                bs.kill()
            bs.start()
            ues = {ue["ue"]: ue for ue in bs.ok("GET", "/v1/cells/default/ues")["ues"]}
            assert all(ues[name]["slot"] >= slots[name] and ues[name]["reports"] >= counts[name] for name in names)
            assert set(attached) <= ues.keys()
            assert bs.ok("GET", "/v1/cells/default")["revision"] >= revisions[-1]
        listed = [model["id"] for model in bs.ok("GET", "/v1/models")["models"]]
        assert set(models) <= set(listed)
        assert [model_from_bytes(bs.http.get(f"/v1/models/{name}/file").content).id for name in listed] == listed
        job = bs.ok("POST", "/v1/trainings", json={"dataset": dataset["id"], "codec": "pca"})
        assert bs.finished(job["id"])["state"] == "succeeded"
        assert not list((tmp_path / "scratch").iterdir())


def test_a_dead_training_fails_and_a_ue_rides_out_the_restart(tmp_path):
    with Station(tmp_path) as bs:
        bs.deploy(small_model())
        with UE(bs.url, "a") as ue, ThreadPoolExecutor(1) as pool:
            job = bs.ok("POST", "/v1/trainings", json=LONG_TRAINING)
            child = trainer_of(bs)
            assert ue.report(channels(1)[0])["outcome"] == "stored"  # the BS serves while it trains
            child.kill()
            assert "killed by signal 9" in bs.finished(job["id"])["error"]

            job = bs.ok("POST", "/v1/trainings", json=LONG_TRAINING)
            child = trainer_of(bs)
            bs.kill()
            pending = pool.submit(ue.report, channels(1)[0])
            bs.start()
            assert pending.result()["slot"] == 1
            assert "died" in bs.finished(job["id"])["error"]
            assert all_ended([child])
            assert bs.ok("GET", "/v1/cells/default")["model"] == small_model().id
            bs.deploy(small_model(1))
            assert ue.wait_for_model(revision=2).encoder.model_id == small_model(1).id


@pytest.mark.parametrize("workers", [1, 2])
def test_workers_share_state_and_metrics_and_sigterm_drains_them(tmp_path, workers):
    with Station(tmp_path, workers=workers) as bs, ExitStack() as stack:
        bs.deploy(small_model())
        ues = [stack.enter_context(UE(bs.url, f"ue{number}")) for number in range(12)]
        bs.deploy(small_model(1))
        for ue in ues:
            ue.wait_for_model(revision=2)
            assert ue.report(channels(1)[0])["model"] == small_model(1).id
        for _ in range(6):
            text = httpx.get(f"{bs.url}/metrics", trust_env=False).text
            assert 'mlcf_reports_total{outcome="stored"} 12.0' in text
            assert re.search(r"^mlcf_streams 12.0", text, re.M)
            assert 'route="/v1/cells/{cell}/ues/{ue}/reports",status="200"} 12.0' in text

        job = bs.ok("POST", "/v1/trainings", json=LONG_TRAINING)
        until(lambda: bs.ok("GET", f"/v1/trainings/{job['id']}")["state"] == "running")
        family = psutil.Process(bs.process.pid).children(recursive=True)
        with bs.http.stream("GET", "/v1/cells/default/events") as events:
            bs.process.send_signal(signal.SIGTERM)
            assert b"event: model" in events.read()  # a stream that was cut, and not ended, would raise
        assert bs.process.wait(30) == 0
        until(lambda: all_ended(family))
        bs.settings["workers"] = 1
        assert "shut down" in bs.start().ok("GET", f"/v1/trainings/{job['id']}")["error"]


def test_workers_do_not_outlive_a_killed_supervisor(tmp_path):
    with Station(tmp_path, workers=2) as bs:
        family = psutil.Process(bs.process.pid).children(recursive=True)
        assert len(family) >= 2
        bs.process.kill()
        until(lambda: all_ended(family))


def test_replicas_share_everything_and_outlive_each_other_and_redis(tmp_path):
    redis = RedisServer(tmp_path)
    first, second = (Station(tmp_path / name, redis=redis.url, token="t") for name in "12")
    with ExitStack() as stack:
        for process in first, redis:
            stack.callback(process.kill)
        first.start(ready="/health/live")
        problem(first.http.get("/health/ready"), 503)
        redis.start()
        stack.enter_context(second)

        dataset = first.ok("POST", "/v1/datasets", content=npy(channels(50)))
        job = second.ok("POST", "/v1/trainings", json={"dataset": dataset["id"], "codec": "pca", "activate": {}})
        ues = [stack.enter_context(UE(bs.url, name, token="t")) for bs, name in ((first, "a"), (second, "b"))]
        model = first.finished(job["id"])["model"]
        assert [ue.report(h, truth=h)["model"] for ue, h in zip(ues, channels(2), strict=True)] == [model, model]
        precodings = [ageless(bs.ok("POST", "/v1/cells/default/precode")) for bs in (first, second)]
        assert precodings[0] == precodings[1]

        redis.kill()
        report = ues[0].wait_for_model().encode(channels(1)[0], 1)
        assert "Redis" in problem(first.report("default", "a", report), 503)
        problem(second.http.get("/health/ready"), 503)
        assert second.http.get("/health/live").is_success
        redis.start()
        until(lambda: first.http.get("/health/ready").is_success and second.http.get("/health/ready").is_success)
        first.deploy(small_model())
        assert [ue.wait_for_model(revision=2).encoder.model_id for ue in ues] == 2 * [small_model().id]

        acknowledged = {"a": [], "b": []}

        def reporter(bs, name):
            return lambda turn: acknowledged[name].append(
                bs.report("default", name, replace(report, slot=turn + 5)).json()["slot"]
            )

        with in_background(reporter(first, "a"), reporter(second, "b")):
            until(lambda: len(acknowledged["a"]) > 20)
            first.kill()
            at_kill = len(acknowledged["b"])
            until(lambda: len(acknowledged["b"]) > at_kill + 20)
        a, b = second.ok("GET", "/v1/cells/default/ues")["ues"]
        assert a["slot"] >= acknowledged["a"][-1]
        assert a["reports"] > len(acknowledged["a"])
        assert b["reports"] == 1 + len(acknowledged["b"])
        with UE(second.url, "a", token="t") as moved:
            assert moved.report(channels(1)[0])["outcome"] == "stored"


def test_a_full_disk_gives_a_clear_error_and_no_half_written_model(tmp_path):
    # A small file system that only the BS sees, in a namespace of its own.
    script = f'mount -t tmpfs -o size=2m tmpfs {json.dumps(str(tmp_path))} && exec "$@"'
    wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh"]
    with suppress(FileNotFoundError):
        wrapper = subprocess.run([*wrapper, "true"]).returncode == 0 and wrapper
        if wrapper:
            return check_full_disk(tmp_path, wrapper)
    pytest.skip("needs a mount namespace")


def check_full_disk(folder, wrapper):
    with Station(folder, wrapper=wrapper) as bs:
        bs.deploy(small_model(), ues=["a"])
        assert "disk is full" in problem(bs.http.post("/v1/datasets", content=npy(channels(3000))), 507)
        job = bs.ok("POST", "/v1/trainings", json={"cdl": SMALL.model_dump(), "embedding": "pca", "activate": {}})
        trainer_of(bs)
        inside = Path(f"/proc/{bs.process.pid}/root{folder}")
        with pytest.raises(OSError, match="No space"):
            (inside / "filler").write_bytes(bytes(2**21))
        assert "No space left" in bs.finished(job["id"])["error"]
        with suppress(OSError):
            (inside / "more").write_bytes(bytes(2**21))
        assert "full" in problem(bs.http.post("/v1/models", content=model_to_bytes(small_model(1))), 507)
        report = small_model().encode(channels(1)[0])
        slots = itertools.count()
        refused = until(
            lambda: (answer := bs.report("default", "a", replace(report, slot=next(slots)))).is_error and answer
        )
        assert "full" in problem(refused, 507)
        assert [path.name for path in (inside / "blobs").iterdir()] == [f"model-{small_model().id}"]
        assert bs.ok("GET", "/v1/cells/default")["model"] == small_model().id

        (inside / "filler").unlink()
        assert bs.deploy(small_model(1))["model"] == small_model(1).id
