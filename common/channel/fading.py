"""The sum over a moving UE's rays, as a kernel. A network asks for it some hundred times in each slot."""

import numpy as np

from common.channel.rays import RAYS
from common.core.jit import inner, kernel
from common.core.tiles import multiply
from common.core.types import Complex, Real


@kernel
def sum_rays(
    gains: Real,
    steering: Complex,
    turns_per_m: Real,
    delays: Complex,
    speed: float,
    scale: float,
    time_s: float,
    channel: Complex,
) -> None:
    """Fill `channel` [row, rx, (slant, port)] with

        H = scale Σ_c delays[row, c] Σ_m gains[(rx, slant), c, m] exp(2πj turns_per_m[c, m] speed time_s) steering[c, m]

    `gains` is [real or imaginary, stream, (cluster, ray)], and `steering` [cluster, ray, port], padded to whole tiles.
    If the rows lie in pairs at f and -f, `delays` may have the later half alone, since those share their products.
    """
    (clusters, _, width), streams, rows = steering.shape, gains.shape[1], len(channel)
    phasors, turned = np.empty((2, clusters * RAYS), np.float32), np.empty(gains.shape[1:], np.complex64)
    _phasors(turns_per_m, speed * time_s, np.float32(scale), phasors)
    _turn(gains, phasors, turned.view(np.float32))
    taps, by_stream = np.empty((clusters, streams, width), np.complex64), channel.reshape(rows, streams, -1)
    for cluster in range(clusters):
        multiply(turned[:, cluster * RAYS : (cluster + 1) * RAYS], steering[cluster], taps[cluster], None)
    is_padded = width > by_stream.shape[2]
    padded = np.empty((rows, streams, width), np.complex64) if is_padded else by_stream
    right, product = taps.reshape(clusters, -1), padded.reshape(rows, -1)
    if len(delays) < rows:
        multiply(delays, right, product[rows // 2 :], product[len(delays) - 1 :: -1])
    else:
        multiply(delays, right, product, None)
    if is_padded:
        _cut(padded, by_stream)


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
def _turn(gains: Real, phasors: Real, turned: Real) -> None:
    for stream in range(len(turned)):
        for ray in range(phasors.shape[1]):
            real, imag, cosine, sine = gains[0, stream, ray], gains[1, stream, ray], phasors[0, ray], phasors[1, ray]
            turned[stream, 2 * ray], turned[stream, 2 * ray + 1] = (
                real * cosine - imag * sine,
                real * sine + imag * cosine,
            )


@inner
def _cut(padded: Complex, channel: Complex) -> None:
    for row in range(len(channel)):
        for stream in range(channel.shape[1]):
            for port in range(channel.shape[2]):
                channel[row, stream, port] = padded[row, stream, port]
