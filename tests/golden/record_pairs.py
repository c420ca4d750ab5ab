"""Record imported models of format 2 and their reports: `python -m tests.golden.record_pairs FOLDER`.

Run it into a new folder when their halves or payloads get a new format. Older folders stay as they are.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import mlcf_link as ml
from tests.pair_kinds import parsed
from tests.pairs import saved

FOLDER = Path(__file__).parent / "onnx-2"
_WEIGHTS = {"two": np.float32(2), "four": np.float32(4), "shape": [-1, 8, 4]}
_ROUNDED = "a = Mul(x, four) b = Round(a) c = Add(b, two) d = Relu(c) e = Min(d, four) k = Reshape(e, shape)"
_STATELESS = (
    f"(float[N, 32] x) => (float[N, 8, 4] k) {{ {_ROUNDED} }}",
    "(float[N, 8, 4] k) => (float[N, 32] y) { a = Sub(k, two) y = Flatten(a) }",
)
_RECURRENT = (
    f"""(float[N, 32] v, float[N, 32] s) => (float[N, 8, 4] k, float[N, 32] t) {{
        x = Sub(v, s) t = Div(v, two) {_ROUNDED} }}""",
    """(float[N, 8, 4] k, float[N, 32] s) => (float[N, 32] y, float[N, 32] t) {
        a = Sub(k, two) b = Flatten(a) y = Add(b, s) t = Div(y, two) }""",
)
MODELS = {
    "layers": (
        [_STATELESS] * 2,
        {"levels": [8, 5, 5, 5], "sizes": [20, 32], "fill": 2, "per": "layer"},
        {"budget": 101},
    ),
    "recurrent": ([_RECURRENT], {"levels": 5, "recurrent": True}, {}),
}
"""The pairs, the keywords of `wrap`, and the bit setting."""


def main(folder):
    folder.mkdir()
    tracks = ml.generate(3, tracks=4, seed=0, profile="C", antennas=8, subcarriers=8, rx=2)
    for name, (pairs, keywords, rate) in MODELS.items():
        with tempfile.TemporaryDirectory() as scratch:
            encoder, decoder = saved(Path(scratch), *(parsed(text, **_WEIGHTS) for text in pairs[0]))
            model = ml.wrap([encoder] * len(pairs), [decoder] * len(pairs), like=tracks, **keywords)
        ml.save_model(model, folder / f"{name}.model")
        (reports := ml.encode(model, tracks[:1], rank=2, **rate)).save(folder / f"{name}.reports")
        np.savez_compressed(
            folder / f"{name}.npz", channels=tracks[:1], decoded=np.complex64(ml.decode(model, reports))
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
