"""Record a model and reports of each network: `python -m tests.golden.record_networks FOLDER`.

Run it into a new folder when their arrays or payloads get a new format. Older folders stay as they are.
"""

import sys
from pathlib import Path

import numpy as np

from common import CdlConfig, Rate, TrainOptions, draw_drops, save_model, train
from tests.networks import NAMES

FOLDER = Path(__file__).parent / "networks-1"
RATES = [Rate("float"), Rate(3), Rate(16), Rate(budget=61)]


def main(folder):
    folder.mkdir()
    config = CdlConfig(profile="C", antennas=4, subcarriers=8, rx=2, azimuth_spread_deg=60)
    channels = draw_drops(config, 200, np.random.default_rng(0))
    for name in NAMES:
        model = train(channels, TrainOptions(codec=name, ratio="1/8", steps=60, start="random"), baselines=False)
        curve = [point["validation"] for point in model.training["details"]["curve"]]
        assert min(curve) < curve[0], "the convolutions would be at their start, and so not be pinned"
        reports = [model.encode(channel, rate) for channel, rate in zip(channels, RATES, strict=False)]
        save_model(model, folder / f"{name}.model")
        (folder / f"{name}.reports").write_bytes(b"".join(report.to_bytes() for report in reports))
        decoded = [model.decode(report).channel for report in reports]
        np.savez_compressed(folder / f"{name}.npz", channels=channels[:1], decoded=np.complex64(decoded))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
