"""The processes that run ONNX graphs, which may be strangers'. The operating system holds each to its limits.

This file is run by its path and imports nothing of ours. It loads the runtime once, and then forks for each socket that
arrives on its standard input. So a graph starts in milliseconds, and shares the runtime's memory but nothing else.

Each message on such a socket is 8 bytes of length and then msgpack. The first holds the graph, and each later one a
batch of float32, with the state of a recurrent graph.
"""

import gc
import math
import os
import re
import resource
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import msgpack
import numpy as np

MAX_MEMORY = 2**31
"""Bytes of address space, the runtime's own included."""
MAX_OUTPUT_VALUES = 2**24
LOADING_S, INPUT_S = 20, 1
"""Processor time to load a graph, and for each input of a batch."""
_NUMBERS = "float16", "float32", "float64", "int8", "int16", "int32", "int64", "uint8", "bool"


def send(stream: IO[bytes], message: dict[str, Any]) -> None:
    packed = msgpack.packb(message)
    stream.write(len(packed).to_bytes(8) + packed)
    stream.flush()


def receive(stream: IO[bytes]) -> Any:
    """None if the other end has gone."""
    packed = stream.read(length := int.from_bytes(stream.read(8)))
    return msgpack.unpackb(packed) if 0 < length == len(packed) else None


def parts_of(message: Any) -> Iterator[Any]:
    """A protobuf message and all those within it: subgraphs, functions, nodes, attributes and tensors."""
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            for part in [value] if hasattr(value, "ListFields") else value:
                yield from parts_of(part)


def _checked(content: bytes) -> Any:
    """The model with its local functions written out, since the runtime prefers its own kernel of the same name."""
    import onnx.inliner

    model = onnx.load_model_from_string(content)
    for part in parts_of(model):
        if isinstance(part, onnx.TensorProto) and (part.data_location or part.external_data):
            raise ValueError(f"it keeps the tensor {part.name!r:.60} in another file, and a graph may open none")
    if model.functions:
        model = onnx.inliner.inline_local_functions(model, convert_version=True)
        del model.functions[:]
    opsets = [("" if each.domain == "ai.onnx" else each.domain, each.version) for each in model.opset_import]
    for node in parts_of(model):
        if isinstance(node, onnx.NodeProto):
            domain = "" if node.domain == "ai.onnx" else node.domain
            version = min((version for own, version in opsets if own == domain), default=0)
            if domain not in ("", "ai.onnx.ml") or not onnx.defs.has(node.op_type, version, domain):
                name = f"{node.domain}.{node.op_type}".lstrip(".")
                raise ValueError(f"it has the operator {name:.120}, which is not ONNX's own in opset {version}")
    return model


class _Session:
    """A graph's further inputs are its state, and so are as many of its last outputs, in the same order."""

    def __init__(self, model: Any) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        options.add_session_config_entry("session.load_model_format", "ONNX")
        providers = ["CPUExecutionProvider"]
        self._session = onnxruntime.InferenceSession(
            model.SerializeToString(), options, providers, enable_fallback=False
        )
        self._inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        if not 0 < len(self._inputs) == len(outputs):
            raise ValueError(
                f"it has {len(self._inputs)} inputs and {len(outputs)} outputs, and must have one of each, and one "
                "more of each for every tensor of a state"
            )
        self._dtypes = [_dtype(each.type) for each in self._inputs]
        self.shapes = [[n if isinstance(n, int) and n > 0 else None for n in each.shape] for each in self._inputs]

    def run(self, batch: Any, state: bytes | None) -> tuple[Any, bytes]:
        """A graph whose batch is fixed gets that many at a time, the last time with repeats. A first state is zeros."""
        size = (self.shapes[0][0] if self.shapes[0] else None) or len(batch)
        filled = np.resize(batch, (math.ceil(len(batch) / size), size, *batch.shape[1:]))
        if state is None:
            held = [np.zeros([length or size for length in shape]) for shape in self.shapes[1:]]
        else:
            held = [np.frombuffer(data, dtype).reshape(shape) for dtype, shape, data in msgpack.unpackb(state)]
        results = [self._session.run(None, self._feed([each, *held])) for each in filled]
        if sum(each.size for result in results for each in result) > MAX_OUTPUT_VALUES:
            raise ValueError(f"its output has more than {MAX_OUTPUT_VALUES} values")
        joined = np.concatenate([np.atleast_1d(result[0]) for result in results]).astype("<f4")
        state = msgpack.packb([(each.dtype.str, each.shape, each.tobytes()) for each in results[0][1:]])
        return joined[: len(batch)] if len(joined) == size * len(filled) else joined, state

    def _feed(self, arrays: list[Any]) -> dict[str, Any]:
        return {
            own.name: each.astype(dtype) for own, each, dtype in zip(self._inputs, arrays, self._dtypes, strict=True)
        }


