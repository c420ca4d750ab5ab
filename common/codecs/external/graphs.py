"""ONNX graphs: reading a user's file into one that is whole in itself, and running it in a process of its own."""

import hashlib
import math
import os
import signal
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from common.codecs.external import graph_process
from common.codecs.external.graph_process import INPUT_S, LOADING_S, parts_of, receive, send
from common.codecs.external.layout import Array
from common.core.errors import ModelError, SettingsError
from common.core.system import child_at_work
from common.core.types import Json

MAX_GRAPH_BYTES = 120 * 2**20
"""Two of them fit a model file."""
_LIVE_GRAPHS = 8
_SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ORT_DISABLE_TELEMETRY": "1"}


def require_onnx(*more: str) -> None:
    """Raise `SettingsError`, with the command that installs it, if the extra is missing."""
    if not all(map(find_spec, ["onnx", "onnxruntime", *more])):
        raise SettingsError(
            "ONNX models need the extra mlcf-link[onnx]. Install it from a checkout of mlcf-link with: "
            'pip install ".[onnx]"'
        )


def read_graph(path: Path) -> bytes:
    """The graph in an ONNX file, with the weights that its exporter put into files beside it."""
    require_onnx()
    import onnx

    _require_size(path.stat().st_size, str(path))
    try:
        model = onnx.load_model_from_string(path.read_bytes())
        if not model.graph.output:
            raise ValueError("it has no graph")
    except Exception as error:  # protobuf's own kinds
        raise ModelError(
            f"{path} is not an ONNX file ({error}). Export a checkpoint with torch.onnx.export, or wrap its modules"
        ) from error
    outside = [part for part in parts_of(model) if isinstance(part, onnx.TensorProto) and part.data_location]
    try:
        widths = [onnx.helper.tensor_dtype_to_np_dtype(part.data_type).itemsize for part in outside]
        _require_size(sum(math.prod(part.dims) * width for part, width in zip(outside, widths, strict=True)), str(path))
        onnx.load_external_data_for_model(model, str(path.parent))
    except (OSError, ValueError, KeyError, onnx.checker.ValidationError) as error:
        raise ModelError(f"{path} keeps weights in another file, which must lie beside it: {error}") from error
    return self_contained(model)


def self_contained(model: Any) -> bytes:
    """Without the exporter's notes, which hold the paths and lines of its owner's source."""
    for part in parts_of(model):
        for name in {"doc_string", "metadata_props"}.intersection(part.DESCRIPTOR.fields_by_name):
            part.ClearField(name)
    return bytes(model.SerializeToString())


@dataclass(unsafe_hash=True)
class Graph:
    """A graph of one input and one output, as a function of batches. Equal graphs share a process."""

    content: bytes = field(compare=False, repr=False)
    role: str
    _digest: bytes = field(init=False)

    def __post_init__(self) -> None:
        require_onnx()
        _require_size(len(self.content), f"the {self.role}'s graph")
        self._digest = hashlib.sha256(self.content).digest()

    @property
    def input_shape(self) -> list[int | None]:
        """With the batch. A length that the graph leaves open is None."""
        return list(_process_of(self).ask(None)["shape"])

    def __call__(self, batch: Array) -> Array:
        answer = _process_of(self).ask({"shape": batch.shape, "data": batch.astype("<f4", copy=False).tobytes()})
        return np.frombuffer(answer["data"], "<f4").reshape(answer["shape"])


class _Process:
    """It starts when it is first asked, and again after a graph has ended it. It ends with this object."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._lock = graph, threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None

    def ask(self, request: Json | None) -> Json:
        """None asks what the graph takes."""
        with child_at_work(), self._lock:
            if self._child is None or self._child.poll() is not None:
                self._start()
            return self._exchange(request, f"{INPUT_S} s for an input") if request else self._described

    def _start(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", graph_process.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_SETTINGS, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the caller
        )
        self._stop = weakref.finalize(self, _stop, self._child)
        try:
            self._described = self._exchange({"graph": self._graph.content}, f"{LOADING_S} s to load")
        except ModelError:
            self._stop()
            raise

    def _exchange(self, request: Json, time_limit: str) -> Json:
        child, answer = self._child, None
        assert child and child.stdin and child.stdout
        try:
            with suppress(BrokenPipeError):
                send(child.stdin, request)
                answer = receive(child.stdout)
            status = child.wait() if answer is None else 0
        finally:
            if answer is None:  # after an interrupt too, or the next request would get this one's answer
                self._stop()
        if answer is None:
            is_late = status == -signal.SIGPROF
            answer = {"error": f"it takes more than {time_limit}" if is_late else f"it ended with status {status}"}
        if "error" in answer:
            raise ModelError(f"the {self._graph.role}'s graph was refused: {answer['error']}")
        return dict(answer)


_process_of = lru_cache(maxsize=_LIVE_GRAPHS)(_Process)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process_of.cache_clear)  # two processes cannot share its pipes


def _stop(child: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), child:
        child.kill()


def _require_size(size: int, what: str) -> None:
    if size > MAX_GRAPH_BYTES:
        raise ModelError(f"{what} has {size / 2**20:.0f} MiB, and a graph may have at most {MAX_GRAPH_BYTES >> 20} MiB")
