"""The objective `throughput`: a UE reports the directions that its receiver does best with, among other UEs' beams.

A UE with several antennas does not need its strongest eigenvector, since it cancels what leaks outside its beam. Let
the cell's other beams be spread evenly over all that is orthogonal to the reported rows V, with the power β in each
dimension, and let R be the covariance of the noise and the other cells. With the power c in each of its own layers,

    rate = log det(I + (c - β) Q) - log det(I - β Q),    Q = V M Vᴴ,    M = Hᴴ (R + β H Hᴴ)⁻¹ H

on each subcarrier. M has several large eigenvalues that are nearly equal, so many directions are about as good, and a
codec can take one that it codes well. The search hands the codec V M in place of the channel, and takes what comes out
as the next V. It tries three: the band's leading eigenvectors of M, the UE's last report, and the better result of
those two. The codec is a black box in this, and the payload is an ordinary one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from common.codecs import Coded, FeedbackRate, StepEncoder
from common.core.jit import in_place
from common.core.types import Complex, Real, ceil_div
from common.mimo.layers import through_beams
from common.mimo.rank_choice import ExpectedDownlink, usual_group
from common.mimo.solvers import whitened

PASSES, _WIDEBAND_STEPS = 3, 12
_MOST_LAYERS = 12
"""That a UE expects its cell to send at once."""

Reader = Callable[[Coded, Complex, FeedbackRate], Complex | None]
"""The unit rows [layer, subband, tx] that the BS will get from a code of a channel, if the UE can know them."""


@dataclass
class AimedEncoder(StepEncoder):
    """`encoder` with the objective `throughput`, for the UEs that expect these `downlinks`."""

    encoder: StepEncoder
    read: Reader
    subband_rows: int
    downlinks: Sequence[ExpectedDownlink]
    rank: int | None = None
    """Of a whole channel, whose codec is not told the rank."""

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        return self._search(channel[None], rate, lambda aims: [self.encoder.step(aims[0], rate, state)])[0]

    def encode_many(self, channels: Complex, rate: FeedbackRate) -> list[Coded]:
        return self._search(channels, rate, lambda aims: self.encoder.encode_many(aims, rate))

    def _search(self, channels: Complex, rate: FeedbackRate, encode: Callable[[Complex], list[Coded]]) -> list[Coded]:
        receivers = _Receivers(channels, self.downlinks, self.rank or rate.layers, self.subband_rows)
        wideband = receivers.wideband_rows()
        best: list[Coded] = []
        best_rates, best_rows = np.full(len(channels), -np.inf), wideband.copy()
        for done in range(PASSES):
            aims = (
                self._second_aims(receivers, channels, wideband) if done == 1 else receivers.aims(best_rows, wideband)
            )
            codes = encode(aims)
            decoded = [self.read(coded, aim, rate) for coded, aim in zip(codes, aims, strict=True)]
            if any(each is None for each in decoded):  # without a decoder there is nothing to improve on
                return codes
            rows, best = np.array(decoded), best or codes
            rates = receivers.rates(rows)
            for ue in np.flatnonzero(rates > best_rates).tolist():
                best[ue], best_rates[ue], best_rows[ue] = codes[ue], rates[ue], rows[ue]
        return best

    def _second_aims(self, receivers: "_Receivers", channels: Complex, wideband: Complex) -> Complex:
        """From each UE's last report. One that has none tries its channel as it is."""
        rows, without = wideband.copy(), []
        for ue, link in enumerate(self.downlinks):
            if link.reported is not None and link.reported.shape == rows[ue].shape:
                rows[ue] = link.reported
            else:
                without.append(ue)
        aims = receivers.aims(rows, wideband)
        aims[without] = channels[without]
        return aims


