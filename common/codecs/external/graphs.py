"""ONNX graphs: reading a user's file into one that is whole in itself, and running it in a process of its own."""

from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from common.codecs.external.graph_pool import process_of
from common.codecs.external.graph_process import parts_of
from common.codecs.external.layout import Array
from common.codecs.external.outputs import chosen_output
from common.core.errors import ModelError, SettingsError
from common.core.messages import setting
from common.core.types import Json

MAX_GRAPH_BYTES = 120 * 2**20
"""Two of them fit a model file."""


def require_onnx(*more: str) -> None:
    """Raise `SettingsError`, with the command that installs it, if the extra is missing."""
    if not all(map(find_spec, ["onnx", "onnxruntime", *more])):
        raise SettingsError(
            "ONNX models need the extra mlcf-link[onnx]. Install it from a checkout of mlcf-link with: "
            'pip install ".[onnx]"'
        )


def read_graph(path: Path, role: str = "graph", output: int | str | None = None) -> bytes:
    """The graph in an ONNX file, with the weights that its exporter put into files beside it.

    Of several outputs it keeps the one that counts, and those of its state.
    """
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
        if (size := sum(_bytes_to_read(part, path.parent) for part in outside)) <= MAX_GRAPH_BYTES:
            onnx.load_external_data_for_model(model, str(path.parent))
    except (OSError, ValueError, KeyError, onnx.checker.ValidationError) as error:
        raise ModelError(f"{path} keeps weights in another file, which must lie beside it: {error}") from error
    _require_size(size, str(path))
    _keep_one_result(model.graph, role, output)
    return self_contained(model)


def _bytes_to_read(tensor: Any, folder: Path) -> int:
    """A tensor that states no length is read to the end of its file, whatever its shape."""
    where = {entry.key: entry.value for entry in tensor.external_data}
    if "length" in where:
        return max(int(where["length"]), 0)
    return max((folder / where["location"]).stat().st_size - int(where.get("offset", 0)), 0)


def _keep_one_result(graph: Any, role: str, wanted: int | str | None) -> None:
    states = len({each.name for each in graph.input} - {each.name for each in graph.initializer}) - 1
    results = graph.output[: max(len(graph.output) - states, 0)]
    if len(results) > 1 or (results and wanted is not None):
        kinds = {each.name: each.type.tensor_type for each in results}
        have_batch = [name for name, kind in kinds.items() if kind.shape.dim or not kind.HasField("shape")]
        kept = chosen_output(list(kinds), have_batch, wanted, role)
        for place in reversed(range(len(results))):
            if graph.output[place].name != kept:
                del graph.output[place]


def self_contained(model: Any) -> bytes:
    """Without the exporter's notes, which hold the paths and lines of its owner's source."""
    for part in parts_of(model):
        for name in {"doc_string", "metadata_props"}.intersection(part.DESCRIPTOR.fields_by_name):
            part.ClearField(name)
    return bytes(model.SerializeToString())


@dataclass
class Graph:
    """A graph as a function of batches. Equal graphs share a process, which ends with the last of them."""

    content: bytes = field(repr=False)
    role: str

    def __post_init__(self) -> None:
        require_onnx()
        _require_size(len(self.content), f"the {self.role}'s graph")
        self._process = process_of(self.content)

    @property
    def input_shape(self) -> list[int | None]:
        """With the batch. A length that the graph leaves open is None."""
        return list(self._ask(None)["shapes"][0])

    def require_states(self, recurrent: bool) -> None:
        """Raise `ModelError` for further inputs, unless the pair is `recurrent`."""
        if not recurrent and (inputs := len(self._ask(None)["shapes"])) > 1:
            raise ModelError(
                f"the {self.role}'s graph has {inputs} inputs. If all but the first are its state, say so with "
                f"{setting('recurrent')}"
            )

    def __call__(self, batch: Array) -> Array:
        return self.step(batch, None)[0]

    def step(self, batch: Array, state: bytes | None) -> tuple[Array, bytes]:
        """The result and the new state."""
        answer = self._ask({"shape": batch.shape, "data": batch.astype("<f4", copy=False).tobytes(), "state": state})
        return np.frombuffer(answer["data"], "<f4").reshape(answer["shape"]), answer["state"]

    def _ask(self, request: Json | None) -> Json:
        if "error" in (answer := self._process.ask(request)):
            raise ModelError(f"the {self.role}'s graph was refused: {answer['error']}")
        return answer


def _require_size(size: int, what: str) -> None:
    if size > MAX_GRAPH_BYTES:
        raise ModelError(f"{what} has {size / 2**20:.0f} MiB, and a graph may have at most {MAX_GRAPH_BYTES >> 20} MiB")
