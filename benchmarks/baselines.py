"""The codecs that need no training, against the least that a UE must do: find its layers by an SVD."""

from functools import partial

import numpy as np

from benchmarks.timing import drops, milliseconds
from common import FeedbackRate, TrainOptions, train
from emulator.output.console import print_table

_CASES = (("type1", 1), ("type1", 4), ("etype2", 1), ("etype2", 4), ("dft", 1))


def main() -> None:
    channels = drops(20, 1, preset="urban")
    subbands = [channel.swapaxes(0, 1).reshape(13, -1, 32).astype(complex) for channel in channels]
    rows = []
    for codec, rank in _CASES:
        model = train(drops(10, 0, preset="urban"), TrainOptions(codec=codec).changed(ports="8x2"), baselines=False)
        encode = partial(model.encode, rate=FeedbackRate(rank=rank))
        cases = {
            "svd": (partial(np.linalg.svd, full_matrices=False), subbands),
            "encode": (encode, list(channels)),
            "decode": (model.decode, [encode(channel) for channel in channels]),
        }
        ms = milliseconds(cases, rounds=3)  # type: ignore[arg-type]
        rows.append((codec, str(rank), f"{ms['encode']:.2f}", f"{ms['decode']:.2f}", f"{ms['encode'] / ms['svd']:.1f}"))
    print_table(("Codec", "Rank", "Encode (ms)", "Decode (ms)", "Encode / SVD"), rows)


if __name__ == "__main__":
    main()
