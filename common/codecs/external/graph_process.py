"""The process that runs one ONNX graph, which may be a stranger's. The operating system holds it to its limits.

It is run by its path and imports nothing of ours, so that it starts quickly. Each message on its standard input and
output is 8 bytes of length and then msgpack. The first holds the graph, and each later one a batch of float32.
"""

import math
import os
import signal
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
_DOMAINS = "", "ai.onnx", "ai.onnx.ml"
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


class _Session:
    def __init__(self, content: bytes, onnx: Any, runtime: Any) -> None:
        model = onnx.load_model_from_string(content)
        functions = {(function.domain, function.name) for function in model.functions}
        for part in parts_of(model):
            if isinstance(part, onnx.TensorProto) and (part.data_location or part.external_data):
                raise ValueError(f"it keeps the tensor {part.name!r:.60} in another file, and a graph may open none")
            is_foreign = isinstance(part, onnx.NodeProto) and part.domain not in _DOMAINS
            if is_foreign and (part.domain, part.op_type) not in functions:
                raise ValueError(f"it has the operator {part.domain:.60}.{part.op_type:.60}, which is not ONNX's own")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        options.add_session_config_entry("session.load_model_format", "ONNX")
        self._session = runtime.InferenceSession(content, options, ["CPUExecutionProvider"], enable_fallback=False)
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        if (len(inputs), len(outputs)) != (1, 1):
            raise ValueError(f"it has {len(inputs)} inputs and {len(outputs)} outputs, and must have one of each")
        self._name, kind = inputs[0].name, inputs[0].type.removeprefix("tensor(").removesuffix(")")
        self._dtype = {"float": "float32", "double": "float64"}.get(kind, kind)
        if self._dtype not in _NUMBERS:
            raise ValueError(f"its input is {inputs[0].type}, and must be a tensor of real numbers")
        self.shape = [length if isinstance(length, int) and length > 0 else None for length in inputs[0].shape]

    def run(self, batch: Any) -> Any:
        """A graph whose batch is fixed gets that many at a time, the last time with repeats."""
        size = (self.shape[0] if self.shape else None) or len(batch)
        filled = np.resize(batch, (math.ceil(len(batch) / size), size, *batch.shape[1:])).astype(self._dtype)
        outputs = [np.atleast_1d(self._session.run(None, {self._name: each})[0]) for each in filled]
        if sum(each.size for each in outputs) > MAX_OUTPUT_VALUES:
            raise ValueError(f"its output has more than {MAX_OUTPUT_VALUES} values")
        joined = np.concatenate(outputs).astype("<f4")
        return joined[: len(batch)] if len(joined) == size * len(filled) else joined


def _confine() -> None:
    """From here on no file can be opened, and so no library loaded."""
    import resource

    with suppress(ValueError):  # macOS has no such limit, and a lower one may hold already
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    import onnx
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    onnxruntime.set_default_logger_severity(4)
    signal.signal(signal.SIGPROF, signal.SIG_DFL)  # its timer then ends this process, even in compiled code
    _confine()
    while request := receive(requests):
        try:
            if "graph" in request:
                signal.setitimer(signal.ITIMER_PROF, LOADING_S)
                session = _Session(request["graph"], onnx, onnxruntime)
                answer: dict[str, Any] = {"shape": session.shape}
            else:
                signal.setitimer(signal.ITIMER_PROF, INPUT_S * request["shape"][0])
                output = session.run(np.frombuffer(request["data"], "<f4").reshape(request["shape"]))
                answer = {"shape": output.shape, "data": output.tobytes()}
        except Exception as error:  # the runtime has many kinds of error
            is_memory = isinstance(error, MemoryError) or "bad_alloc" in str(error) or "allocate" in str(error)
            reason = f"it needs more than {MAX_MEMORY >> 30} GiB of memory" if is_memory else str(error)
            answer = {"error": " ".join(reason.split())[:400]}
        signal.setitimer(signal.ITIMER_PROF, 0)
        send(answers, answer)


if __name__ == "__main__":
    with suppress(BrokenPipeError), os.fdopen(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)  # what a library prints must not get into the answers
        _serve(sys.stdin.buffer, pipe)
