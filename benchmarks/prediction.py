"""What prediction gains over holding, without a codec: on generated urban tracks, or on the files given."""

import argparse
from collections.abc import Iterable, Iterator

import numpy as np

from common.channel import ChannelConfig, add_estimation_noise, add_random_phase, draw_tracks
from common.core.types import Complex
from common.files import open_csi
from common.mimo.metrics import squared_cosine_similarity
from common.prediction import Method, Predictor
from emulator.output.console import print_table

METHODS: tuple[Method, ...] = ("hold", "ar", "adaptive")
TIMES_S = np.arange(40) * 5e-3


def predicted(estimates: Complex, method: Method) -> Complex:
    """Each estimate's prediction of the next one."""
    predictor, result = Predictor(method), []
    for estimate in estimates[:-1]:
        predictor.observe(estimate)
        result.append(predictor.predict(1))
    return np.array(result)


def row(tracks: Iterable[Complex], last: int | None, snr_db: float | None, random_phase: bool) -> list[str]:
    """Each method's SGCS, one step ahead, over the `last` times of each track."""
    noise_rng, phase_rng = np.random.default_rng(1).spawn(2)
    scores = []
    for track in tracks:
        estimates = track if snr_db is None else add_estimation_noise(track, snr_db, noise_rng)
        estimates = add_random_phase(estimates, phase_rng) if random_phase else estimates
        scored = slice(-min(last or len(track), len(track) - 1), None)
        scores.append([squared_cosine_similarity(track[scored], predicted(estimates, m)[scored]) for m in METHODS])
    return [f"{score:.3f}" for score in np.mean(scores, axis=(0, 2))]


def urban_tracks(speed_kmh: float, count: int) -> Iterator[Complex]:
    config = ChannelConfig(preset="urban", rx=2, speed_kmh=speed_kmh, indoor_share=0.8 if speed_kmh <= 3 else 0)
    rng = np.random.default_rng(0)
    return (draw_tracks(config, 1, TIMES_S, rng)[0] for _ in range(count))


def file_tracks(path: str) -> Iterator[Complex]:
    with open_csi(path) as data:
        length = data.track_length or len(data)
        for start in range(0, len(data), length):
            yield data[start : start + length]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="tracks, or one recording in time order")
    parser.add_argument("--tracks", type=int, default=50, help="how many to generate at each speed")
    parser.add_argument("--measured", action="store_true", help="the files are estimates: add nothing, score all times")
    args = parser.parse_args()
    last, snr_db = (None, None) if args.measured else (10, 20)
    rows = []
    for source in args.files or (3, 30, 60, 120):
        for random_phase in (False,) if args.measured else (False, True):
            tracks = file_tracks(source) if args.files else urban_tracks(source, args.tracks)
            name = source if args.files else f"{source} km/h"
            rows.append((name, "yes" if random_phase else "no", *row(tracks, last, snr_db, random_phase)))
    print_table(("SGCS one step ahead", "Random phase added", *METHODS), rows)


if __name__ == "__main__":
    main()