def _dtype(kind: str) -> str:
    name = kind.removeprefix("tensor(").removesuffix(")")
    if (dtype := {"float": "float32", "double": "float64"}.get(name, name)) not in _NUMBERS:
        raise ValueError(f"its input is {kind}, and must be a tensor of real numbers")
    return dtype


def _reason(error: Exception) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError) or "bad_alloc" in text or "allocate" in text:
        return f"it needs more than {MAX_MEMORY >> 30} GiB of memory"
    if newest := re.search(r"support for domain (\S+) is till opset (\d+)", text):
        return f"onnxruntime runs {newest[1]} up to opset {newest[2]}: export with that, or upgrade onnxruntime"
    return text if len(text) <= 400 else f"{text[:150]} ... {text[-250:]}"  # the runtime names the cause last


def _confine() -> None:
    """From here on no file can be opened, and so no library loaded."""
    with suppress(ValueError):  # macOS has no such limit, and a lower one may hold already
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))


def _peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _serve(pipe: IO[bytes]) -> None:
    _confine()
    inherited = _peak_memory()
    while request := receive(pipe):
        try:
            if "graph" in request:
                signal.setitimer(signal.ITIMER_PROF, LOADING_S)
                session = _Session(_checked(request.pop("graph")))
                answer: dict[str, Any] = {"shapes": session.shapes, "pid": os.getpid()}
            else:
                signal.setitimer(signal.ITIMER_PROF, INPUT_S * request["shape"][0])
                batch = np.frombuffer(request["data"], "<f4").reshape(request["shape"])
                output, state = session.run(batch, request["state"])
                answer = {"shape": output.shape, "data": output.tobytes(), "state": state}
        except Exception as error:  # the runtime has many kinds of error
            answer = {"error": _reason(error)}
        signal.setitimer(signal.ITIMER_PROF, 0)
        send(pipe, answer | {"memory": _peak_memory() - inherited})


def _load_runtime() -> None:
    """A first graph fills the runtime's tables, which every process would otherwise build for itself."""
    import onnx.parser
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    onnxruntime.set_default_logger_severity(4)
    text = '<ir_version: 9, opset_import: ["" : 18]> first (float[1] x) => (float[1] y) { y = Relu(x) }'
    _Session(_checked(onnx.parser.parse_model(text).SerializeToString())).run(np.zeros(1), None)
    gc.freeze()  # or collecting garbage would write to the shared pages


def _fork_for_each_socket(control: socket.socket) -> None:
    signal.signal(signal.SIGPROF, signal.SIG_DFL)  # its timer then ends a process, even in compiled code
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # nobody waits for them
    control.setblocking(True)
    while descriptors := socket.recv_fds(control, 1, 1)[1]:
        with socket.socket(fileno=descriptors[0]) as own:
            if os.fork() == 0:
                try:
                    control.close()
                    own.setblocking(True)
                    _serve(own.makefile("rwb"))  # type: ignore[arg-type]
                finally:
                    os._exit(0)


if __name__ == "__main__":
    os.dup2(2, 1)  # what a library prints must not get into the caller's results
    _load_runtime()
    _fork_for_each_socket(socket.socket(fileno=0))
    if os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # the caller has gone, and a graph may still be at work for it
