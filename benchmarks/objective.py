"""What `--objective throughput` costs a UE, over its plain encoding, for a batch of urban drops at rank 1."""

from functools import partial

from benchmarks.timing import drops, milliseconds
from common import FeedbackRate, TrainOptions, train
from emulator.output.console import print_table

BUDGETS = {"type1": None, "etype2": None, "dft": 114, "atlas": 114}


def main() -> None:
    training, batch, rows = drops(1000, 1, preset="urban"), drops(42, 2, preset="urban"), []
    for codec, budget in BUDGETS.items():
        options = TrainOptions(codec=codec, target="channel" if codec == "dft" else "precoder")
        model = train(training, options.suggesting(ports="8x2", combination=3), baselines=False, auto_rank=False)
        rates = {aim: FeedbackRate(budget=budget, cqi="subband", objective=aim) for aim in ("sgcs", "throughput")}
        ms = milliseconds(
            {aim: (partial(model.encoder.encode_batch, rate=rate), [batch]) for aim, rate in rates.items()}
        )
        rows.append([codec, f"{ms['sgcs'] / len(batch):.2f}", f"{ms['throughput'] / ms['sgcs']:.1f}"])
    print_table(["Codec", "Plain (ms a report)", "Aimed at throughput, times that"], rows)


if __name__ == "__main__":
    main()
