"""5G's codebooks on urban drops: batches at 32, 128 and 256 ports, and the ways to shorten an eType II report."""

import argparse
from functools import partial

import numpy as np

from benchmarks.timing import drops, milliseconds
from common import FeedbackRate, TrainOptions
from common.codecs import get_codec
from common.codecs.base import Coded, StepDecoder, StepEncoder
from common.codecs.nr.etype2.codebook import COMBINATIONS, Codebook
from common.codecs.nr.etype2.packing import group_bits
from common.core.types import Complex, no_progress
from common.mimo.eigen import strongest_layers
from common.mimo.metrics import SUBBAND_ROWS
from emulator.output.console import print_table

_PANELS = {"8x2": {}, "16x4": {"antennas": 128, "panel_rows": 4}, "16x8": {"antennas": 256, "panel_rows": 8}}
_BATCH = 42
"""The reports of one slot in the default network."""


def coders(channels: Complex, **settings: object) -> tuple[StepEncoder, StepDecoder]:
    options = TrainOptions(**settings)
    codec = get_codec(options.codec)
    spec = codec.train(channels, channels, options, no_progress).spec
    return codec.encoder(spec, {}), codec.decoder(spec, {})


def scores(channels: Complex, coded: list[Coded]) -> tuple[int, float, float]:
    """The most bits, the layers' mean SGCS, and one UE's Shannon rate at 10 dB behind an MMSE receiver."""
    rows = np.array([each.conveyed.rows for each in coded])
    rank = rows.shape[1]
    sgcs = np.mean(np.abs(np.vecdot(strongest_layers(channels, rank, SUBBAND_ROWS)[0], rows)) ** 2)
    heard = channels.swapaxes(1, 2) @ rows.conj().repeat(SUBBAND_ROWS, axis=2).transpose(0, 2, 3, 1)
    errors = np.linalg.inv(np.eye(rank) + 10 / rank * heard.conj().mT @ heard).diagonal(0, -1, -2).real
    return max(each.bits for each in coded), sgcs, -np.log2(errors).sum(axis=-1).mean()


def large_arrays(count: int, seed: int) -> None:
    table = []
    for ports, panel in _PANELS.items():
        channels = drops(count, seed, preset="urban", **panel).astype(complex)
        batch, shape = channels[:_BATCH], channels.shape[1:]
        for codec in ("type1", "etype2") if ports == "8x2" else ("type1-a", "type1-b", "etype2"):
            encoder, decoder = coders(
                batch, codec=codec, ports=ports, **{"combination": 3} if codec == "etype2" else {}
            )
            for rate in (FeedbackRate(rank=rank) for rank in (1, 2, 4)):
                coded = encoder.encode_many(channels, rate)
                bits, sgcs, shannon = scores(channels, coded)
                payloads = [each.payload for each in coded[:_BATCH]]
                cases = {
                    "encode": (partial(encoder.encode_many, rate=rate), [batch]),
                    "decode": (partial(decoder.decode_many, shape=shape, rate=rate), [payloads]),
                    "kernel": (partial(strongest_layers, rank=rate.layers, rows=SUBBAND_ROWS), [batch]),
                }
                encode, decode, kernel = milliseconds(cases).values()
                times = f"{encode:.1f}", f"{decode:.2f}", f"{encode / kernel:.1f}"
                table.append([ports, codec, rate.rank, bits, f"{sgcs:.3f}", f"{shannon:.1f}", *times])
    times = f"Encode {_BATCH}, ms", "Decode, ms", "Encode / eigenvectors"
    print_table(["Ports", "Codec", "Rank", "Bits", "SGCS", "Shannon rate", *times], table)


def shortened(count: int, seed: int) -> None:
    channels, table = drops(count, seed, preset="urban").astype(complex), []
    for rank in 1, 2:
        for combination in COMBINATIONS:
            book = Codebook(combination, 8, 2, 13, rank)
            _, first, second, _ = np.cumsum(group_bits(book, book.total_coefficients)).tolist()
            row: list[object] = [rank, combination]
            for budget, fewer in (None, False), (second, False), (second, True), (first, False):
                settings = {"ports": "8x2", "combination": combination, "fewer_coefficients": fewer}
                encoder, _ = coders(channels, codec="etype2", **settings)
                bits, sgcs, _ = scores(channels, encoder.encode_many(channels, FeedbackRate(budget=budget, rank=rank)))
                row.append(f"{sgcs:.3f} in {bits}")
            table.append(row)
    print_table(["Rank", "Combination", "Whole", "Without group 2", "Fewer coefficients", "Group 0 alone"], table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=300, help="to score on")
    parser.add_argument("--seed", type=int, default=2)
    args = parser.parse_args()
    large_arrays(args.drops, args.seed)
    shortened(args.drops, args.seed)


if __name__ == "__main__":
    main()
