"""The truth of a network's uplink: the SINR with which a report reaches its cell.

An FDD uplink shares the downlink's directions, but not its fading. So each link is described by its mean power in the
panel's DFT beams, and each beam fades on its own. Powers are in units of the noise in one resource element.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from common.channel.config import Panel
from common.core.types import Complex, Real

PILOTS = 12
"""The elements of DM-RS that a block's channel is estimated from: every other subcarrier of two symbols."""


def beam_powers(gains: Real, channels: Mapping[int, Complex], panel: Panel) -> Real:
    """[cell, beam]: the mean power `gains` [cell] of a port, spread as in the downlink's `channels` [..., tx].

    A cell whose channel is not given hears the UE from all directions alike.
    """
    shares = np.ones((len(gains), np.prod(panel)))
    for cell, channel in channels.items():
        powers = np.abs(np.fft.fft2(channel.reshape(-1, *panel))) ** 2
        if mean := powers.mean():
            shares[cell] = powers.mean(axis=0).ravel() / mean
    return gains[:, None] * shares


class Sender:
    """A UE of `cell`, which reaches all cells with `powers` [cell, beam] when it sends on one resource block.

    It moves by so many `wavelengths` between two reports. `seed` gives its fading and its noise.
    """

    def __init__(self, cell: int, powers: Real, wavelengths: float, seed: list[int]) -> None:
        self.cell, self.powers = cell, powers
        self.rng, self.symbol_noise = np.random.default_rng(seed).spawn(2)
        self.correlation = float(j0(2 * np.pi * wavelengths))
        self.fading = _gaussian(self.rng, powers.shape[1])


class Reception(NamedTuple):
    """Each is [report], in dB."""

    sinr_db: Real
    measured_db: Real
    """What the BS takes it to be, from one block's pilots."""


def receive(senders: Sequence[Sender], thinning_db: Sequence[float], others: Sequence[Sender]) -> Reception:
    """One report from each of the `senders`, whose power is so much lower than on one block.

    The `others` send data on the same blocks, one in each cell, and disturb all cells but their own. The BS knows each
    beam's mean signal q and its mean noise and interference N. From P = `PILOTS` it gets the linear MMSE estimate ĥ,
    whose error has the power e = q N / (N + P q), and it combines the beams with w = ĥ / (N + e). So it favours quiet
    beams, but puts no null on an interferer. With the interferers' own fading g, the SINR is

        |wᴴ ĥ|² / (Σ |w|² (1 + e) + Σ_others |wᴴ g|²)
    """
    cells, beams = np.array([each.cell for each in senders]), senders[0].powers.shape[1]
    signal = np.array([each.powers[each.cell] for each in senders]) * 10 ** (-np.array(thinning_db)[:, None] / 10)
    interfering = np.array([each.powers[cells] for each in others]).reshape(len(others), len(senders), beams)
    interfering[np.array([each.cell for each in others], int)[:, None] == cells] = 0
    noise = 1 + interfering.sum(axis=0)

    all_cells = len(senders[0].powers)
    draws = np.array([_gaussian(each.rng, 2 * beams + all_cells + PILOTS) for each in senders])
    renewal, pilot_noise, gains, residuals = np.split(draws, np.cumsum([beams, beams, all_cells]), axis=1)
    kept = np.array([[each.correlation] for each in senders])
    fading = kept * np.array([each.fading for each in senders]) + np.sqrt(1 - kept**2) * renewal
    for sender, own in zip(senders, fading, strict=True):
        sender.fading = own

    known_share = PILOTS * signal / (noise + PILOTS * signal)
    estimate = np.abs(known_share * (np.sqrt(signal) * fading + np.sqrt(noise / PILOTS) * pilot_noise)) ** 2
    error = signal * (1 - known_share)
    weights = estimate / (noise + error) ** 2  # |w|²
    # wᴴ g is Gaussian, so one draw for each interferer stands for the fading of all its beams.
    interference = np.vecdot(interfering, weights).T * np.abs(gains[:, [each.cell for each in others]]) ** 2
    disturbance = np.vecdot(weights, 1 + error) + interference.sum(axis=1)
    sinr = np.sum(estimate / (noise + error), axis=1) ** 2 / np.maximum(disturbance, 1e-300)
    sinr_db = 10 * np.log10(np.maximum(sinr, 1e-10))
    return Reception(sinr_db, sinr_db - 10 * np.log10(np.mean(np.abs(residuals) ** 2, axis=1)))


def _gaussian(rng: np.random.Generator, count: int) -> Complex:
    return rng.normal(0, 0.5**0.5, 2 * count).view(np.complex128)
