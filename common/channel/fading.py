"""The sum over a moving UE's rays, as a kernel. A network asks for it some hundred times in each slot."""

import numpy as np

from common.channel.rays import RAYS
from common.core.jit import inner, kernel
from common.core.tiles import TILE_COLUMNS, multiply
from common.core.types import Complex, Integers, Real


@kernel
def sum_rays(
    gains: Real,
    steering: Real,
    turns_per_m: Real,
    delays: Real,
    targets: Integers,
    distance_m: float,
    scale: float,
    channel: Complex,
) -> None:
    """Fill `channel` [row, rx, (slant, port)] with

        H = scale Σ_c exp(-2πj f τ_c) Σ_m gains[c, (rx, slant), m] exp(2πj turns_per_m[c, m] distance_m) steering[c, m]

    `gains` is [cluster, real or imaginary, stream, ray], and `steering` [cluster, ray, ports as real numbers, padded
    to whole tiles]. The rows at f and -f share their products: `delays` has cos(2π f τ) and sin(2π f τ) for each such
    pair in turn, and `targets` [pair, 2] has the two rows, or -1.
    """
    clusters, _, streams, _ = gains.shape
    width = 2 * channel[0].size
    width += -width % TILE_COLUMNS
    phasors, turned = np.empty((2, clusters * RAYS), np.float32), np.empty((2 * streams, RAYS), np.float32)
    sums, taps = np.empty((2 * streams, steering.shape[2]), np.float32), np.zeros((clusters, width), np.float32)
    _phasors(turns_per_m.ravel(), distance_m, np.float32(scale), phasors)
    _taps(gains, steering, phasors, channel[0].size // streams, turned, sums, taps)
    rows = channel.reshape(len(channel), -1).view(np.float32)
    _delay(delays, targets, taps, np.empty((4, width), np.float32), rows)


@inner
def _phasors(turns_per_m: Real, distance_m: float, scale: np.float32, phasors: Real) -> None:
    """Taylor's series of the half angle, which vectorises where the library's sine does not. It is good to 2e-7."""
    for ray in range(len(turns_per_m)):
        turns = turns_per_m[ray] * distance_m
        half = np.float32(np.pi * (turns - np.rint(turns)))
        square, cosine, sine = half * half, np.float32(1), np.float32(1)
        for n in range(12, 0, -2):
            cosine = np.float32(1) - cosine * square * np.float32(1 / (n * (n - 1)))
            sine = np.float32(1) - sine * square * np.float32(1 / (n * (n + 1)))
        sine *= half
        phasors[0, ray], phasors[1, ray] = scale * (cosine * cosine - sine * sine), (scale + scale) * sine * cosine


@inner
def _taps(gains: Real, steering: Real, phasors: Real, ports: int, turned: Real, sums: Real, taps: Real) -> None:
    """The inner sum. The real and the imaginary parts of the turned gains are each multiplied with the steering."""
    clusters, _, streams, _ = gains.shape
    for cluster in range(clusters):
        cosine, sine = phasors[0, cluster * RAYS :], phasors[1, cluster * RAYS :]
        for stream in range(streams):
            for ray in range(RAYS):
                real, imag = gains[cluster, 0, stream, ray], gains[cluster, 1, stream, ray]
                turned[stream, ray] = real * cosine[ray] - imag * sine[ray]
                turned[streams + stream, ray] = real * sine[ray] + imag * cosine[ray]
        multiply(turned, steering[cluster], sums, 0)
        for stream in range(streams):
            _add_turned(sums[stream], sums[streams + stream], np.float32(1), ports, taps[cluster, 2 * ports * stream :])


@inner
def _delay(delays: Real, targets: Integers, taps: Real, sums: Real, rows: Real) -> None:
    """The outer sum: with C and S for the cosines' and the sines' parts, H(f) = C - jS and H(-f) = C + jS."""
    for first in range(0, len(targets), 2):
        both = delays[2 * first : 2 * first + 4]
        multiply(both, taps, sums, 0)
        for pair in range(len(both) // 2):
            for side in range(2):
                row, sign = targets[first + pair, side], np.float32(2 * side - 1)
                if row >= 0:
                    _add_turned(sums[2 * pair], sums[2 * pair + 1], sign, rows.shape[1] // 2, rows[row])


@inner
def _add_turned(first: Real, second: Real, sign: np.float32, count: int, result: Real) -> None:
    """result = first + sign j second, for so many complex numbers that are stored as pairs of reals."""
    for k in range(count):
        result[2 * k] = first[2 * k] - sign * second[2 * k + 1]
        result[2 * k + 1] = first[2 * k + 1] + sign * second[2 * k]
