"""The OpenAPI document types every answer, and real answers have just the fields that it names."""

import io
import os
import shutil
import subprocess
from pathlib import Path

import jsonschema_rs
import numpy as np
import pytest

from common.files.model_file import model_to_bytes
from tests.helpers import ROOT
from tests.servers import SMALL, Station, channels, small_model

NOT_JSON = {"/v1/cells/{cell}/events", "/v1/models/{id}/file", "/metrics"}


def closed(schema):
    """With no fields allowed beside those that are named."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    return {key: closed(value) for key, value in schema.items()} | (
        {"additionalProperties": False} if "properties" in schema and schema.get("type") == "object" else {}
    )


def as_lists(channel):
    return {"real": channel.real.tolist(), "imag": channel.imag.tolist()}


def test_real_answers_are_as_the_document_says(bs, cell):
    document, untried = closed(bs.ok("GET", "/openapi.json")), {}
    for route, operations in document["paths"].items():
        for method, operation in operations.items():
            success = next(answer for status, answer in operation["responses"].items() if status.startswith("2"))
            if route not in NOT_JSON and "content" in success:
                untried[method.upper(), route] = success["content"]["application/json"]["schema"]
    schemas = dict(untried)
    assert all("$ref" in schema for schema in schemas.values())

    def ask(method, route, id=None, ue="a", **options):
        answer = bs.ok(method, route.format(cell=cell, ue=ue, id=id), headers={"Accept": "application/json"}, **options)
        jsonschema_rs.validate(schemas[method, route] | {"components": document["components"]}, answer)
        untried.pop((method, route), None)
        return answer

    np.save(file := io.BytesIO(), channels(40))
    dataset = ask("POST", "/v1/datasets", content=file.getvalue())["id"]
    ask("GET", "/v1/datasets/{id}", dataset)
    job = ask("POST", "/v1/trainings", json={"dataset": dataset, "codec": "pca", "activate": {"cell": cell}})["id"]
    bs.finished(job)
    ask("GET", "/v1/trainings/{id}", job)
    ask("DELETE", "/v1/trainings/{id}", ask("POST", "/v1/trainings", json={"iterations": 500})["id"])
    model = ask("POST", "/v1/models", content=model_to_bytes(small_model()))["id"]
    ask("GET", "/v1/models/{id}", model)
    ask("GET", "/v1/models/{id}/encoder", model)
    for bits in 4, "float":
        ask("PUT", "/v1/cells/{cell}/model", json={"model": model, "bits": bits})
    ask("POST", "/v1/cells/{cell}/rollback")
    ask("PUT", "/v1/cells/{cell}/policy", json={"window": 4})
    ask("PUT", "/v1/cells/{cell}/timeout", json={"ue_timeout_s": 600})
    for ue in "abc":
        ask("PUT", "/v1/cells/{cell}/ues/{ue}", ue=ue)
    two_rx = channels(3, config=SMALL.model_copy(update={"rx": 2}))
    for ue, channel, rank in zip("aab", two_rx, (1, 1, 2), strict=True):
        asked = {"channel": as_lists(channel), "with_truth": True, "rank": rank}
        report = ask("POST", "/v1/models/{id}/encode", model, json=asked)
        ask("POST", "/v1/cells/{cell}/ues/{ue}/reports", ue=ue, json=report)
    ask("POST", "/v1/cells/{cell}/reports", json={"reports": [{"ue": ue, "report": report} for ue in "bx"]})
    noise = np.random.default_rng(0).normal(size=(4, 1, 16, 8))
    for slot, channel in enumerate([*channels(4), *noise]):
        sampled = ask("POST", "/v1/cells/{cell}/ues/{ue}/samples", json={"slot": slot, "channel": as_lists(channel)})
    assert sampled["monitor"]["events"]
    ask("GET", "/v1/cells/{cell}/ues/{ue}/csi", params={"truth": True})
    ask("POST", "/v1/cells/{cell}/precode", json={"include_precoder": True})
    group = ask("POST", "/v1/cells/{cell}/schedule", json={"schedule": {"max_ues": 1}})["ues"]
    served = ask("POST", "/v1/cells/{cell}/precode", json={"schedule": {"group": group}})["ues"]
    assert [ue["ue"] for ue in served] == group and len(group) == 1
    ask("PUT", "/v1/cells/{cell}/snr", json={"snr_db": 5})
    slot = {"slot": 0, "data": {"a": "full"}, "site": {"x_m": 0, "y_m": 0, "azimuth_deg": 30}, "places": {"a": [1, 2]}}
    assert ask("POST", "/v1/cells/{cell}/slots", json=slot | {"reports": [{"ue": "b", "report": report}]})["grants"]
    both = ask("POST", "/v1/slots", json={"cells": {cell: {"slot": 1}, "absent": {"slot": 1}}})["cells"]
    assert [answer["status"] for answer in both.values()] == [200, 404]
    for method, route in [key for key in untried if key[0] == "GET"]:
        ask(method, route)
    ask("DELETE", "/v1/cells/{cell}/ues")
    assert not untried


def test_a_generated_client_runs_the_walk_through(tmp_path):
    generator = shutil.which("openapi-python-client")
    if not generator:  # it pins an older httpx, so it belongs in an environment of its own
        pytest.skip("needs openapi-python-client on the PATH")
    with Station(tmp_path / "bs") as bs:
        (tmp_path / "openapi.json").write_bytes(bs.http.get("/openapi.json").content)
        options = ["--path", "openapi.json", "--meta", "none", "--fail-on-warning"]
        subprocess.run([generator, "generate", *options], cwd=tmp_path, check=True)
        python = Path(generator).resolve().with_name("python")
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "no_proxy": "*"}
        printed = subprocess.check_output([python, ROOT / "examples/generated_client.py", bs.url], env=environment)
    achieved, _, perfect, _ = printed.splitlines()[-1].split()
    assert 0.5 * float(perfect) < float(achieved) < 1.1 * float(perfect)
