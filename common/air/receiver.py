"""The truth of a network: what each UE receives of all cells' beams, and whether it decodes its block.

Powers are in units of the noise at one rx antenna, and a cell that sends has the power 1.
"""

import numpy as np

from common.air.harq import SoftBits
from common.cell.decision import Grant
from common.channel.network import NetworkUe
from common.core.jit import in_place, inlined
from common.core.types import Complex, Integers, Real, Shape
from common.mimo.metrics import SUBBAND_ROWS
from common.mimo.precoding import irc_sinr

STRONG_INTERFERERS = 8
"""So many of the other cells reach a UE through their own channels. The rest count as noise, while they send."""
INTERFERER_SLOTS = 10
"""Their channels are taken once in a subband, and anew after so many slots."""
ESTIMATION_GAIN = 8
"""How far filtering over frequency lowers the noise of the CSI-RS, which gives each port one element's energy."""


class Air:
    """The beams that the `cells` are sending, on snapshots of `shape`. One beam spans `subband_rows` subcarriers."""

    def __init__(self, cells: int, shape: Shape, subband_rows: int, max_layers: int) -> None:
        _, subcarriers, tx = self.shape = shape
        self.layers = np.zeros(cells, np.int64)
        self.subband = np.arange(subcarriers) // subband_rows
        self.changes, self._subband_rows = 0, subband_rows
        # For the beam p, the rows conj(p) and j conj(p) as real numbers: h p is then two real dot products.
        self._beams = np.zeros((cells, self.subband[-1] + 1, max_layers, 2, tx), np.complex64)
        self.beams = self._beams.view(np.float32)

    def send(self, cell: int, precoder: Complex | None, subband_rows: int | None = None) -> None:
        """From now on `cell` sends with `precoder` [subband, tx, layer], or is silent.

        If its beams span other `subband_rows` than the air's, each of the air's subbands takes that of its first row.
        """
        self.layers[cell], self.changes = 0 if precoder is None else precoder.shape[-1], self.changes + 1
        if precoder is not None:
            if subband_rows not in (None, self._subband_rows):
                precoder = precoder[np.arange(0, self.shape[1], self._subband_rows) // subband_rows]
            rows = self._beams[cell, :, : precoder.shape[-1]]
            rows[:, :, 0] = precoder.conj().mT
            rows[:, :, 1] = 1j * rows[:, :, 0]


class Receiver:
    """One UE in the `air`. It attaches to the `cell` that it hears best. `snr` is a cell's power over the noise.

    `seed` gives its noise and the draws that decide its block errors, which are then the same whatever the BS does.
    """

    def __init__(self, air: Air, ue: NetworkUe, snr: float, slot_s: float, seed: list[int]) -> None:
        self._air, self._slot_s = air, slot_s
        self._noise, self._draws = np.random.default_rng(seed).spawn(2)
        by_gain = np.argsort(-ue.gains, kind="stable")
        self.cell, self._strong = int(by_gain[0]), by_gain[1 : 1 + STRONG_INTERFERERS]
        self._weak_powers = snr * ue.gains
        self._weak_powers[by_gain[: 1 + STRONG_INTERFERERS]] = 0
        rx, subcarriers, tx = air.shape
        self._group = np.arange(subcarriers) // SUBBAND_ROWS
        rows = np.minimum(np.arange(0, subcarriers, SUBBAND_ROWS) + SUBBAND_ROWS // 2, subcarriers - 1)
        self._subbands = air.subband[rows]
        self._serving = ue.link(self.cell, np.sqrt(snr))
        self._interferers = [ue.link(int(cell), np.sqrt(snr), rows) for cell in self._strong]
        self._interfering = np.zeros((len(self._strong), rx, len(rows), tx), np.complex64)
        self._refresh_in = self._measured_after = -1
        self._soft = SoftBits()

    def move(self, slot: int) -> None:
        """Call this once in every slot, before anything else."""
        self._slot, self._draw = slot, self._draws.random()
        self._channel: Complex | None = None
        if slot >= self._refresh_in:
            self._refresh_in = slot + INTERFERER_SLOTS
            for place, link in enumerate(self._interferers):
                self._interfering[place] = link(slot * self._slot_s)

    def channel(self) -> Complex:
        """From its own cell in this slot, [rx, subcarrier, tx]."""
        if self._channel is None:
            self._channel = self._serving(self._slot * self._slot_s)
        return self._channel

    def interference(self) -> Complex:
        """R = Σ over other cells of H P Pᴴ Hᴴ, as [subcarrier, rx, rx], for the beams that were last sent."""
        air = self._air
        if self._measured_after != air.changes:
            rx, groups = self._interfering.shape[1:3]
            covariance, room = np.zeros((groups, rx, rx), complex), np.empty((rx, air.beams.shape[2]), complex)
            weak = float(self._weak_powers @ (air.layers > 0))
            channels = self._interfering.view(np.float32)
            _add_cells(channels, self._strong, air.beams, air.layers, self._subbands, weak, room, covariance)
            self._interference, self._measured_after = covariance[self._group], air.changes
        return self._interference

    def estimate(self) -> Complex:
        """`channel` with the errors that the noise and the interference leave."""
        channel = self.channel()
        disturbance = 1 + np.diagonal(self.interference(), 0, 1, 2).real.mean()
        noise = self._noise.standard_normal((*channel.shape, 2), np.float32).view(np.complex64)[..., 0]
        return np.asarray(channel + np.float32(np.sqrt(disturbance / ESTIMATION_GAIN / 2)) * noise)

    def sinr(self, layers: range) -> Real:
        """[layer, subcarrier], for these layers of its cell's precoder."""
        air, (rx, subcarriers, _) = self._air, self._air.shape
        received = np.empty((subcarriers, rx, air.layers[self.cell]), complex)
        _receive(self.channel().view(np.float32), air.beams[self.cell], air.subband, received)
        return irc_sinr(received, layers, self.interference())

    def decodes(self, grant: Grant, sinr: Real) -> bool:
        """Whether the block of this slot's `grant` gets through: see `SoftBits.decodes`."""
        return self._soft.decodes(grant, sinr, self._draw)


@in_place
def _receive(channel: Real, beams: Real, subband: Integers, received: Complex) -> None:
    for row in range(len(received)):
        _through(channel, row, beams[subband[row]], received.shape[2], received[row])


@in_place
def _add_cells(
    channels: Real,
    cells: Integers,
    beams: Real,
    layers: Integers,
    subbands: Integers,
    weak: float,
    received: Complex,
    covariance: Complex,
) -> None:
    for group in range(len(covariance)):
        for place in range(len(cells)):
            count = layers[cells[place]]
            _through(channels[place], group, beams[cells[place], subbands[group]], count, received)
            for i in range(len(received)):
                for j in range(i + 1):
                    total = 0j
                    for layer in range(count):
                        total += received[i, layer] * received[j, layer].conjugate()
                    covariance[group, i, j] += total
        for i in range(len(received)):
            covariance[group, i, i] += weak
            for j in range(i):
                covariance[group, j, i] = covariance[group, i, j].conjugate()


@inlined
def _through(channel: Real, row: int, beams: Real, count: int, received: Complex) -> None:
    """received[rx, layer] = H P on one `row`, for the first `count` of the `beams` as `Air` keeps them."""
    for rx in range(len(channel)):
        for layer in range(count):
            real, imag = np.float32(0), np.float32(0)
            for k in range(channel.shape[2]):
                real += channel[rx, row, k] * beams[layer, 0, k]
                imag += channel[rx, row, k] * beams[layer, 1, k]
            received[rx, layer] = complex(real, imag)
