"""The Shannon rate under the rank `auto`, over that of the best fixed rank, on urban drops."""

import argparse
from pathlib import Path

import numpy as np

import mlcf_link as ml
from common import FeedbackRate
from common.air.shannon import achieved
from common.cell.group import Group
from common.mimo.metrics import unit_power
from common.mimo.rank_choice import ExpectedDownlink
from emulator.output.console import print_table

CASES = [(ues, snr_db) for ues in (1, 4) for snr_db in (0, 10, 25)]
CODECS = {"type1": None, "etype2": None, "atlas": 256, "dft": 256, "pca": None, "mlcf": None}


def rate_of(known: list, test: np.ndarray, ues: int, snr_db: float) -> float:
    groups = np.arange(len(test)).reshape(-1, ues)
    slots = [(Group([known[ue] for ue in group], rank_snr_db=snr_db), list(test[group])) for group in groups]
    return float(np.mean([achieved(sent, truths, snr_db).sum() for sent, truths in slots]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--atlas", type=Path, help="a model with the precoder target, to save its training")
    parser.add_argument("--seed", type=int, default=2)
    args = parser.parse_args()
    test, rows = unit_power(ml.generate(200, preset="urban", seed=args.seed)), []
    for codec, budget in CODECS.items():
        if codec == "atlas" and args.atlas:
            model = ml.load_model(args.atlas)
        else:
            training = ml.generate(4000 if codec == "atlas" else 500, preset="urban", seed=1)
            target = "channel" if codec in ("dft", "pca", "mlcf") else "precoder"
            model = ml.train(training, codec=codec, target=target, facts={"ports": "8x2"})
        rates = [FeedbackRate(budget=budget, rank=rank) for rank in (1, 2, 3, 4)]
        fixed = [[model.decode(model.encode(h, rate)) for h in test] for rate in rates]
        rows.append([codec])
        for ues, snr_db in CASES:
            auto, downlink = FeedbackRate(budget=budget, rank="auto"), ExpectedDownlink(snr_db, ues)
            chosen = [model.decode(model.encoder.step(h, auto, downlink=downlink)[0]) for h in test]
            best = max(rate_of(known, test, ues, snr_db) for known in fixed)
            rows[-1].append(f"{rate_of(chosen, test, ues, snr_db) / best - 1:+.1%} of {best:.1f}")
    print_table(["Codec", *(f"{ues} UEs, {snr_db} dB" for ues, snr_db in CASES)], rows)


if __name__ == "__main__":
    main()
