"""Record what this release stores: `python -m tests.golden.record tests/golden/vN`.

Run it once, into a new folder, when a format gets a new version. Older folders stay as they are: they stand for
users' files. The channels come from the project's own generator.
"""

import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import redis
from common.packing import pack
from common.wire import channel_to_map

from common import CdlConfig, Rate, TrainOptions, save_model, train
from tests.servers import RedisServer, Station, channels

TINY = CdlConfig(antennas=8, subcarriers=4, azimuth_spread_deg=60)
OPTIONS = {"ratio": 0.25, "landmarks": 20, "neighbors": 8, "embedding": "pca", "iterations": 2}


def record_files(folder):
    for codec in "mlcf", "pca":
        model = train(channels(40, 0, TINY), TrainOptions(codec=codec, **OPTIONS))
        rates = Rate(4), Rate(11), Rate("float"), Rate(budget=100)
        reports = [
            model.encode(h, rate, slot=i) for i, (h, rate) in enumerate(zip(channels(4, 1, TINY), rates, strict=True))
        ]
        save_model(model, folder / f"{codec}.model")
        (folder / f"{codec}.reports").write_bytes(b"".join(report.to_bytes() for report in reports))
        np.save(folder / f"{codec}.decoded.npy", [model.decode(report).channel for report in reports])
    return model


def use(bs, model):
    """Leave something of every kind in the store, and give the answers that show it."""
    np.save(file := io.BytesIO(), channels(40, 0, TINY))
    dataset = bs.ok("POST", "/v1/datasets?name=drops", content=file.getvalue())["id"]
    job = bs.finished(bs.ok("POST", "/v1/trainings", json={"dataset": dataset, "activate": {}, **OPTIONS})["id"])
    bs.deploy(model, ues=["a", "b", "gone", "silent"], bits=6)
    bs.ok("PUT", "/v1/cells/default/policy", json={"window": 4})
    for slot, channel in enumerate(channels(6, 2, TINY)):
        ue = ["a", "b", "gone"][slot % 3]
        bs.report("default", ue, model.encode(channel, slot=slot), truth=channel).raise_for_status()
        bs.ok(
            "POST",
            f"/v1/cells/default/ues/{ue}/samples",
            content=pack({"slot": slot, "channel": channel_to_map(channel)}),
        )
    bs.ok("DELETE", "/v1/cells/default/ues/gone")
    bs.ok("POST", "/v1/cells/default/precode", json={"schedule": {"max_ues": 1}})
    routes = ["datasets", "models", f"trainings/{job['id']}", "cells", "cells/default/ues", "cells/default/monitor"]
    answers = {route: bs.ok("GET", f"/v1/{route}") for route in [*routes, "cells/default/ues/a/csi?truth=true"]}
    for ue in answers["cells/default/ues"]["ues"]:
        ue.pop("age_s", None)
    return json.dumps(answers)


def main(folder):
    folder.mkdir()
    model = record_files(folder)
    with Station(folder / "data") as bs:
        (folder / "sqlite.json").write_text(use(bs, model))
        bs.process.terminate()
        bs.process.wait()
    shutil.rmtree(folder / "data/scratch")
    with (
        tempfile.TemporaryDirectory() as scratch,
        RedisServer(scratch) as server,
        Station(scratch, redis=server.url) as bs,
    ):
        (folder / "redis.json").write_text(use(bs, model))
        client = redis.Redis.from_url(server.url)
        read = {b"hash": client.hgetall, b"list": lambda key: client.lrange(key, 0, -1), b"string": client.get}
        (folder / "redis.keys").write_bytes(pack({key: read[client.type(key)](key) for key in sorted(client.keys())}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
