"""Linear encoders and decoders in the layouts that people use, and what NumPy alone says of them."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

import mlcf_link as ml

TRAIN, TEST = (np.asarray(ml.generate(count, seed=seed, preset="urban")) for count, seed in [(300, 1), (40, 2)])


def literal_rows(channels, rank=1):
    """[snapshot, layer, 13, 32] from LAPACK, with the first port real."""
    stacked = channels.astype(complex).reshape(-1, 4, 13, 4, 32).swapaxes(1, 2).reshape(-1, 13, 16, 32)
    rows = np.linalg.svd(stacked, full_matrices=False).Vh[:, :, :rank].swapaxes(1, 2)
    return rows * np.exp(-1j * np.angle(rows[..., :1]))


def literal_sgcs(true, decoded):
    return np.mean(np.abs(np.sum(true * decoded.conj(), -1)) ** 2 / np.sum(np.abs(decoded) ** 2, -1))


def reals(values):
    return np.stack([values.real, values.imag], -1)


def principal_axes(inputs, count):
    """[input value, latent value]"""
    return np.linalg.svd(inputs.reshape(len(inputs), -1), full_matrices=False).Vh[:count].T.astype(np.float32)


AXES = principal_axes(reals(literal_rows(TRAIN)[:, 0]), 64)
"""For the layout subband,tx,reim."""


def sign_pair(axes=AXES):
    """One bit for each principal axis, between complex arrays."""

    def encode(rows):
        return reals(rows).reshape(len(rows), -1) @ axes > 0

    def decode(latent):
        return ((2 * latent - 1) @ axes.T).reshape(-1, 13, 32, 2) @ [1, 1j]

    return encode, decode


def sign_sgcs(channels, rank=1):
    encode, decode = sign_pair()
    rows = literal_rows(channels, rank).reshape(-1, 13, 32)
    return literal_sgcs(rows, decode(encode(rows)))


def graph(nodes, input_shape, output_shape, domains=(), **weights):
    """From "x" to "y"."""
    ends = [
        [helper.make_tensor_value_info(*each)]
        for each in zip("xy", [TensorProto.FLOAT] * 2, [input_shape, output_shape], strict=True)
    ]
    stored = [numpy_helper.from_array(np.asarray(value), name) for name, value in weights.items()]
    opsets = [helper.make_opsetid("", 18), *(helper.make_opsetid(domain, 1) for domain in domains)]
    return helper.make_model(helper.make_graph(nodes, "half", *ends, stored), opset_imports=opsets, ir_version=9)


def sign_graphs(batch="batch", axes=AXES):
    """`sign_pair` for the layout subband,tx,reim."""
    node, count = helper.make_node, axes.shape[1]
    encoder = graph(
        [
            node("Flatten", ["x"], ["flat"]),
            node("MatMul", ["flat", "axes"], ["z"]),
            node("Greater", ["z", "zero"], ["bits"]),
            node("Cast", ["bits"], ["y"], to=TensorProto.FLOAT),
        ],
        [batch, 13, 32, 2],
        [batch, count],
        axes=axes,
        zero=np.float32(0),
    )
    decoder = graph(
        [
            node("Sub", ["x", "half"], ["z"]),
            node("MatMul", ["z", "axes"], ["flat"]),
            node("Reshape", ["flat", "shape"], ["y"]),
        ],
        [batch, count],
        [batch, 13, 32, 2],
        half=np.float32(0.5),
        axes=axes.T.copy(),
        shape=np.array([-1, 13, 32, 2]),
    )
    return encoder, decoder


def saved(folder, encoder, decoder, **options):
    paths = folder / "encoder.onnx", folder / "decoder.onnx"
    for half, path in zip((encoder, decoder), paths, strict=True):
        onnx.save(half, path, location=f"{path.name}.data", **options)
    return paths
