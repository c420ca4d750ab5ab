"""Record models and reports of the codecs that need no training: `python -m tests.golden.record_baselines FOLDER`.

Run it into a new folder when one of their payloads gets a new format. Older folders stay as they are. Names after
the folder choose among the cases.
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
SHORTENED = [Rate(budget=budget, rank=rank) for rank in (1, 3) for budget in (40, 200, 999)]
LATER_CASES = {
    "type1-a": ({"codec": "type1-a", "ports": "6x4", "subband_rows": 1}, (4, 5, 48), RANKS),
    "type1-b": ({"codec": "type1-b", "ports": "6x4", "subband_rows": 1}, (4, 5, 48), RANKS),
    "etype2-groups": ({"codec": "etype2", "combination": 6, "subband_rows": 1}, (4, 11, 8), SHORTENED),
}


def main(folder, names):
    folder.mkdir()
    for name in names or CASES | LATER_CASES:
        options, (rx, subcarriers, tx), rates = (CASES | LATER_CASES)[name]
        config = CdlConfig(profile="C", polarization="cross", antennas=tx, subcarriers=subcarriers, rx=rx)
        channels = draw_drops(config, 10, np.random.default_rng(0))
        model = train(channels, TrainOptions(**options))
        reports = [model.encode(channel * 1e-3, rate) for channel, rate in zip(channels, rates, strict=False)]
        save_model(model, folder / f"{name}.model")
        (folder / f"{name}.reports").write_bytes(b"".join(report.to_bytes() for report in reports))
        np.savez_compressed(folder / f"{name}.npz", np.complex64([model.decode(each).channel for each in reports]))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
