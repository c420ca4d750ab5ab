"""The truth of a network: what each UE receives of all cells' beams, and whether it decodes its block.

Powers are in units of the noise at one rx antenna, and a cell that sends has the power 1. Channels are multiplied one
UE at a time, so that they stay in the processor's cache from one step to the next.
"""

import math
from functools import lru_cache, partial

import numpy as np

from common.air.dmrs import estimated_irc_sinr
from common.air.harq import SoftBits
from common.cell.decision import Grant
from common.channel.network import NetworkUe
from common.core.errors import SettingsError
from common.core.jit import in_place, inner_sum
from common.core.tiles import multiply, whole_tiles
from common.core.types import Complex, Integers, Real, Shape, ceil_div
from common.mimo.metrics import SUBBAND_ROWS
from common.mimo.precoding import irc_sinr

STRONG_INTERFERERS = 8
"""So many of the other cells reach a UE through their own channels. The rest count as noise, while they send."""
INTERFERER_SLOTS = 10
"""Their channels are taken once in a subband, and anew after so many slots."""
_STILL_WAVELENGTHS = 0.2
"""A slow UE keeps them longer, until it has moved so far. Its interference changes with the cells' beams anyway."""
ESTIMATION_GAIN = 8
"""How far filtering over frequency lowers the noise of the CSI-RS, which gives each port one element's energy."""
_NOISE_STARTS = 2**18


