"""The operator's side of the API: training, activation, precoding and slots."""

import math
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from common.cell.decision import Ack
from common.codecs import FeedbackRate
from common.codecs.registry import registered_names
from common.core.errors import LinkError, SettingsError, TrainingError
from common.core.packing import unpack
from common.core.types import Json, Progress, Step, no_progress
from common.feedback.api import Policy
from common.feedback.model import Model
from common.feedback.parts import Parts
from common.files import save_model
from ue_client.connection import Connection, cell_path

_UPLOAD_S = 900


class Operator(Connection):
    def upload_dataset(self, path: Path, **query: str) -> Json:
        return self._upload("/v1/datasets", path, query)

    def import_model(self, path: Path, **query: str) -> Json:
        return self._upload("/v1/models", path, query)

    def add_model(self, model: Model, **query: str) -> Json:
        with tempfile.TemporaryDirectory(prefix="mlcf-") as folder:
            save_model(model, Path(folder) / "model")
            return self.import_model(Path(folder) / "model", **query)

    def train(self, request: Json, progress: Progress = no_progress) -> Json:
        """Give the model's description."""
        job = self.wait_for_training(self.call("POST", "/v1/trainings", request)["id"], progress)
        if job["error"]:
            raise TrainingError(job["error"])
        return self.document("GET", f"/v1/models/{job['model']}")

    def wait_for_training(self, job_id: str, progress: Progress = no_progress) -> Json:
        while (job := self.document("GET", f"/v1/trainings/{job_id}"))["state"] in ("queued", "running"):
            if job["progress"]:
                progress(Step(**job["progress"]))
            time.sleep(0.1)
        return job

    def is_operator(self) -> bool:
        """False if the token is only a UE's credential."""
        try:
            self.request("GET", "/v1/trainings")
        except LinkError as error:
            if error.status != 403:
                raise
            return False
        return True

    def cell(self, cell: str) -> Json:
        return self.document("GET", cell_path(cell))

    def ues(self, cell: str) -> list[Json]:
        return list(self.document("GET", cell_path(cell, "ues"))["ues"])

    def detach_all(self, cell: str, *, older_than_s: float | None = None) -> list[str]:
        """Detach every UE of the cell, or those whose latest report is that old, and give their names."""
        query = {} if older_than_s is None else {"older_than_s": older_than_s}
        return list(self.call("DELETE", cell_path(cell, "ues"), params=query)["detached"])

    def activate(self, cell: str, model_id: str, rate: FeedbackRate) -> Json:
        return self.document("PUT", cell_path(cell, "model"), {"model": model_id, **rate.as_dict()})

    def set_policy(self, cell: str, policy: Policy) -> Json:
        return self.document("PUT", cell_path(cell, "policy"), policy.model_dump())

    def monitor(self, cell: str) -> Json:
        return self.document("GET", cell_path(cell, "monitor"))

    def schedule(self, cell: str, **request: Any) -> list[str]:
        return list(self.document("POST", cell_path(cell, "schedule"), request)["ues"])

    def precode(self, cell: str, **request: Any) -> Json:
        return self.document("POST", cell_path(cell, "precode"), request)

    def decide(self, cell: str, slot: int, acks: Sequence[Ack], data: Mapping[str, float], **request: Any) -> Json:
        """The answer to a slot: see `slot_request`."""
        return self.document("POST", cell_path(cell, "slots"), slot_request(slot, acks, data) | request)

    def decide_all(self, requests: Mapping[str, Json]) -> list[Json]:
        """The answers to the slots of several cells, in one request."""
        answers = self.document("POST", "/v1/slots", {"cells": requests})["cells"]
        for cell, answer in answers.items():
            if (status := answer["status"]) != 200:
                raise LinkError(f"the base station answered {status} for {cell}: {answer['detail']}", status=status)
        return [answers[cell] for cell in requests]

    def discard(self, path: str) -> None:
        """Delete what may be gone already, as it is if the first answer was lost."""
        try:
            self.call("DELETE", path)
        except LinkError as error:
            if error.status != 404:
                raise

    def document(self, method: str, path: str, body: Json | None = None) -> Json:
        return dict(self.call(method, path, body))

    def _upload(self, route: str, path: Path, query: dict[str, str]) -> Json:
        return dict(unpack(self.request("POST", route, path, params=query, timeout=_UPLOAD_S).content))


def slot_request(slot: int, acks: Sequence[Ack], data: Mapping[str, float]) -> Json:
    """Infinitely many bits of `data` make a full buffer."""
    bits = {ue: "full" if math.isinf(count) else int(count) for ue, count in data.items()}
    return {"slot": slot, "acks": [ack._asdict() for ack in acks], "data": bits}


def require_remote(codec: str, parts: Parts) -> None:
    """Raise `SettingsError` if a scheme needs code of this process inside a base station."""
    if codec in registered_names():
        raise SettingsError(
            f"a base station runs in a process of its own, which lacks the registered codec {codec}: use the "
            "direct link, or install the codec as a package"
        )
    for role in sorted(parts.functions.keys() & {"precoder", "scheduler"}):
        raise SettingsError(
            f"a base station runs in a process of its own, which lacks your {role}: use the direct link"
        )
