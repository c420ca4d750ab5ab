"""Discrete, cut and recurrent pairs as NumPy functions and as ONNX, and a plain loop over those functions."""

import math
from dataclasses import dataclass, field

import numpy as np
import onnx.parser
from onnx import numpy_helper

from tests.pairs import AXES, TRAIN, literal_rows, principal_axes, reals

LAYERS = reals(literal_rows(TRAIN, 2)).astype(np.float32)
"""[snapshot, layer, subband, tx, reim]"""
MIXED = np.array([8, 5, 5, 5])


@dataclass
class Pair:
    """`levels` are those of each value. `graphs` are the same two functions."""

    encode: object
    decode: object
    levels: np.ndarray
    graphs: list


@dataclass
class Kind:
    pairs: list
    keywords: dict
    rate: dict = field(default_factory=dict)
    length: int | None = None
    """What `rate` cuts the latent to."""

    def bits(self, rank):
        pairs = {"layer": self.pairs[:rank], "rank": self.pairs[rank - 1 : rank]}.get(self.keywords.get("per"))
        return math.ceil(sum(np.log2(pair.levels[: self.length]).sum() for pair in pairs or self.pairs * rank))

    def loop(self, track, rank):
        """What the functions make of one UE's `track` [time, rx, subcarrier, tx], as [time, layer, subband, tx]."""
        inputs, per = reals(literal_rows(track, rank)).astype(np.float32), self.keywords.get("per")
        if per == "rank":
            return self.through(self.pairs[rank - 1], inputs).reshape(inputs.shape) @ [1, 1j]
        layers = [self.through(self.pairs[layer if per else 0], inputs[:, layer]) for layer in range(rank)]
        return np.stack(layers, 1).reshape(inputs.shape) @ [1, 1j]

    def through(self, pair, inputs):
        """The plain loop over `inputs` [time, ...]."""
        outputs, of_encoder, of_decoder = [], None, None
        for x in inputs[:, None]:
            if self.keywords.get("recurrent"):
                latent, of_encoder = pair.encode(x, of_encoder)
                output, of_decoder = pair.decode(latent, of_decoder)
            else:
                latent = pair.encode(x)
                latent.reshape(-1)[self.length or latent.size :] = self.keywords.get("fill", 0)
                output = pair.decode(latent)
            outputs.append(output)
        return np.array(outputs)


def parsed(text, **weights):
    model = onnx.parser.parse_model(f'<ir_version: 9, opset_import: ["" : 18]> half {text}')
    model.graph.initializer.extend(numpy_helper.from_array(np.asarray(value), name) for name, value in weights.items())
    return model


