"""The urban preset against a set from another generator, beside the difference between two seeds of our own."""

import argparse

import numpy as np
from scipy.stats import ks_2samp

from common.channel import ChannelConfig, draw_drops
from common.core.types import Complex, Real
from common.files import open_csi
from common.mimo.metrics import rms, unit_power
from emulator.output.console import print_table

URBAN = ChannelConfig(preset="urban")


def covariance(channel: Complex, axis: int) -> Complex:
    rows = np.moveaxis(channel, axis, 0).reshape(channel.shape[axis], -1)
    return np.asarray(rows @ rows.conj().T)


def delay_spread_ns(channel: Complex) -> Real:
    """Each drop's RMS delay spread s, from the correlation of neighbouring rows: |R(Δf)|² ≈ 1 - (2π Δf s)²."""
    low, high = (part.reshape(len(channel), -1) for part in (channel[:, :, :-1], channel[:, :, 1:]))
    squared = np.abs(np.vecdot(low, high)) ** 2 / (np.vecdot(low, low) * np.vecdot(high, high)).real
    return np.asarray(1e6 * np.sqrt(np.maximum(1 - squared, 0)) / (2 * np.pi * URBAN.spacing_khz))


def statistics(drops: Complex) -> tuple[dict[str, Complex], dict[str, Real]]:
    """The covariances of the drops at unit power, and one value a drop of each quantity."""
    covariances = {"rx": 0, "subcarriers": 0, "ports": 0}
    gains, spreads, singular = [], [], []
    for start in range(0, len(drops), 250):
        chunk = drops[start : start + 250]
        unit = unit_power(chunk).astype(np.complex64)
        for axis, name in enumerate(covariances, 1):
            covariances[name] = covariances[name] + covariance(unit, axis) / len(drops)
        gains.append(20 * np.log10(rms(chunk)))
        spreads.append(delay_spread_ns(unit))
        singular.append(np.linalg.svd(unit[:, :, ::13].swapaxes(1, 2), compute_uv=False).mean(axis=1))
    values = {"Gain (dB)": np.concatenate(gains), "Delay spread (ns)": np.concatenate(spreads)}
    return covariances, values | {f"Singular value {n}": s for n, s in enumerate(np.concatenate(singular).T, 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="drops [snapshot, 4, 52, 32] in the setting of the urban preset")
    with open_csi(parser.parse_args().file) as data:
        count, theirs = len(data), statistics(data)
    ours, again = (statistics(draw_drops(URBAN, count, np.random.default_rng(seed))) for seed in (1, 2))
    rows = []
    for name, matrix in ours[0].items():
        errors = [np.linalg.norm(other[0][name] - matrix) / np.linalg.norm(matrix) for other in (theirs, again)]
        rows.append((f"Covariance over {name}", *(f"{error:.1%}" for error in errors), "", ""))
    for name, values in ours[1].items():
        distances = [f"{ks_2samp(values, other[1][name]).statistic:.3f}" for other in (theirs, again)]
        rows.append((name, *distances, f"{np.median(values):.2f}", f"{np.median(theirs[1][name]):.2f}"))
    print_table((f"{count} drops", "From the file", "From a second seed", "Our median", "The file's"), rows)


if __name__ == "__main__":
    main()