class _Receivers:
    """The UEs with `channels` [UE, rx, subcarrier, tx], as W = (R + β H Hᴴ)^(-1/2) H, so that M = Wᴴ W."""

    def __init__(self, channels: Complex, downlinks: Sequence[ExpectedDownlink], rank: int, subband_rows: int) -> None:
        count, rx, _, tx = channels.shape
        self._channels, self._rank, self._rows = channels, rank, subband_rows
        ues = np.array([link.ues or usual_group(tx, rank) for link in downlinks])
        self._leak, self._power = (1 - 1 / ues) / tx, 1 / np.minimum(ues * rank, max(min(_MOST_LAYERS, tx), rank))
        amplitudes = np.array([link.amplitude(channel) for link, channel in zip(downlinks, channels, strict=True)])
        # The other cells' beams change from slot to slot, and only what they have in common over the band lasts.
        others = np.zeros((count, rx, rx), np.complex128)
        for ue, link in enumerate(downlinks):
            if link.interference is not None:
                others[ue] = link.interference.sum(axis=0) / len(link.interference)
        self._white = whitened(channels, amplitudes, others, self._leak)

    def wideband_rows(self) -> Complex:
        """[UE, layer, subband, tx]: the leading eigenvectors of the band's M, from a few steps of the power method."""
        count, _, subcarriers, tx = self._white.shape
        white = self._white.reshape(count, -1, tx).astype(np.complex64)
        strongest = np.vecdot(self._white[:, 0], self._white[:, 0]).real.argmax(axis=1)
        rows = self._white[np.arange(count), : self._rank, strongest].astype(np.complex64)
        rows = _orthonormal(rows)
        for _ in range(_WIDEBAND_STEPS):
            rows = _orthonormal((white @ rows.conj().mT).conj().mT @ white)
        return rows.astype(np.complex128)[:, :, None].repeat(ceil_div(subcarriers, self._rows), axis=2)

    def aims(self, rows: Complex, wideband: Complex) -> Complex:
        """Channels with the layers `rows` M, of the power that `rows` would get, as `Directions.as_channel` mixes them.

        A decoder's subbands may have any phase, but a codec of whole channels needs them to vary smoothly. So each is
        turned towards the `wideband` rows.
        """
        (count, rx, _, _), ones = self._white.shape, np.ones(len(rows))
        rows = rows * np.exp(1j * np.angle(np.vecdot(rows, wideband)))[..., None]
        heard = through_beams(self._white, rows, self._rows, ones)
        received = through_beams(self._channels, rows, self._rows, ones).reshape(count, -1, self._rank).mT
        mixing = np.exp(2j * np.pi * np.outer(np.arange(rx), np.arange(self._rank)) / rx) / np.sqrt(rx)
        aims, room = np.empty_like(self._white), np.empty((self._rank, *self._white.shape[2:]), np.complex128)
        _mix_layers(self._white, heard, np.vecdot(received, received).real.copy(), mixing, room, aims)
        return aims

    def rates(self, rows: Complex) -> Real:
        """Each UE's sum of `rate` over the subcarriers, if it reports `rows` [UE, layer, subband, tx]."""
        if self._rank > 1:
            rows = _orthonormal(rows.swapaxes(1, 2)).swapaxes(1, 2)
        heard = through_beams(self._white, rows, self._rows, np.ones(len(rows)))
        if self._rank == 1:
            gains = np.vecdot(heard[..., 0], heard[..., 0]).real
        else:
            gains = np.linalg.eigvalsh(heard.conj().mT @ heard).reshape(len(rows), -1)
        leak, power = self._leak[:, None], self._power[:, None]
        return np.asarray(np.log1p(power * gains / np.maximum(1 - leak * gains, 1e-9)).sum(axis=1))


def _orthonormal(rows: Complex) -> Complex:
    """Gram-Schmidt on `rows` [..., layer, tx]. A row that adds nothing becomes zero."""
    result = np.array(rows)
    for layer in range(rows.shape[-2]):
        row = result[..., layer, :]
        for earlier in range(layer):
            row -= np.vecdot(result[..., earlier, :], row)[..., None] * result[..., earlier, :]
        length = np.sqrt(np.vecdot(row, row).real)[..., None]
        row /= np.where(length > 0, length, 1)
    return result


@in_place
def _mix_layers(white: Complex, heard: Complex, powers: Real, mixing: Complex, layers: Complex, aims: Complex) -> None:
    """aims = Σ_l mixing_l y_l, where y_l = (W v_lᴴ)ᴴ W is scaled to its entry of `powers`. `heard` has W v_lᴴ."""
    count, antennas, subcarriers, tx = white.shape
    for ue in range(count):
        layers.fill(0)
        aims[ue].fill(0)
        for layer in range(len(layers)):
            for rx in range(antennas):
                for row in range(subcarriers):
                    weight = heard[ue, row, rx, layer].conjugate()
                    for port in range(tx):
                        layers[layer, row, port] += weight * white[ue, rx, row, port]
            power = 0.0
            for row in range(subcarriers):
                for port in range(tx):
                    power += layers[layer, row, port].real ** 2 + layers[layer, row, port].imag ** 2
            for rx in range(antennas * (power > 0)):
                weight = mixing[rx, layer] * math.sqrt(powers[ue, layer] / power)
                for row in range(subcarriers):
                    for port in range(tx):
                        aims[ue, rx, row, port] += weight * layers[layer, row, port]
