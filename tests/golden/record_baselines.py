"""Record models and reports of the codecs that need no training: `python -m tests.golden.record_baselines FOLDER`.

Run it into a new folder when one of their payloads gets a new format. Older folders stay as they are.
"""

import sys
from pathlib import Path

import numpy as np

from common import CdlConfig, Rate, TrainOptions, save_model, train
from common.channel import draw_drops

RANKS = [Rate(rank=rank) for rank in (1, 2, 3, 4, "auto")]
BUDGETS = [Rate(budget=budget) for budget in (32, 101, 768, 6000)]
# The options, the shape of a snapshot, and the bit settings.
CASES = {
    "etype2": ({"codec": "etype2", "ports": "4x2"}, (4, 24, 16), RANKS),
    "etype2-window": ({"codec": "etype2", "combination": 6, "subband_rows": 1}, (4, 21, 8), RANKS),
    "type1": ({"codec": "type1", "ports": "4x2"}, (4, 12, 16), RANKS),
    "type1-8-ports": ({"codec": "type1", "ports": "2x2"}, (4, 12, 8), RANKS),
    "dft": ({"codec": "dft"}, (1, 24, 16), BUDGETS),
    "dft-panel": ({"codec": "dft", "ports": "3x3"}, (2, 12, 18), BUDGETS),
}


def main(folder):
    folder.mkdir()
    for name, (options, (rx, subcarriers, tx), rates) in CASES.items():
        config = CdlConfig(profile="C", polarization="cross", antennas=tx, subcarriers=subcarriers, rx=rx)
        channels = draw_drops(config, 10, np.random.default_rng(0))
        model = train(channels, TrainOptions(**options))
        reports = [model.encode(channel * 1e-3, rate) for channel, rate in zip(channels, rates, strict=False)]
        save_model(model, folder / f"{name}.model")
        (folder / f"{name}.reports").write_bytes(b"".join(report.to_bytes() for report in reports))
        np.savez_compressed(folder / f"{name}.npz", np.complex64([model.decode(each).channel for each in reports]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
