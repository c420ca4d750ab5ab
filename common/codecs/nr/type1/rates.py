"""What the searches above rank 1 share: the rate of a precoder W on a channel H, behind a linear MMSE receiver.

    rate = Σ over subcarriers and layers l of -ln [(I + SNR Wᴴ Hᴴ H W / rank)⁻¹]_ll

The kernels' parts work on eight candidates at once, one in each lane.
"""

import math
from typing import Any

import numpy as np

from common.core.jit import in_place, inner_sum
from common.core.lanes import LANES, conjugate, in_each_lane, load, load_complex, logarithm, real, root, store
from common.core.types import Complex, Integers, Real
from common.mimo.metrics import snapshot_rms

_LEAST_ROWS = 13
"""So many subcarriers, and one of each subband, stand for all."""
_NOMINAL_SNR = 10.0
"""10 dB before beamforming. An encoder is not told the SNR of its link."""


def sampled_rows(channels: Complex, rank: int, subband_rows: int) -> tuple[Complex, Integers]:
    """√(SNR / (rank tx)) H as [report, row, rx, tx] on the rows that stand for all, and the subband of each."""
    _, _, subcarriers, tx = channels.shape
    step = min(subband_rows, max(1, subcarriers // _LEAST_ROWS))
    rows = np.minimum(np.arange(0, subcarriers, step) + step // 2, subcarriers - 1)
    scales = [math.sqrt(_NOMINAL_SNR / (rank * tx)) / max(snapshot_rms(channel), 1e-300) for channel in channels]
    sampled = np.ascontiguousarray(channels.swapaxes(1, 2).take(rows, axis=1), np.complex128)
    sampled *= np.reshape(scales, (-1, 1, 1, 1))
    return sampled, rows // subband_rows


def whitened(rows: Complex) -> Complex:
    """(I + tx H Hᴴ)^(-1/2) H of each of the `sampled_rows`, in which every layer above the noise counts alike.

    The strongest beams of H itself all reach the UE from about one side, and so cannot carry a third or fourth layer.
    """
    rx, tx = rows.shape[-2:]
    return np.asarray(np.linalg.inv(np.linalg.cholesky(np.eye(rx) + tx * rows @ rows.conj().mT)) @ rows)


def largest_first(values: Real, count: int) -> Integers:
    """The places [..., count] of the largest `values`, which must all pass -1. Of equal values the first wins."""
    places = np.zeros((*values.shape[:-1], min(count, values.shape[-1])), np.int64)
    _take_largest(values.reshape(-1, values.shape[-1]).copy(), places.reshape(-1, places.shape[-1]))
    return places


@in_place
def _take_largest(values: Real, places: Integers) -> None:
    for row in range(len(values)):
        for taken in range(places.shape[1]):
            best, peak = 0, -1.0
            for at in range(values.shape[1]):
                if values[row, at] > peak:
                    best, peak = at, values[row, at]
            places[row, taken], values[row, best] = best, -1


@inner_sum
def respond(blocks: Complex, vectors: Complex, beams: Integers, responses: Real, room: Real) -> None:
    """H v into the complex lanes `responses` [1, block], for each of `blocks` [block, port] of H.

    Each lane's v is the one of `vectors` [beam, port] that `beams` [lane] names.
    """
    for lane in range(LANES):
        for port in range(vectors.shape[1]):
            value = vectors[beams[lane], port]
            room[0, 2 * port, lane], room[0, 2 * port + 1, lane] = value.real, value.imag
    for block in range(len(blocks)):
        by_real, by_imaginary = in_each_lane(0j), in_each_lane(0j)
        for port in range(vectors.shape[1]):
            by_real += blocks[block, port].real * load_complex(room, 0, port)
            by_imaginary += blocks[block, port].imag * load_complex(room, 0, port)
        store(responses, 0, block, by_real + 1j * by_imaginary)


@inner_sum
def mmse_rate(columns: Real, rank: int, a: Real) -> Any:
    """-Σ ln (A⁻¹)_ll for A = I + Gᴴ G, from the first `rank` of G's `columns` [layer, rx].

    It sweeps A's lower triangle in the complex lanes `a` [rank + 1, rank].
    """
    for i in range(rank):
        for j in range(i + 1):
            total = in_each_lane(1 + 0j if i == j else 0j)
            for antenna in range(columns.shape[1] // 2):
                total += load_complex(columns, i, antenna) * conjugate(load_complex(columns, j, antenna))
            store(a, i, j, total)
    # Codewords that hold the same columns in another order have one rate, and the strongest layer is to come first.
    product = 1 + 1e-5 / root(load(a, 0, 0))
    for k in range(rank):
        inverse = 1 / real(load_complex(a, k, k))
        for i in range(rank):
            store(a, rank, i, load_complex(a, i, k) if i >= k else conjugate(load_complex(a, k, i)))
        for i in range(rank):
            scaled = inverse * load_complex(a, rank, i)
            for j in range(i + 1):
                other = conjugate(load_complex(a, rank, j))
                if i == k:
                    store(a, i, j, 0j - inverse if j == k else inverse * other)
                else:
                    store(a, i, j, scaled if j == k else load_complex(a, i, j) - scaled * other)
    for k in range(rank):
        product *= 0 - real(load_complex(a, k, k))
    return 0 - logarithm(product)
