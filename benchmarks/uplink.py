"""Throughput against the resource elements of a report, in dense urban cells and in wide ones at 7 GHz.

    python -m benchmarks.uplink [--cells dense,wide] [--drops 1] [--out out/uplink]

All codecs have the same aids: one layer, a wideband CQI and no prediction.
"""

import argparse
from pathlib import Path

import numpy as np

import mlcf_link as ml
from emulator.output.console import print_table

CELLS = {"dense": {}, "wide": {"carrier": 7, "site_distance": 500}}
LIMITS, SUBBANDS, PORTS = [40, 100, 200], 13, 32


def low_rank_pair(beams: int, like: np.ndarray) -> ml.Model:
    """An analog codec that learns nothing: V ≈ A B, with so many wideband `beams` B and each subband's weights A.

    One beam needs no weights, since a subband's gain means nothing.
    """

    def encode(directions: np.ndarray) -> np.ndarray:
        left, values, right = np.linalg.svd(directions[..., 0] + 1j * directions[..., 1], full_matrices=False)
        factors = [right[:, :beams], left[..., :beams].mT] if beams > 1 else [right[:, :1]]
        symbols = np.concatenate(factors, axis=2) * np.sqrt(values[:, :beams, None])
        return np.stack([symbols.real, symbols.imag], axis=-1).reshape(len(symbols), -1)

    def decode(latent: np.ndarray) -> np.ndarray:
        symbols = (latent[:, ::2] + 1j * latent[:, 1::2]).reshape(len(latent), beams, -1)
        weights = symbols[..., PORTS:].mT if beams > 1 else np.ones((SUBBANDS, 1))
        directions = weights @ symbols[..., :PORTS]
        return np.stack([directions.real, directions.imag], axis=-1)

    return ml.wrap(encode, decode, like=like, input_axes="subband,tx,reim", bits="analog")


def print_gains_by_loss(results: list[dict]) -> None:
    """Each UE's throughput is summed over the limits, and UEs are grouped by the share of reports that atlas loses."""

    def by_ue(codec: str, key: str) -> np.ndarray:
        return np.mean([row[key] for row in results if row["codec"] == codec], axis=0)

    groups, plain, rows = np.digitize(by_ue("atlas", "ue_report_loss"), [0.02, 0.2]), by_ue("atlas", "ue_mbps"), []
    for group in np.unique(groups):
        own = groups == group
        gains = [
            by_ue(codec, "ue_mbps")[own].sum() / plain[own].sum() - 1 for codec in ("atlas-memory", "analog-beams")
        ]
        rows.append([["under 2%", "2 to 20%", "more"][group], own.sum(), *(f"{gain:+.1%}" for gain in gains)])
    print_table(["Reports lost", "UEs", "Memory over atlas", "Analog over atlas"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", default=",".join(CELLS))
    parser.add_argument("--out", type=Path, default=Path("out/uplink"))
    for name, default in {"drops": 1, "seed": 0, "jobs": None}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    settings = vars(parser.parse_args())
    out = settings.pop("out")
    for name in settings.pop("cells").split(","):
        like = ml.generate(200, preset="urban", seed=1000, **CELLS[name])
        result = ml.network(
            codecs="type1,etype2,atlas,atlas-memory,ideal",
            model={"analog-beams": [low_rank_pair(beams, like) for beams in (1, 2, 3, 4)]},
            uplink_res=LIMITS,
            cqi="wideband",
            out=out / name,
            **CELLS[name],
            **settings,
        )
        print(result)
        print_gains_by_loss(result.results)


if __name__ == "__main__":
    main()
