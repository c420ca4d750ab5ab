"""What an ONNX graph costs, from the shapes that its nodes meet in one run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
import onnx.inliner

from common.codecs.base import Cost
from common.codecs.external.graph_process import parts_of
from common.codecs.external.graphs import Graph
from common.codecs.external.layout import Array
from common.codecs.shared.flops import fft

Shapes = list[list[int]]
"""Those of a node's first inputs, three at most, and last that of a result."""


def _einsum(shapes: Shapes, node: Any) -> float:
    terms = node.attribute[0].s.decode().replace(" ", "").partition("->")[0].split(",")
    if len(terms) > 2 or "." in "".join(terms):
        return math.inf
    lengths = {
        index: n for term, shape in zip(terms, shapes, strict=False) for index, n in zip(term, shape, strict=True)
    }
    return 2 * math.prod(lengths.values()) * (len(terms) - 1)


_size = math.prod
_FLOPS: dict[str, Callable[[Shapes, Any], float]] = {
    **dict.fromkeys(["MatMul", "MatMulInteger", "QLinearMatMul"], lambda s, _: 2 * _size(s[-1]) * s[0][-1]),
    "Gemm": lambda s, _: 2 * _size(s[0]) * s[-1][1],
    **dict.fromkeys(["Conv", "ConvInteger"], lambda s, _: 2 * _size(s[-1]) * _size(s[1][1:])),
    "ConvTranspose": lambda s, _: 2 * _size(s[0]) * _size(s[1][1:]),
    **dict.fromkeys(["RNN", "GRU", "LSTM"], lambda s, _: 2 * _size(s[0][:2]) * (_size(s[1]) + _size(s[2]))),
    "Attention": lambda s, _: 2 * s[1][-2] * (_size(s[0]) + _size(s[-1])),
    "Einsum": _einsum,
    "DFT": lambda s, _: fft(_size(s[-1][:-1]), max(s[-1][1:-1])),  # at most, since its axis may be computed
    **dict.fromkeys(["QLinearConv", "DeformConv", "STFT", "Det", "LinearRegressor"], lambda *_: math.inf),
}
_INDICES = onnx.TensorProto.INT64, onnx.TensorProto.INT32, onnx.TensorProto.BOOL


def graph_cost(graph: Graph, example: Array) -> Cost:
    """For one input. Work on weights alone is not counted, and work within a loop or a branch is unknown."""
    batch = graph.input_shape[0] or 1  # its own process has accepted it now, so it is safe to write out here
    model = onnx.inliner.inline_local_functions(onnx.load_model_from_string(graph.content), convert_version=True)
    sizes = [
        _size(part.dims)
        for part in parts_of(model)
        if isinstance(part, onnx.TensorProto) and part.data_type not in _INDICES
    ]
    parameters, nodes = sum(size for size in sizes if size > 1), _products(model.graph)
    if not nodes:
        return Cost(parameters, None if nodes is None else 0)
    names = [[name for name in [*node.input[:3], next(filter(None, node.output))] if name] for node in nodes]
    shapes = _shapes(model, [name for own in names for name in own], graph.role, example)
    flops = sum(
        _FLOPS[node.op_type]([shapes[name] for name in own], node) for node, own in zip(nodes, names, strict=True)
    )
    return Cost(parameters, round(flops / batch) if math.isfinite(flops) else None)


def _products(graph: Any) -> list[Any] | None:
    """The nodes to count, which depend on an input. None if a subgraph has one."""
    follows_input, found = {each.name for each in graph.input} - {each.name for each in graph.initializer}, []
    for node in graph.node:
        inner = [part for part in parts_of(node) if isinstance(part, onnx.NodeProto)][1:]
        if any(each.op_type in _FLOPS for each in inner):
            return None
        if inner or follows_input.intersection(node.input):
            follows_input.update(node.output)
            found += [node] * (node.op_type in _FLOPS)
    return found


def _shapes(model: Any, names: list[str], role: str, example: Array) -> dict[str, list[int]]:
    """From a run of the graph whose result is their lengths, with a -1 after each shape."""
    node, names = onnx.helper.make_node, list(dict.fromkeys(names))
    pieces = [piece for name in names for piece in (f"{name}/lengths", "probe/end")]
    model.graph.node.extend(
        [
            node("Constant", [], ["probe/end"], value=onnx.numpy_helper.from_array(np.array([-1], np.int64))),
            *(node("Shape", [name], [f"{name}/lengths"]) for name in names),
            node("Concat", pieces, ["probe/all"], axis=0),
            node("Flatten", ["probe/all"], ["probe/row"], axis=0),
        ]
    )
    model.graph.output[0].CopyFrom(onnx.helper.make_tensor_value_info("probe/row", onnx.TensorProto.INT64, None))
    row = Graph(model.SerializeToString(), role)(example)[0].astype(int)
    return {
        name: each[:-1].tolist() for name, each in zip(names, np.split(row, np.flatnonzero(row < 0) + 1), strict=False)
    }
