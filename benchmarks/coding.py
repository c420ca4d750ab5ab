"""MLCF against a literal per-column transcription of the paper, and atlas against MLCF."""

import numpy as np

from benchmarks.timing import drops, milliseconds, paper_model
from common import FeedbackRate, TrainOptions, evaluate, train
from common.core.packing import array_from_map, unpack
from common.core.types import Complex, Real
from common.mimo.metrics import nmse_db
from emulator.output.console import print_table
from tests import literal


def main() -> None:
    mlcf, atlas, test = paper_model(), train(drops(8900, 0), TrainOptions(codec="atlas")), drops(100, 1)
    ue, bs = (
        {name: array_from_map(array).T.astype(float) for name, array in unpack(half)["arrays"].items()}
        for half in (mlcf.encoder_half, mlcf.decoder_half)
    )

    def compress(channel: Complex) -> Real:
        return literal.compress(channel[0], ue["high"], ue["low"], 50, 1e-3)

    def reconstruct(embedding: Real) -> Complex:
        return literal.reconstruct(embedding, bs["low"], bs["high"], 50, 1e-3)

    channels, embeddings = list(test), [compress(channel) for channel in test]
    ms = milliseconds(
        {
            "literal encode": (compress, channels),
            "literal decode": (reconstruct, embeddings),
            "mlcf encode": (mlcf.encode, channels),
            "mlcf decode": (mlcf.decode, [mlcf.encode(channel) for channel in test]),
            "atlas encode": (atlas.encode, channels),
            "atlas decode": (atlas.decode, [atlas.encode(channel) for channel in test]),
        }
    )
    rows = []
    for step in "encode", "decode":
        slow, fast, other = (ms[f"{codec} {step}"] for codec in ("literal", "mlcf", "atlas"))
        rows.append((step, f"{slow:.3f}", f"{fast:.3f}", f"{slow / fast:.1f}", f"{other:.3f}", f"{other / fast:.2f}"))
    print_table(("", "Literal (ms)", "MLCF, 4 bits (ms)", "Speed-up", "Atlas, 768 bits (ms)", "Atlas / MLCF"), rows)
    literal_db = nmse_db(test, np.array([reconstruct(y) for y in embeddings])[:, None])
    mlcf_db = evaluate(mlcf, test, FeedbackRate("float"))["nmse_db"]
    print(f"Unquantized NMSE: literal {literal_db:.4f} dB, MLCF {mlcf_db:.4f} dB")


if __name__ == "__main__":
    main()
