"""What the values of a user's drop say: its gains, its dead rows, its spacing and its layers."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from common.cautions.giveaway import spread_indices
from common.core.errors import DataError
from common.core.messages import Message, setting
from common.core.types import Complex, Real
from common.mimo.layers import Rank
from common.mimo.metrics import rms, unit_power
from emulator.network.carrier import BLOCKS_KHZ, CARRIERS_MHZ, SUBCARRIERS_A_BLOCK

_PLAUSIBLE_DB = -180, -35
"""For the median UE's best link. Free space loses more than 35 dB within a metre at 2 GHz."""
_LOW_SNR_DB = 10
"""The median UE of a dense urban network has about 40 dB."""
_ABSENT = 1e-3
"""A row or a layer with this share of the usual power carries nothing."""
_SAMPLED_UES = 64
_LEAST_SPREAD_NS, _LEAST_SPREAD_OF_CARRIER_NS = 30, 10
"""Of the upper quartile of UEs. Cities have 100 to 300 ns, and a twelfth of that if subcarriers pass for blocks."""
_FEWEST_SUBCARRIERS = 2 * SUBCARRIERS_A_BLOCK
_MANY_LACKING = 0.25


class BestLinks(NamedTuple):
    """Each UE's link to the cell that it hears best."""

    gains: Real
    """[ue]: the mean power gain from one port to one rx antenna."""
    links: Complex
    """[ue, rx, subcarrier, tx], without the UEs that no cell reaches, and perhaps of a sample of the others."""


def best_links(drop: Iterable[Complex], sample_of: int | None = None) -> BestLinks:
    """Of a `drop` [ue, cell, rx, subcarrier, tx]. With `sample_of`, its number of UEs, only a few links are kept."""
    kept = spread_indices(sample_of, _SAMPLED_UES) if sample_of else None
    gains, links = list[float](), list[Complex]()
    for ue, channels in enumerate(drop):
        with np.errstate(over="ignore", invalid="ignore"):
            powers = rms(np.asarray(channels)).astype(np.float64) ** 2
        if not np.isfinite(powers).all():
            raise DataError(f"it holds NaN, infinity or a value beyond any channel's for UE {ue} (counting from 0)")
        gains.append(powers.max())
        if gains[-1] and (kept is None or ue in kept or not links):
            links.append(np.array(channels[powers.argmax()]))
    if not links:
        raise DataError("it holds nothing but zeros")
    return BestLinks(np.array(gains), np.array(links))


def check_path_loss(gains: Real) -> list[str]:
    """Raise `DataError` if the UEs' best `gains` cannot hold a path loss. Otherwise give the cautions about them."""
    median_db, (least_db, most_db) = 10 * math.log10(np.median(gains[gains > 0])), _PLAUSIBLE_DB
    found = f"the median UE's best link has a gain of {median_db:.0f} dB"
    if median_db > most_db or gains.max() > 1:
        raise DataError(
            f"{found} and the strongest {10 * math.log10(gains.max()):.0f} dB, so the path loss is missing. In a city "
            f"they lie near -90 dB: save the channels without normalizing them, or scale all with {setting('gain_db')}"
        )
    if median_db < least_db:
        raise DataError(
            f"{found}, which no receiver can use. Is the path loss in it twice, or as a power? If it is only scaled, "
            f"undo that with {setting('gain_db')}"
        )
    unreached = np.count_nonzero(gains == 0)
    return [f"No cell reaches {unreached} of the {len(gains)} UEs. They count with no throughput."] if unreached else []


def low_snr_caution(median_snr_db: float) -> Iterator[str]:
    if median_snr_db < _LOW_SNR_DB:
        yield Message(
            f"The median UE has an SNR of only {median_snr_db:.0f} dB, so noise limits this network. Is the file "
            f"scaled? DeepMIMO divides the power by its number of subcarriers, and {setting('gain_db', 27.1)} undoes "
            f"that for 512. If the level is right, say so with {setting('gain_db', 0)}."
        )


def live_rows(links: Complex) -> np.ndarray[tuple[int], np.dtype[np.bool]]:
    """Which rows of `links` [ue, rx, row, tx] are no guard or DC bins."""
    powers = np.mean(np.abs(unit_power(links)) ** 2, axis=(0, 1, 3))
    return np.asarray(powers > _ABSENT * np.median(powers[powers > _ABSENT]))


def spacing_caution(links: Complex) -> Iterator[str]:
    """If the rows of `links` [ue, rx, row, tx], which are taken as blocks of 180 kHz, seem to be subcarriers.

    Rows Δf apart have the correlation |c|² ≈ 1 - (2π Δf τ)² for the RMS delay spread τ.
    """
    rows = links.shape[2]
    if rows < _FEWEST_SUBCARRIERS:
        return
    unit = unit_power(links).astype(np.complex128)
    lower, upper = (part.reshape(len(links), -1) for part in (unit[:, :, :-1], unit[:, :, 1:]))
    alike = (
        np.abs(np.vecdot(lower, upper)) ** 2 / np.maximum(np.vecdot(lower, lower) * np.vecdot(upper, upper), 1e-30).real
    )
    spread_ns = 1e6 * np.percentile(np.sqrt(np.maximum(1 - alike, 0)), 75) / (2 * np.pi * BLOCKS_KHZ[0])
    is_carrier = rows in CARRIERS_MHZ[BLOCKS_KHZ[0]]
    if spread_ns < (_LEAST_SPREAD_OF_CARRIER_NS if is_carrier else _LEAST_SPREAD_NS):
        sign = f"three UEs in four would have a delay spread below {math.ceil(spread_ns)} ns"
    elif rows >= 64 and (rows % SUBCARRIERS_A_BLOCK == 0 or rows.bit_count() == 1) and not is_carrier:
        sign = "they make no carrier of NR"
    else:
        return
    yield Message(
        f"Are the {rows} rows subcarriers? As resource blocks of 180 kHz {sign}. If they are, the bandwidth and all "
        f"Mbit/s are too high: give their spacing, such as {setting('spacing', 15)}. If not, say so with "
        f"{setting('spacing', 180)}."
    )


def fitting_rank(links: Complex, rank: Rank) -> tuple[Rank, list[str]]:
    """`rank`, or the most layers that any of `links` [ue, rx, row, tx] has, and the cautions about that."""
    if rank == "auto" or rank == 1:
        return rank, []
    powers = np.mean(np.linalg.svd(unit_power(links).swapaxes(1, 2), compute_uv=False) ** 2, axis=1)
    layers = np.count_nonzero(powers > _ABSENT * powers[:, :1], axis=1)
    fitting, cautions = min(rank, int(layers.max())), []
    if fitting < rank:
        cautions.append(f"No UE's channel has {rank} layers, so the network runs at rank {fitting}.")
    if (lacking := np.mean(layers < fitting)) >= _MANY_LACKING:
        cautions.append(
            Message(
                f"{lacking:.0%} of the UEs have channels of fewer than {fitting} layers. They report noise as a "
                f"layer, and lose throughput by it: try {setting('rank', 'auto')}."
            )
        )
    return fitting, cautions