def vector_quantized(words=200):
    """8 groups of 4 coordinates, each as the index of the nearest word."""
    axes = AXES[:, :32]
    book = (LAYERS[:, 0].reshape(-1, 832) @ axes).reshape(-1, 4)[:: 2400 // words][:words]
    half_norms = (book**2).sum(1) / 2

    def encode(x):
        return np.argmax((x.reshape(len(x), -1) @ axes).reshape(-1, 8, 4) @ book.T - half_norms, -1)

    def decode(indices):
        return book[indices].reshape(-1, 32) @ axes.T

    encoder = """(float[N, 13, 32, 2] x) => (int64[N, 8] indices, float loss) {
        flat = Flatten(x) z = MatMul(flat, axes) groups = Reshape(z, shape) products = MatMul(groups, words)
        near = Sub(products, half_norms) indices = ArgMax<axis = 2, keepdims = 0>(near)
        loss = ReduceMax<keepdims = 0>(z) }"""
    decoder = "(int64[N, 8] k) => (float[N, 832] y) { words = Gather(book, k) z = Flatten(words) y = MatMul(z, back) }"
    graphs = [
        parsed(encoder, axes=axes, shape=[-1, 8, 4], words=book.T, half_norms=half_norms),
        parsed(decoder, book=book, back=axes.T),
    ]
    return Pair(encode, decode, np.full(8, words), graphs)


def scalar_quantized(inputs=LAYERS[:, 0], groups=8):
    """A latent [batch, group, 4] with `MIXED` levels. The decoder takes -1 for a value that is missing."""
    axes, shape = principal_axes(inputs, 4 * groups), [-1, groups, 4]
    top, steps = np.float32(MIXED - 1), (inputs.reshape(len(inputs), -1) @ axes).std(0) * np.float32(0.8)
    forth, back, middle = axes / steps, (axes * steps).T, top / 2

    def encode(x):
        return np.clip(np.round((x.reshape(len(x), -1) @ forth).reshape(shape) + middle), 0, top).astype(int)

    def decode(indices):
        assert (indices.dtype, indices.shape[1:]) == (np.int64, (groups, 4))
        return ((indices - middle) * (indices >= 0)).reshape(len(indices), -1) @ back

    encoder = f"""(float[N, {str(inputs.shape[1:])[1:-1]}] x) => (float[N, {groups}, 4] k) {{
        flat = Flatten(x) z = MatMul(flat, forth) groups = Reshape(z, shape) moved = Add(groups, middle)
        whole = Round(moved) above = Relu(whole) k = Min(above, top) }}"""
    decoder = f"""(int64[N, {groups}, 4] k) => (float[N, {len(axes)}] y) {{
        real = Cast<to = 1>(k) centred = Sub(real, middle) sent = GreaterOrEqual(real, zero)
        kept = Where(sent, centred, zero) z = Flatten(kept) y = MatMul(z, back) }}"""
    graphs = [
        parsed(encoder, forth=forth, shape=shape, middle=middle, top=top),
        parsed(decoder, middle=middle, zero=np.float32(0), back=back),
    ]
    return Pair(encode, decode, np.tile(MIXED, groups), graphs)


def recurrent():
    """It sends one of 3 steps towards each coordinate. The encoder's state also holds the true past."""
    axes = AXES[:, :32]
    steps, one = (LAYERS[:, 0].reshape(-1, 832) @ axes).std(0) / 2, np.float32(1)
    forth, back, leak = axes / steps, (axes * steps).T, np.float32(0.9)

    def encode(x, state):
        held = 0 if state is None else leak * state
        true = x.reshape(len(x), -1) @ forth
        move = np.sign(np.round(true - held))
        return move + 1, leak * (held + move) + (one - leak) * true

    def decode(indices, state):
        rows = (0 if state is None else leak * state) + np.float32(indices - 1) @ back
        return rows, rows

    encoder = """(float[N, 13, 32, 2] x, float[N, 32] state) => (float[N, 32] k, float[N, 32] next) {
        held = Mul(state, leak) flat = Flatten(x) z = MatMul(flat, forth) gap = Sub(z, held) whole = Round(gap)
        move = Sign(whole) k = Add(move, one) known = Add(held, move) most = Mul(leak, known)
        share = Sub(one, leak) rest = Mul(share, z) next = Add(most, rest) }"""
    decoder = """(float[N, 32] k, float[N, 832] state) => (float[N, 832] y, float[N, 832] next) {
        held = Mul(state, leak) move = Sub(k, one) change = MatMul(move, back) y = Add(held, change)
        next = Identity(y) }"""
    graphs = [parsed(encoder, forth=forth, leak=leak, one=one), parsed(decoder, back=back, leak=leak, one=one)]
    return Pair(encode, decode, np.full(32, 3), graphs)


_MIXED = {"levels": MIXED.tolist()}
KINDS = {
    "vector": Kind([vector_quantized()], {"levels": 200}),
    "mixed": Kind([scalar_quantized()], _MIXED),
    "sizes": Kind([scalar_quantized()], _MIXED | {"sizes": [8, 16, 32], "fill": -1}, {"budget": 100}, 16),
    "layers": Kind([scalar_quantized(), scalar_quantized(LAYERS[:, 1], 3)], _MIXED | {"per": "layer"}),
    "ranks": Kind(
        [scalar_quantized(LAYERS[:, :1]), scalar_quantized(LAYERS, 11)],
        _MIXED | {"per": "rank", "input_axes": "layer,subband,tx,reim"},
    ),
    "recurrent": Kind([recurrent()], {"levels": 3, "recurrent": True}),
}
"""The `rate` of each is for rank 2."""