class Air:
    """The beams that the `cells` are sending, on snapshots of `shape`. One beam spans `subband_rows` subcarriers."""

    def __init__(self, cells: int, shape: Shape, subband_rows: int, max_layers: int) -> None:
        rx, subcarriers, tx = self.shape = shape
        self.layers, self.subband_rows, self.changes = np.zeros(cells, np.int64), subband_rows, 0
        self.subband = np.arange(subcarriers) // subband_rows
        width = whole_tiles(max_layers)
        self.beams = np.zeros((cells, self.subband[-1] + 1, tx, width), np.complex64)
        # The receivers take turns with this memory.
        self.channel = np.empty((subcarriers, rx, tx), np.complex64)
        self.received = np.empty((subcarriers, rx, width), np.complex64)
        self.heard = np.empty((ceil_div(subcarriers, SUBBAND_ROWS), rx, STRONG_INTERFERERS * width), np.complex64)

    def send(self, cell: int, precoder: Complex | None, subband_rows: int | None = None) -> None:
        """From now on `cell` sends with `precoder` [subband, tx, layer], or is silent.

        If its beams span other `subband_rows` than the air's, each of the air's subbands takes that of its first row.
        """
        self.layers[cell], self.changes = 0 if precoder is None else precoder.shape[-1], self.changes + 1
        if precoder is not None:
            if subband_rows not in (None, self.subband_rows):
                precoder = precoder[np.arange(0, self.shape[1], self.subband_rows) // subband_rows]
            if precoder.shape[:2] != self.beams.shape[1:3] or precoder.shape[2] > self.beams.shape[3]:
                raise SettingsError(f"beams of the shape {list(precoder.shape)} do not fit the air")
            self.beams[cell] = 0
            self.beams[cell, ..., : precoder.shape[2]] = precoder


class Receiver:
    """One UE in the `air`. It attaches to the `cell` that it hears best. `snr` is a cell's power over the noise.

    With `from_dmrs`, its receiver is built from estimates.
    `seed` gives its noise and the draws that decide its block errors, which are then the same whatever the BS does.
    """

    def __init__(
        self, air: Air, ue: NetworkUe, snr: float, slot_s: float, seed: list[int], from_dmrs: bool = False
    ) -> None:
        self._air, self._slot_s = air, float(slot_s)
        self._noise, self._draws, dmrs_noise = np.random.default_rng(seed).spawn(3)
        self._dmrs_noise = dmrs_noise if from_dmrs else None
        by_gain = np.argsort(-ue.gains, kind="stable")
        self.cell, self._strong = int(by_gain[0]), by_gain[1 : 1 + STRONG_INTERFERERS]
        self._weak_powers = snr * ue.gains
        self._weak_powers[by_gain[: 1 + STRONG_INTERFERERS]] = 0
        rx, subcarriers, tx = air.shape
        rows = np.minimum(np.arange(0, subcarriers, SUBBAND_ROWS) + SUBBAND_ROWS // 2, subcarriers - 1)
        self._subbands = air.subband[rows]
        self._serving = ue.link(self.cell, np.sqrt(snr))
        self._interferers = [ue.link(int(cell), np.sqrt(snr), rows) for cell in self._strong]
        self._interfering = np.zeros((len(self._strong), len(rows), rx, tx), np.complex64)
        self._covariance = np.empty((len(rows), rx, rx), np.complex128)
        others = self._interfering, self._strong, self._weak_powers, air.beams, air.layers, self._subbands
        self._add_cells = partial(_add_cells, *others, air.heard, self._covariance)
        self._refresh_in = self._measured_after = -1
        self._soft = SoftBits()
        self._estimated: Complex | None = None
        """The channel of this slot, if an estimate has needed it already."""
        still_slots = _STILL_WAVELENGTHS / max(ue.doppler_hz * slot_s, 1e-9)
        self._interferer_slots = max(INTERFERER_SLOTS, int(still_slots))

    def move(self, slot: int) -> None:
        """Call this once in every slot, before anything else."""
        self._time_s, self._draw, self._estimated = slot * self._slot_s, self._draws.random(), None
        if slot >= self._refresh_in:
            self._refresh_in = slot + self._interferer_slots
            for link, channel in zip(self._interferers, self._interfering, strict=True):
                link.fill(self._time_s, channel)

    def channel(self) -> Complex:
        """From its own cell in this slot, [rx, subcarrier, tx]."""
        return self._serving(self._time_s)

    def strongest_channels(self) -> dict[int, Complex]:
        """[rx, subband, tx] at the start, from each cell that reaches it through a channel of its own."""
        others = {int(cell): link(0) for cell, link in zip(self._strong, self._interferers, strict=True)}
        return others | {self.cell: self._serving(0)[:, ::SUBBAND_ROWS]}

    def measure(self) -> Complex:
        """`interference`, once for each group of rows. It is kept until a cell sends anew."""
        if self._measured_after != self._air.changes:
            self._measured_after = self._air.changes
            self._add_cells()
        return self._covariance

    def interference(self) -> Complex:
        """R = Σ over other cells of H P Pᴴ Hᴴ, as [subcarrier, rx, rx], for the beams that were last sent."""
        return self.measure().repeat(SUBBAND_ROWS, axis=0)[: self._air.shape[1]]

    def estimate(self) -> Complex:
        """`channel` with the errors that the noise and the interference leave."""
        self._estimated = self._faded(np.empty_like(self._air.channel))
        return self._noisy(self._estimated, ESTIMATION_GAIN)[0]

    def pilots(self, rows: Integers) -> tuple[Complex, float]:
        """The CSI-RS [rx, len(rows), tx] on these subcarriers, and the power of its noise and interference."""
        return self._noisy(self._faded(self._air.channel)[rows], 1)

    def sinr(self, layers: range) -> Real:
        """[layer, subcarrier], for these layers of its cell's precoder."""
        air = self._air
        sent = int(air.layers[self.cell])
        channel = self._faded(air.channel) if self._estimated is None else self._estimated
        _receive(channel, air.beams[self.cell], sent, air.subband_rows, air.received)
        if self._dmrs_noise:
            return estimated_irc_sinr(air.received[..., :sent], layers, self.measure(), self._dmrs_noise)
        return irc_sinr(air.received, layers, self.measure(), SUBBAND_ROWS, sent)

    def decodes(self, grant: Grant, sinr: Real) -> bool:
        """Whether the block of this slot's `grant` gets through: see `SoftBits.decodes`."""
        return self._soft.decodes(grant, sinr, self._draw)

    def _noisy(self, channel: Complex, gain: float) -> tuple[Complex, float]:
        rows, rx, tx = channel.shape
        noisy, noise = np.empty((rx, rows, tx), np.complex64), _noise(self._air.channel.size)
        errors = noise[self._noise.integers(_NOISE_STARTS) :].view(np.float32)
        return noisy, _add_noise(channel.view(np.float32), self.measure(), 1 / gain, errors, noisy.view(np.float32))

    def _faded(self, out: Complex) -> Complex:
        self._serving.fill(self._time_s, out)
        return out


@lru_cache(maxsize=2)
def _noise(size: int) -> Complex:
    """White noise of power 1. An estimate takes a stretch from a random start, since drawing costs more than coding."""
    parts = np.random.default_rng(0).standard_normal((_NOISE_STARTS + size, 2), np.float32)
    return np.asarray(parts.view(np.complex64)[:, 0] * np.float32(np.sqrt(0.5)))


@in_place
def _add_noise(channel: Real, covariance: Complex, share: float, noise: Real, estimate: Real) -> float:
    """Add that `share` of the noise and the interference, and give its power.

    `channel` is [subcarrier, rx, tx] and `estimate` [rx, subcarrier, tx], both with complex numbers as two reals.
    """
    (subcarriers, antennas, width), disturbance = channel.shape, 1.0
    for group in range(len(covariance)):
        for rx in range(antennas):
            disturbance += covariance[group, rx, rx].real / (len(covariance) * antennas)
    deviation = np.float32(math.sqrt(disturbance * share))
    for row in range(subcarriers):
        for rx in range(antennas):
            errors = noise[(row * antennas + rx) * width :]
            for k in range(width):
                estimate[rx, row, k] = channel[row, rx, k] + deviation * errors[k]
    return disturbance * share


@in_place
def _receive(channel: Complex, beams: Complex, layers: int, subband_rows: int, received: Complex) -> None:
    """G = H P, where `channel` and `received` are [subcarrier, rx, ...]."""
    subcarriers, rx, tx = channel.shape
    left, product = channel.reshape(subcarriers * rx, tx), received.reshape(subcarriers * rx, received.shape[2])
    for subband in range(len(beams)):
        first, end = subband * subband_rows * rx, min((subband + 1) * subband_rows, subcarriers) * rx
        multiply(left[first:end], beams[subband], product[first:end, : whole_tiles(layers)], None)


@in_place
def _add_cells(
    channels: Complex,
    cells: Integers,
    weak_powers: Real,
    beams: Complex,
    layers: Integers,
    subbands: Integers,
    heard: Complex,
    covariance: Complex,
) -> None:
    """R = Y Yᴴ + weak I for each group of rows, where Y has the H P of all strong `cells` side by side."""
    weak, parts = 0.0, heard.view(np.float32)
    for cell in range(len(layers)):
        weak += weak_powers[cell] * (layers[cell] > 0)
    filled = 0
    for place, cell in enumerate(cells):
        end = filled + whole_tiles(layers[cell])
        for group in range(len(covariance)):
            multiply(channels[place, group], beams[cell, subbands[group]], heard[group, :, filled:end], None)
        filled = end
    for group in range(len(covariance)):
        for i in range(heard.shape[1]):
            for j in range(i + 1):
                covariance[group, i, j] = _correlation(parts[group, i], parts[group, j], filled) + weak * (i == j)
                covariance[group, j, i] = covariance[group, i, j].conjugate()


@inner_sum
def _correlation(first: Real, second: Real, count: int) -> complex:
    real, imag = np.float32(0), np.float32(0)
    for k in range(count):
        real += first[2 * k] * second[2 * k] + first[2 * k + 1] * second[2 * k + 1]
        imag += first[2 * k + 1] * second[2 * k] - first[2 * k] * second[2 * k + 1]
    return complex(real, imag)
